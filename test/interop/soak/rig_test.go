//go:build linux

package soak

import (
	"flag"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

var (
	steps  = flag.Int("steps", 4, "how many rounds of mishaps each command gets")
	seed   = flag.Uint64("seed", 1, "decides the mishaps")
	binary = flag.String("binary", "", "the absolute path of a sixstack to soak, in place of this source's")
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "16") // The tests wait for protocol timers, not for processors.
	programs.Main(m)
}

// timeToService is how soon a link that is there must be served.
const timeToService = 5 * time.Second

// rig is one command on a machine, with its links and the traffic on them.
type rig struct {
	t       *testing.T
	random  *rand.Rand
	machine *netlab.Namespace
	links   []*link
	flows   []*flow
	process *process
	failure string
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{t: t, random: rand.New(random.New(*seed, t.Name()))}
	t.Cleanup(func() {
		if r.failure != "" {
			t.Log(r.failure)
		}
	})
	r.machine = netlab.New(t)
	return r
}

// addLink returns eth1 or tap1, then eth2 or tap2, and so on.
func (r *rig) addLink(kind linkKind) *link {
	l := newLink(r.t, r.machine, len(r.links)+1, kind)
	r.links = append(r.links, l)
	return l
}

// soak runs the command through all the steps. Without --metrics its goroutines can
// only be counted as it ends, so a first run shows how many it should have.
func (r *rig) soak(args string) {
	hasMetrics := strings.Contains(args, "--metrics")
	r.launch(args)
	before, _ := r.usage(hasMetrics)
	if hasMetrics {
		r.process.Signal(syscall.SIGHUP) // A Renew may have been lost meanwhile.
		r.awaitService(netlab.Patience)
	} else {
		r.launch(args)
	}
	for _, f := range r.flows {
		f.worst = 0
	}
	for step := range *steps {
		r.step(step)
	}
	r.process.unblock()
	r.awaitService(timeToService)
	_, after := r.usage(hasMetrics)
	for _, f := range r.flows {
		r.t.Logf("%s: served within %v", f.name, f.worst.Round(tick))
	}
	r.t.Logf("%d steps of seed %d: %v before, %v after", *steps, *seed, before, after)
	require.LessOrEqual(r.t, after.descriptors, before.descriptors, "descriptors")
	require.LessOrEqual(r.t, after.goroutines, before.goroutines, "goroutines")
	if hasMetrics {
		r.process.block()
		require.NoError(r.t, r.process.Stop())
	}
}

func (r *rig) launch(args string) {
	r.process = r.start(args)
	r.awaitService(netlab.Patience)
}

// usage returns the usual and the least of several looks. Work in progress holds some
// of both, so the peers are cut off meanwhile, and a page of metrics is such work too.
func (r *rig) usage(hasMetrics bool) (usual, least usage) {
	for _, l := range r.links {
		l.peer.IP("link set %s nomaster", l.port())
		defer l.peer.IP("link set %s master br0", l.port())
	}
	const looks = 20
	var descriptors, goroutines []int
	for range looks {
		time.Sleep(tick)
		descriptors = append(descriptors, r.process.descriptors())
		if hasMetrics {
			goroutines = append(goroutines, r.process.goroutinesInMetrics())
		}
	}
	if !hasMetrics {
		all, waiting := r.process.goroutinesInDump()
		return usage{median(descriptors), all}, usage{slices.Min(descriptors), waiting}
	}
	return usage{median(descriptors), median(goroutines)}, usage{slices.Min(descriptors), slices.Min(goroutines)}
}

func median(all []int) int { return slices.Sorted(slices.Values(all))[len(all)/2] }

// step breaks some links, each just after another mishap. It sees the others served
// meanwhile, and then all of them.
func (r *rig) step(step int) {
	var broken []*link
	var repairs []func(*link)
	for n, i := range r.random.Perm(len(r.links)) {
		if n > 0 && r.random.IntN(3) == 0 {
			continue
		}
		l := r.links[i]
		brief, lasting := l.draw(r.random), l.draw(r.random)
		r.t.Logf("%s step %d: %s is %s, and then %s", time.Now().Format("15:04:05.000"), step, l.name, brief.name, lasting.name)
		brief.do(l)
		r.disturb()
		brief.undo(l)
		l.configure()
		lasting.do(l)
		broken, repairs = append(broken, l), append(repairs, lasting.undo)
	}
	r.disturb()
	if r.random.IntN(2) == 0 {
		time.Sleep(time.Duration(r.random.Int64N(int64(2 * time.Second))))
		r.awaitService(timeToService, broken...)
	}
	for i, l := range broken {
		repairs[i](l)
		l.configure()
	}
	r.disturb()
	r.awaitService(timeToService)
}

// disturb may send SIGHUP, and may block the output or let it flow again.
func (r *rig) disturb() {
	if r.random.IntN(3) == 0 {
		r.process.Signal(syscall.SIGHUP)
	}
	switch r.random.IntN(4) {
	case 0:
		r.process.block()
	case 1:
		r.process.unblock()
	}
}
