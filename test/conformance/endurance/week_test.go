package endurance

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

var (
	weekSeed = flag.Uint64("seed", 1, "the seed of the first simulated week")
	weeks    = flag.Uint64("weeks", 1, "how many weeks to simulate, each with the next seed")
)

const (
	hostCount = 50
	week      = 7 * 24 * time.Hour
	// A client that found no server may wait this long to try again (RFC 9915 §7.6).
	recovery = 70 * time.Minute
)

// node is a host or router that can be restarted with what it has stored.
type node struct {
	host   *sixstack.Host
	router *sixstack.Router
	port   *vswitch.Port
	cfg    sixstack.RouterConfig
}

// town is a provider, and a home router with two LANs.
type town struct {
	*testing.T
	rand           *rand.Rand
	access         *vswitch.Switch
	lans           [2]*vswitch.Switch
	provider, home node
	hosts          []node
	block          netip.Prefix    // the provider's, now
	retiring       []common.Prefix // and before
	fault          string
}

func (w *town) plug(link *vswitch.Switch, name string) *vswitch.Port {
	port := link.Port(name)
	port.Impair(vswitch.Impairment{Loss: 0.01, Delay: time.Millisecond, Jitter: time.Millisecond, Duplicate: 0.01})
	return port
}

func (w *town) startRouter(n *node) {
	var err error
	n.cfg.Seed = w.rand.Uint64()
	n.router, err = sixstack.OpenRouter(n.cfg)
	require.NoError(w, err)
}

func (w *town) startProvider() {
	w.provider.cfg.LANs = []sixstack.LAN{{Device: w.plug(w.access, "access"), Delegate: 56}}
	w.provider.cfg.Prefixes = []netip.Prefix{w.block}
	w.startRouter(&w.provider)
	w.announceBlocks()
	require.NoError(w, services.Start(w.provider.router, []string{"echo"}))
}

func (w *town) announceBlocks() {
	require.NoError(w, w.provider.router.SetPrefixes(append([]common.Prefix{{Prefix: w.block}}, w.retiring...)...))
}

func (w *town) startHome() {
	w.home.port = w.plug(w.access, "wan")
	w.home.cfg.WAN = w.home.port
	w.home.cfg.LANs = []sixstack.LAN{{Device: w.plug(w.lans[0], "a")}, {Device: w.plug(w.lans[1], "b")}}
	w.startRouter(&w.home)
}

func (w *town) startHost(at int) {
	var err error
	n := &w.hosts[at]
	n.port, n.cfg.Seed = w.plug(w.lans[at%2], "eth0"), w.rand.Uint64()
	n.host, err = sixstack.Open(n.port, n.cfg.Config)
	require.NoError(w, err)
}

func newTown(t *testing.T, seed uint64) *town {
	w := &town{T: t, rand: rand.New(rand.NewPCG(seed, 0)), access: vswitch.New(seed), hosts: make([]node, hostCount)}
	w.lans, w.block = [2]*vswitch.Switch{vswitch.New(^seed), vswitch.New(seed << 8)}, netip.MustParsePrefix("2001:db8::/48")
	for _, n := range []*node{&w.provider, &w.home} {
		n.cfg.Leases, n.cfg.Client.Store, n.cfg.StateFile = new(server.MemoryStore), new(client.MemoryStore), t.TempDir()+"/state"
	}
	w.startProvider()
	w.startHome()
	for at := range w.hosts {
		cfg := &w.hosts[at].cfg
		cfg.DHCP = [...]stack.DHCPMode{stack.DHCPAuto, stack.DHCPAuto, stack.DHCPAuto, stack.DHCPStateless, stack.DHCPOff}[at%5]
		cfg.Client = client.Config{
			Store: new(client.MemoryStore), Hostname: fmt.Sprint("host", at), RapidCommit: at%3 == 0, NoReconfigure: at%4 == 0, KeepLease: at%7 == 0,
		}
		if at%6 == 0 {
			cfg.TemporaryLifetime = 6 * time.Hour
		}
		w.startHost(at)
	}
	t.Cleanup(func() {
		for _, n := range w.hosts {
			require.NoError(t, n.host.Close())
		}
		require.NoError(t, w.home.router.Close())
		require.NoError(t, w.provider.router.Close())
	})
	return w
}

// outage lets a time pass that may be shorter or longer than any lease.
func (w *town) outage() { w.pass(time.Duration(w.rand.Int64N(int64(2 * time.Hour >> w.rand.IntN(8))))) }

func (w *town) renumber(gently bool) {
	w.retiring = nil
	if gently {
		w.retiring = []common.Prefix{{Prefix: w.block, Lifetimes: common.Lifetimes{PreferredUntil: time.Now(), ValidUntil: time.Now().Add(time.Hour)}}}
	}
	next := w.block.Addr().As16()
	next[5]++
	w.block = netip.PrefixFrom(netip.AddrFrom16(next), 48)
}

func (w *town) cut(ports ...*vswitch.Port) {
	for _, p := range ports {
		p.SetCable(false)
	}
	w.outage()
	for _, p := range ports {
		p.SetCable(true)
	}
}

func (w *town) strike() {
	some := w.rand.Perm(hostCount)[:10]
	faults := []struct {
		name string
		do   func()
	}{
		{"cut cables", func() { w.cut(w.hosts[some[0]].port, w.hosts[some[1]].port, w.hosts[some[2]].port) }},
		{"a cut uplink", func() { w.cut(w.home.port) }},
		{"gentle renumbering", func() { w.renumber(true); w.announceBlocks() }},
		{"sudden renumbering", func() { w.renumber(false); w.announceBlocks() }},
		{"a server restart", func() { require.NoError(w, w.provider.router.Close()); w.outage(); w.startProvider() }},
		{"a router restart", func() { require.NoError(w, w.home.router.Close()); w.outage(); w.startHome() }},
		{"renumbering while the router is off", func() {
			require.NoError(w, w.home.router.Close())
			w.renumber(false)
			w.announceBlocks()
			w.outage()
			w.startHome()
		}},
		{"host restarts", func() {
			for _, at := range some {
				w.hosts[at].port.SetCable(at%2 == 0) // a crash, for half of them
				require.NoError(w, w.hosts[at].host.Close())
				w.startHost(at)
			}
		}},
	}
	fault := faults[w.rand.IntN(len(faults))]
	w.fault = fmt.Sprintf("after %s at %s", fault.name, time.Now().Format("day 2 15:04"))
	fault.do()
}

// pass lets time go by, and checks on the way what must always hold.
func (w *town) pass(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		time.Sleep(min(5*time.Minute, time.Until(end)))
		synctest.Wait()
		leases, owners := map[netip.Addr]server.Lease{}, map[netip.Addr]int{}
		for lease := range w.home.router.Leases() {
			leases[lease.Prefix.Addr()] = lease
		}
		for at, n := range w.hosts {
			for _, a := range n.host.Snapshot()[0].Addresses {
				if other, taken := owners[a.Addr]; taken {
					w.Fatalf("hosts %d and %d both have %v, %s", at, other, a.Addr, w.fault)
				}
				owners[a.Addr] = at
				w.checkLifetime(n, a, leases[a.Addr])
			}
		}
	}
}

func (w *town) checkLifetime(n node, a nd.Address, lease server.Lease) {
	const transit = time.Second
	switch left := time.Until(a.ValidUntil); {
	case a.Origin == nd.LinkLocal:
	case left <= 0 || left > 90*time.Minute:
		w.Fatalf("%v is valid for %v, %s", a.Addr, left, w.fault)
	case a.Origin == nd.DHCP && left > transit && (lease.Client != n.host.Client().DUID() || a.ValidUntil.After(lease.ValidUntil.Add(transit))):
		w.Fatalf("%+v outlasts the server's lease %+v, %s", a, lease, w.fault)
	}
}

func (w *town) requireConfigured() {
	server := netip.AddrPortFrom(w.block.Addr().Next(), 7).String()
	for at, n := range w.hosts {
		state := n.host.Snapshot()[0]
		has := func(origin nd.Origin) bool {
			return slices.ContainsFunc(state.Addresses, func(a nd.Address) bool {
				return a.Origin == origin && a.State == nd.Preferred && w.block.Contains(a.Addr)
			})
		}
		if !has(nd.SLAAC) || has(nd.DHCP) != (n.cfg.DHCP == stack.DHCPAuto) || len(state.DNS) == 0 {
			w.Fatalf("host %d is not configured in %v %s: %+v", at, w.block, w.fault, state.Addresses)
		}
		c, err := n.host.Dial("tcp", server)
		if err == nil {
			err = echo(c, 100)
			c.Close()
		}
		require.NoError(w, err, "host %d, %s", at, w.fault)
	}
}

// TestWeek names its seed in the subtest. Repeat one with -seed; the order in
// which goroutines run within an instant may still differ.
func TestWeek(t *testing.T) {
	for n := range *weeks {
		seed := *weekSeed + n
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w, start, length := newTown(t, seed), time.Now(), week
				if testing.Short() {
					length = 24 * time.Hour
				}
				var heap uint64
				var goroutines, faults int
				for ; time.Since(start) < length; faults++ {
					w.strike()
					w.pass(2 * recovery) // the router's, and then its hosts'
					w.requireConfigured()
					w.pass(5 * time.Minute)
					if heap == 0 && time.Since(start) > length*2/7 {
						heap, _ = memory()
						goroutines = runtime.NumGoroutine()
					}
				}
				final, _ := memory()
				t.Logf("%d faults; heap %d to %d kB, goroutines %d to %d", faults, heap/1000, final/1000, goroutines, runtime.NumGoroutine())
				require.Less(t, final, heap+heap/4)
				require.LessOrEqual(t, runtime.NumGoroutine(), goroutines+2)
			})
		})
	}
}
