package server

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

// distant is a store that others share, and that can be out of reach.
type distant struct {
	MemoryStore
	away     atomic.Bool
	replaced atomic.Bool // which no commit shows
}

func (d *distant) Commit(changes []Record) error {
	if d.away.Load() {
		return fmt.Errorf("%w: no route", ErrStoreUnavailable)
	}
	return d.MemoryStore.Commit(changes)
}

func (d *distant) Held() error {
	if d.replaced.Load() {
		return ErrClaimLost
	}
	return nil
}

// A server that is paused in a commit finds the store's answer when it wakes, however late.
func TestNoReplyLeavesAfterAPauseThatCostTheClaim(t *testing.T) {
	config, store := oneLink(), new(distant)
	config.Store = store
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		p.get(na)
		store.replaced.Store(true)
		require.Nil(t, p.try(dhcpv6.Request, na))
		require.EqualValues(t, 1, l.Counters().Drops["store"])
	})
}

// The server that has taken over may have granted the lease that this one does not know.
func TestNotEvenARefusalLeavesWithoutTheClaim(t *testing.T) {
	config, store := smallPool(1), new(distant)
	config.Store = store
	run(t, config, func(t *testing.T, l *lab) {
		l.peer().get(na)
		p := l.peer()
		require.Empty(t, granted(p.ask(dhcpv6.Request, na)))
		store.away.Store(true)
		require.Nil(t, p.try(dhcpv6.Request, na))
	})
}

func TestCheckStoreFindsAFailureBeforeAClientDoes(t *testing.T) {
	config, store := oneLink(), new(distant)
	config.Store = store
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		l.CheckStore()
		require.Empty(t, l.happened())
		store.away.Store(true)
		for range 100 {
			l.CheckStore()
			time.Sleep(retryInterval / 5)
		}
		require.Nil(t, p.try(dhcpv6.Solicit, na))
		l.mu.Lock()
		require.EqualError(t, l.events[0].Err, "the lease store is not available: no route; no lease is granted until it is back")
		l.mu.Unlock()
		store.away.Store(false)
		time.Sleep(2 * retryInterval)
		require.Equal(t, []EventKind{StoreFailed, StoreRecovered}, l.happened())
		p.get(na)
	})
}

func TestShiftClockKeepsLeasesOnAMachineThatIsAhead(t *testing.T) {
	start := time.Unix(1e9, 0)
	for _, ahead := range []time.Duration{day, -day} {
		here, there := new(MemoryStore), new(MemoryStore)
		require.Len(t, newBare(t, smallPool(1), here, start).request(t, 1, start), 1)
		require.NoError(t, here.Load(func(r Record) error { return there.Commit([]Record{r.ShiftClock(ahead)}) }))
		m, end := newBare(t, smallPool(1), there, start.Add(ahead+time.Hour)), start.Add(ahead+2*time.Hour)
		require.Empty(t, m.request(t, 2, end.Add(-time.Second)), "the address is live")
		require.Len(t, m.request(t, 2, end), 1)
	}
	for _, other := range []Record{{}, {Value: []byte{formatVersion, 1}}, {Value: []byte{formatVersion + 1}}} {
		require.Equal(t, other, other.ShiftClock(day))
	}
}
