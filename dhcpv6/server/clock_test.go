package server

import (
	"net/netip"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

const day = 24 * time.Hour

// stepped returns t as it would be read after the wall clock was set by step.
// Package time has no way to move one reading of a Time without the other.
func stepped(t *testing.T, at time.Time, step time.Duration) time.Time {
	const nanosecondBits = 30
	moved := at
	*(*int64)(unsafe.Pointer(&moved)) += int64(step/time.Second) << nanosecondBits
	require.Equal(t, step, moved.Round(0).Sub(at.Round(0)))
	require.Zero(t, moved.Sub(at))
	return moved
}

func (m bare) request(t *testing.T, client int, now time.Time) []netip.Prefix {
	m.receive(encode(message(dhcpv6.Request, duidOf(client), m.duid, na)), now)
	reply, err := dhcpv6.Parse(m.flush(t)[0].data)
	require.NoError(t, err)
	return granted(reply.Options)
}

func TestLifetimesFollowElapsedTime(t *testing.T) {
	for _, step := range []time.Duration{day, -day} {
		for _, restart := range []bool{false, true} {
			start := time.Now()
			after := func(d time.Duration) time.Time { return stepped(t, start.Add(d), step) }
			m := newBare(t, smallPool(1), new(MemoryStore), start)
			require.Len(t, m.request(t, 1, start), 1)
			require.Empty(t, m.request(t, 2, after(time.Minute)), "the address is live")
			if restart {
				m = newBare(t, smallPool(1), m.store, after(time.Hour))
			}
			end := m.table.leases(u128{}, 1)[0].ValidUntil
			require.WithinDuration(t, after(2*time.Hour).Round(0), end.Round(0), 3*time.Second, "it is shown by the new clock")
			require.WithinDuration(t, start.Add(2*time.Hour), end, 3*time.Second, "names and routes go by elapsed time too")
			require.Empty(t, m.request(t, 2, after(2*time.Hour-time.Second)))
			require.Len(t, m.request(t, 2, after(2*time.Hour+3*time.Second)), 1)
		}
	}
}

func TestCloseStoresAStepThatNoMessageShowed(t *testing.T) {
	config := Config{Store: new(MemoryStore)}
	s, err := New(config)
	require.NoError(t, err)
	s.mu.Lock()
	s.machine.table.clock.anchor = stepped(t, s.machine.table.clock.anchor, -day)
	s.machine.table.clock.at -= instant(day / time.Second)
	s.mu.Unlock()
	require.NoError(t, s.Close())
	stored, err := load(config.Store)
	require.NoError(t, err)
	require.InDelta(t, day.Seconds(), stored.table.clock.offset(), 1)
}

func TestClockSetBackBetweenRuns(t *testing.T) {
	start := time.Unix(1e9, 0)
	m := newBare(t, smallPool(1), new(MemoryStore), start)
	require.Len(t, m.request(t, 1, start), 1)
	again := start.Add(-day)
	m = newBare(t, smallPool(1), m.store, again)
	require.Empty(t, m.request(t, 2, again.Add(2*time.Hour-time.Second)))
	require.Len(t, m.request(t, 2, again.Add(2*time.Hour)), 1, "it lasts no longer than was granted")
}

// A machine without a clock of its own starts in 1970.
func TestClockIsRightAgainAfterAStop(t *testing.T) {
	start := time.Unix(1e9, 0)
	m := newBare(t, smallPool(1), new(MemoryStore), start)
	require.Len(t, m.request(t, 1, start), 1)
	for range 2 {
		m = newBare(t, smallPool(1), m.store, time.Unix(30, 0))
	}
	later := start.Add(time.Hour)
	m = newBare(t, smallPool(1), m.store, later)
	require.Empty(t, m.request(t, 2, later), "the address is live")
	require.Len(t, m.request(t, 2, start.Add(2*time.Hour)), 1)
}

func TestStopCountsAfterAFastClockWasCorrected(t *testing.T) {
	start := time.Unix(1e9, 0)
	m := newBare(t, smallPool(1), new(MemoryStore), start.Add(day))
	m = newBare(t, smallPool(1), m.store, start)
	require.Len(t, m.request(t, 1, start), 1)
	m = newBare(t, smallPool(1), m.store, start.Add(time.Hour))
	require.Empty(t, m.request(t, 2, start.Add(2*time.Hour-time.Second)))
	require.Len(t, m.request(t, 2, start.Add(2*time.Hour)), 1)
}
