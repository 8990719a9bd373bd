package lab

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var (
	hours = flag.Int("hours", 4, "how many virtual hours TestHoursOfRandomActions lasts")
	seed  = flag.Uint64("seed", 1, "the seed of its actions")
)

func randomAction(random *rand.Rand, s State) Action {
	node := func() string { return s.Nodes[random.IntN(len(s.Nodes))].Name }
	link := s.Links[random.IntN(len(s.Links))].Name
	choices := []Action{
		{Verb: Pull, Node: node()},
		{Verb: Plug, Node: node()},
		{Verb: SetLink, Link: link, Loss: new(float64(random.IntN(10))), Delay: new(float64(random.IntN(100)))},
		{Verb: SetLink, Link: link, MTU: new(1280 + random.IntN(200))},
		{Verb: AddHost, Name: fmt.Sprint("host", random.Uint32()), Mode: modes()[random.IntN(len(modes()))]},
		{Verb: AddTwin, Node: node()},
		{Verb: RemoveHost, Node: s.Nodes[len(s.Nodes)-1-random.IntN(2)].Name},
		{Verb: SetFlags, Managed: new(random.IntN(2) == 0), Other: new(random.IntN(2) == 0)},
		{Verb: StopDHCP},
		{Verb: StartDHCP},
		{Verb: SetLifetime, Lifetime: 60 << random.IntN(7)},
		{Verb: Renumber},
		{Verb: Ping, Node: node(), Target: node(), Size: random.IntN(3000)},
		{Verb: Download, Node: node(), Target: node(), Size: 30_000},
	}
	return choices[random.IntN(len(choices))]
}

// mend undoes the damage, and removes the added hosts.
func (r *rig) mend(original State) {
	for _, n := range r.State().Nodes[len(original.Nodes):] {
		r.do(Action{Verb: RemoveHost, Node: n.Name}, 0)
	}
	for _, k := range original.Links {
		r.do(Action{Verb: SetLink, Link: k.Name, Loss: &k.Loss, Delay: &k.Delay, MTU: &k.MTU}, 0)
	}
	for _, n := range original.Nodes {
		r.do(Action{Verb: Plug, Node: n.Name}, 0)
	}
	r.do(Action{Verb: SetFlags, Managed: new(true), Other: new(true)}, 0)
	r.do(Action{Verb: StartDHCP}, 0)
}

func heapInUse() int {
	runtime.GC()
	runtime.GC() // pools empty in two turns
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// The recorder here has no page, whose window would hide a leak in the network.
func TestHoursOfRandomActions(t *testing.T) {
	if testing.Short() {
		*hours = 2
	}
	withLab(t, Config{}, func(r *rig) {
		random, original := rand.New(rand.NewPCG(*seed, 0)), r.State()
		var firstHeap, firstGoroutines int
		for hour := range *hours {
			for range 300 {
				_ = r.Do(t.Context(), randomAction(random, r.State())) // some make no sense at the time
				r.after(6 * time.Second)
			}
			r.mend(original)
			r.after(30 * time.Minute)
			for _, ends := range [][2]string{{"laptop", "www.example.net"}, {"printer", "nas"}, {"nas", "legacy"}} {
				// A neighbor cache may hold the MAC of a twin that has left, until it is used.
				r.do(Action{Verb: Ping, Node: ends[0], Target: ends[1]}, 30*time.Second)
				r.reaches(ends[0], ends[1])
			}
			if hour == 0 {
				firstHeap, firstGoroutines = heapInUse(), runtime.NumGoroutine()
			}
		}
		t.Logf("heap: %d bytes after the first hour, and %d after the last", firstHeap, heapInUse())
		require.Less(t, heapInUse(), firstHeap+(300+10**hours)<<10, "the recorder's table of connections takes days to fill")
		require.LessOrEqual(t, runtime.NumGoroutine(), firstGoroutines)
	})
}
