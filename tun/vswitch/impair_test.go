package vswitch

import (
	"encoding/binary"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

// run is what came out of an impaired cable.
type run struct {
	Order    []int
	Times    []time.Duration
	Counters Counters
}

// transfer sends n numbered frames of 1,250 bytes, one each gap.
func transfer(t *testing.T, seed uint64, i Impairment, n int, gap time.Duration) (r run) {
	synctest.Test(t, func(t *testing.T) {
		sw, start := New(seed), time.Now()
		a, b := sw.Port("a"), sw.Port("b")
		a.Impair(i)
		go func() {
			for f, err := b.Read(); err == nil; f, err = b.Read() {
				r.Order = append(r.Order, int(binary.BigEndian.Uint32(f.Bytes()[54:])))
				r.Times = append(r.Times, time.Since(start))
			}
		}()
		frame := unicast(1, 2, 1250-ethernetLen)
		for number := range uint32(n) {
			binary.BigEndian.PutUint32(frame[54:], number)
			send(t, a, frame)
			time.Sleep(gap)
		}
		time.Sleep(time.Hour)
		r.Counters = a.Counters()
		sw.Close()
	})
	return r
}

func TestChancesAreSeeded(t *testing.T) {
	bad := Impairment{Loss: 0.1, Duplicate: 0.2, Delay: ms, Jitter: 5 * ms, Reorder: 0.1}
	r := transfer(t, 1, bad, 2000, ms)
	require.InDelta(t, 400, r.Counters.Duplicated, 80)
	require.InDelta(t, 240, r.Counters.Lost, 60)
	require.Len(t, r.Order, int(2000+r.Counters.Duplicated-r.Counters.Lost))
	require.Equal(t, r, transfer(t, 1, bad, 2000, ms))
	require.NotEqual(t, r.Order, transfer(t, 2, bad, 2000, ms).Order)
}

func TestDelayKeepsOrder(t *testing.T) {
	r := transfer(t, 1, Impairment{Delay: 20 * ms}, 100, 0)
	require.True(t, slices.IsSorted(r.Order))
	require.Equal(t, slices.Repeat([]time.Duration{20 * ms}, 100), r.Times)
}

func TestJitterAndReorder(t *testing.T) {
	for _, i := range []Impairment{{Delay: 10 * ms, Jitter: 5 * ms}, {Delay: 10 * ms, Reorder: 0.2, ReorderDelay: 5 * ms}} {
		r := transfer(t, 1, i, 200, ms)
		require.Len(t, r.Order, 200)
		require.False(t, slices.IsSorted(r.Order))
		for k, number := range r.Order {
			require.InDelta(t, 12.5, (r.Times[k]-time.Duration(number)*ms).Seconds()*1000, 2.501)
		}
	}
}

func TestBottleneck(t *testing.T) {
	r := transfer(t, 1, Impairment{Rate: 10e6, Delay: 20 * ms, Queue: 4000}, 10, 0)
	require.Equal(t, run{[]int{0, 1, 2}, []time.Duration{21 * ms, 22 * ms, 23 * ms}, Counters{Sent: 10, QueueFull: 7}}, r)

	// Twice the rate for a second: the link stays full, behind one round trip of queue.
	r = transfer(t, 1, Impairment{Rate: 100e6, Delay: 20 * ms}, 20000, 50*time.Microsecond)
	require.InDelta(t, 10400, len(r.Order), 2)
	require.Equal(t, 20*ms+time.Duration(len(r.Order))*ms/10, r.Times[len(r.Order)-1])
}

func TestFramesInFlightAreBounded(t *testing.T) {
	r := transfer(t, 1, Impairment{Delay: time.Minute}, maxInFlight/2048+5, time.Microsecond)
	require.EqualValues(t, 5, r.Counters.QueueFull)
}

func TestDirectionsAndFilter(t *testing.T) {
	sw := New(1)
	a, b := sw.Port("a"), sw.Port("b")
	both := func(size int) string { return reaches(t, a, unicast(1, 2, size)) + reaches(t, b, unicast(2, 1, size)) }
	a.Impair(Impairment{MTU: 1280})
	require.Equal(t, "ba", both(1280))
	require.Empty(t, both(1281))
	a.ImpairOneWay(Sent, Impairment{})
	require.Equal(t, "b", both(1281))
	a.SetFilter(func(d Direction, frame []byte) bool { return d == Received || len(frame) != 114 })
	require.Equal(t, "a", both(100))
	require.Equal(t, "ba", both(101))
	a.SetFilter(nil)
	require.Equal(t, "ba", both(100))
	require.Equal(t, Counters{Sent: 6, Received: 4, TooBig: 3, Filtered: 1}, a.Counters())
}

func TestCable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sw := New(1)
		a, b := sw.Port("a"), sw.Port("b")
		var states []bool
		a.WatchCarrier(func(up bool) {
			states = append(states, up)
			send(t, a, unicast(1, 2, 40))
		})
		send(t, a, report(1, record(4, "ff02::9", 0)))
		require.Equal(t, "a", reaches(t, b, multicast(2, "ff02::9")))

		a.Impair(Impairment{Delay: ms})
		send(t, a, unicast(1, 2, 40))
		a.SetCable(false)
		a.SetCable(false)
		require.Empty(t, reaches(t, b, unicast(2, 1, 40)))
		a.SetCable(true)
		time.Sleep(2 * ms)
		require.Equal(t, []bool{true, false, true}, states)
		require.Len(t, drain(b), 1, "only the frame sent after the cable came back")
		require.EqualValues(t, 3, a.Counters().NoCable)
		a.Impair(Impairment{})
		require.Empty(t, reaches(t, b, multicast(2, "ff02::9")), "the group must be reported again")

		a.Impair(Impairment{Delay: ms})
		send(t, a, unicast(1, 2, 40))
		a.Close()
		time.Sleep(2 * ms)
		require.Len(t, drain(b), 1, "last words arrive")
		a.SetCable(false)
		require.Len(t, states, 3)
	})
}
