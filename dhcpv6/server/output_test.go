package server

import (
	"iter"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

// fullPipe is an output that nobody reads.
type fullPipe chan struct{}

func (p fullPipe) Write(b []byte) (int, error) {
	<-p
	return len(b), nil
}

func TestStuckLoggerStopsNothing(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		pipe := make(fullPipe)
		defer close(pipe)
		l.config.Logger = slog.New(slog.NewTextHandler(pipe, &slog.HandlerOptions{Level: slog.LevelDebug}))
		l.restart()
		p := l.peer()
		for range 1100 {
			p.write([]byte{0})
			time.Sleep(time.Millisecond)
		}
		p.get(na)
		require.NotZero(t, l.Counters().Drops["log_limit"])
		requireClosesSoon(t, l)
	})
}

func TestStuckReceiverDoesNotHoldClose(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		stuck := make(chan struct{})
		defer close(stuck)
		l.config.OnEvent = func(Event) { <-stuck }
		l.restart()
		l.peer().get(na)
		requireClosesSoon(t, l)
	})
}

func TestAStuckSubscriberCatchesUpAlone(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		first := l.peer()
		stored := first.get(na)
		stuck, mirror := make(chan struct{}), map[netip.Prefix]bool{}
		l.config.Subscribers = []Subscriber{{
			Name: "routes", Limit: 2,
			OnEvent: func(e Event) {
				if <-stuck; e.Kind == Assigned {
					mirror[e.Lease.Prefix] = true
				}
			},
			Sync: func(leases iter.Seq[Lease]) {
				clear(mirror)
				for lease := range leases {
					mirror[lease.Prefix] = true
				}
			},
		}}
		l.restart()
		l.happened()
		require.Equal(t, map[netip.Prefix]bool{stored: true}, mirror)
		want := map[netip.Prefix]bool{}
		for range 5 {
			want[l.peer().get(na)] = true
			synctest.Wait()
		}
		first.ask(dhcpv6.Release, naming(na, stored))
		require.Len(t, l.happened(), 6, "the others hear all")
		require.Equal(t, map[string]uint64{"": 0, "routes": 3}, l.Counters().LostEvents)
		close(stuck)
		synctest.Wait()
		require.Equal(t, want, mirror)
	})
}

func TestAnEmptyPoolIsWarnedOfNowAndThen(t *testing.T) {
	config, warnings := smallPool(1), make(chan error, 10)
	config.OnWarning = func(err error) { warnings <- err }
	run(t, config, func(t *testing.T, l *lab) {
		l.peer().ask(dhcpv6.Request, na, pd) // This network is not meant to have prefixes.
		synctest.Wait()
		require.Empty(t, warnings)
		for range 15 {
			l.peer().ask(dhcpv6.Solicit, na)
			l.reload(config)
			time.Sleep(time.Minute)
		}
		require.Len(t, warnings, 2)
		require.ErrorContains(t, <-warnings, `network "eth0" has no address left`)
	})
}

func requireClosesSoon(t *testing.T, l *lab) {
	t.Helper()
	closed := make(chan error, 1)
	go func() { closed <- l.Close() }()
	select {
	case err := <-closed:
		require.NoError(t, err)
	case <-time.After(3 * time.Second):
		t.Fatal("Close hangs")
	}
}

func TestCloseDeliversToASlowOnEvent(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		var heard atomic.Int32
		l.config.OnEvent = func(Event) {
			time.Sleep(time.Second)
			heard.Add(1)
		}
		l.restart()
		for range 10 {
			l.peer().get(na)
		}
		require.NoError(t, l.Close())
		delivered := heard.Load()
		time.Sleep(time.Minute)
		require.EqualValues(t, 10, delivered)
	})
}
