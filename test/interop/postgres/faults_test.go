//go:build linux

package postgres

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/pgstore"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

var rounds = flag.Int("rounds", 0, "rounds of every fault with 100,000 leases, in which a takeover must take under 5 s")

// trial is a pair under load.
type trial struct {
	*lab
	serving, standby *node
	load             *load
	store            *pgstore.Store
	linger           time.Duration // how long a fault goes on after the takeover
	round            int
	takeovers        []time.Duration // after SIGKILL
}

func TestFaults(t *testing.T) {
	leases, rate, linger := 2000, 500, time.Duration(0)
	if *rounds > 0 {
		leases, rate, linger = 100_000, 3000, 4*time.Second
	}
	r := newTrial(newLab(t), leases, rate)
	r.linger = linger
	faults := []struct {
		name string
		do   func()
	}{
		{"SIGKILL", r.kill}, {"SIGSTOP", r.stop}, {"a cut link", r.cutLink}, {"a restart of the database", r.restartDatabase},
		{"a stolen claim", r.stealClaim},
	}
	for r.round = range max(*rounds, 1) {
		for _, fault := range faults {
			time.Sleep(rand.N(500 * time.Millisecond)) // at any point between two renewals of the claim
			fault.do()
			r.serving, r.standby = r.sortOut(r.serving, r.standby)
			r.awaitGrants(r.serving)
			r.check(fmt.Sprintf("round %d, after %s", r.round+1, fault.name))
		}
	}
	a, _ := r.load.grantsOf(r.serving)
	b, _ := r.load.grantsOf(r.standby)
	slices.Sort(r.takeovers)
	t.Logf("%d leases acknowledged; from SIGKILL to an answer: median %v, longest %v", a+b, r.takeovers[len(r.takeovers)/2], slices.Max(r.takeovers))
	if *rounds > 0 {
		require.Less(t, slices.Max(r.takeovers), 5*time.Second)
	}
}

func newTrial(l *lab, leases, rate int) *trial {
	// The pool is crowded, so an address that a server forgot would soon go to somebody else.
	size := leases + leases/4 + 2*loadWindow
	r := &trial{lab: l}
	r.serving, r.standby = l.newPair(func(*node) string {
		return fmt.Sprintf(`valid-lifetime = "1d"
			[[network]]
			iface = "eth0"
			assignment = "dynamic"
			subnet = { prefix = "2001:db8:1::/64", pools = "2001:db8:1::100:0-2001:db8:1::%x:%x" }`, 0x100+size>>16, size&0xffff)
	}, "--quiet")
	duid, err := dhcpv6.ParseDUID(r.serving.WaitFor(`ready with DUID (\S+)`, patience)[1])
	require.NoError(l.t, err)
	r.store, err = pgstore.Open(l.t.Context(), pgstore.Config{URL: l.db.URL(), MustExist: true})
	require.NoError(l.t, err)
	l.t.Cleanup(func() { r.store.Close() })
	began := time.Now()
	r.load = l.startLoad(duid, leases, rate)
	netlab.Eventually(l.t, "the first leases", r.load.full)
	l.t.Logf("%d leases in %v", leases, time.Since(began))
	return r
}

// awaitGrants waits for a server to acknowledge more leases than can have been under way.
func (r *trial) awaitGrants(n *node) {
	r.t.Helper()
	before, _ := r.load.grantsOf(n)
	netlab.Eventually(r.t, n.name+" to grant leases", func() bool {
		now, _ := r.load.grantsOf(n)
		return now > before+2*loadWindow
	})
}

func (r *trial) kill() {
	r.load.resetTimes()
	killed := time.Now()
	r.serving.Kill()
	r.awaitGrants(r.standby)
	_, answered := r.load.grantsOf(r.standby)
	r.takeovers = append(r.takeovers, answered.Sub(killed).Round(time.Millisecond))
	r.serving.launch("--quiet")
}

// stop wakes the server with a socket full of old messages.
func (r *trial) stop() {
	r.serving.Signal(syscall.SIGSTOP)
	r.replaced(func() { r.serving.Signal(syscall.SIGCONT) })
}

func (r *trial) cutLink() {
	r.serving.cut()
	r.replaced(func() {
		r.serving.awaitHealth("failing")
		r.serving.mend()
	})
}

// replaced waits for the takeover, ends the fault, and waits for the old server to learn of it.
func (r *trial) replaced(endFault func()) {
	r.serving.SkipOutput()
	r.awaitGrants(r.standby)
	before, _ := r.load.grantsOf(r.serving)
	time.Sleep(r.linger)
	endFault()
	r.serving.WaitFor(`has taken over(?s:.*)standing by`, patience)
	after, _ := r.load.grantsOf(r.serving)
	require.Equal(r.t, before, after, "%s granted leases after it was replaced", r.serving.name)
}

// stealClaim tries the fence itself. After the other faults, a server mostly learns from
// a renewal that it was replaced; here its next commit comes first.
func (r *trial) stealClaim() {
	r.serving.SkipOutput()
	token, change, _ := strings.Cut(r.db.SQL(`begin`, `select token, change from sixstack.groups for update`,
		`update sixstack.groups set token = 0, holder = 'a thief', expires = clock_timestamp() + '1 s'`, `commit`), "|")
	r.serving.WaitFor(`claim on the lease store is lost`, patience)
	require.Equal(r.t, "0", r.db.SQL(fmt.Sprintf(`select count(*) from sixstack.changes where token = %s and number > %s`, token, change)),
		"commits of %s after it was replaced", r.serving.name)
}

func (r *trial) restartDatabase() {
	if r.round%2 == 0 {
		r.db.Crash()
	} else {
		r.db.Stop()
	}
	r.serving.awaitHealth("failing")
	r.standby.awaitHealth("failing")
	time.Sleep(rand.N(r.linger + 1)) // The claim may outlast it, or not.
	r.db.Start()
}

// check compares the database with the leases that clients held both before and after it was read.
func (r *trial) check(when string) {
	before, _ := r.load.promises()
	leases, err := server.ReadLeases(r.store) // It refuses a store that has an address twice.
	require.NoError(r.t, err, when)
	after, violations := r.load.promises()
	require.Empty(r.t, violations, when)
	stored := map[netip.Addr]dhcpv6.DUID{}
	for l := range leases {
		if l.State == server.Active {
			stored[l.Prefix.Addr()] = l.Client
		}
	}
	compared := 0
	for addr, client := range before {
		if after[addr] != client {
			continue
		}
		if compared++; stored[addr] != client {
			r.t.Fatalf("%s: the lease of %v to %v is lost", when, addr, client)
		}
	}
	require.Positive(r.t, compared, when)
	r.t.Logf("%s: %s serves, and all %d leases are there", when, r.serving.name, compared)
}
