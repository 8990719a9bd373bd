package server

import (
	"net"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
	"unique"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// disk is a store that takes time, and can be full.
type disk struct {
	MemoryStore
	delay time.Duration
	full  atomic.Bool
}

func (d *disk) Commit(changes []Record) error {
	time.Sleep(d.delay)
	if d.full.Load() {
		return syscall.ENOSPC
	}
	return d.MemoryStore.Commit(changes)
}

func TestRepliesWaitForTheStoreInGroups(t *testing.T) {
	config := oneLink()
	config.Store = &disk{delay: time.Second}
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		require.Nil(t, p.try(dhcpv6.Request, na))
		require.Nil(t, p.try(dhcpv6.Request, na), "nor is a repeat answered early")
		for i := range 500 {
			p.write(encode(message(dhcpv6.Request, duidOf(100+i), l.DUID(), na)))
		}
		require.NotNil(t, l.peer().try(dhcpv6.Solicit, na), "an Advertise does not wait")
		require.Empty(t, l.happened())
		time.Sleep(3 * time.Second)
		require.EqualValues(t, 502, l.Counters().Sent[dhcpv6.Reply])
		require.EqualValues(t, 2, l.Counters().Commits)
	})
}

func TestRepliesOfALargeCommitAreSpreadOut(t *testing.T) {
	config := oneLink()
	config.Store = &disk{delay: time.Second}
	run(t, config, func(t *testing.T, l *lab) {
		const clients = 500
		p := l.peer()
		for i := range clients {
			p.write(encode(message(dhcpv6.Request, duidOf(100+i), l.DUID(), na)))
		}
		time.Sleep(burstGap / 2)
		for sent := uint64(0); sent < clients; time.Sleep(burstGap) {
			before := sent
			sent = l.Counters().Sent[dhcpv6.Reply]
			require.LessOrEqual(t, sent-before, uint64(burstLen))
		}
	})
}

func TestFullDiskMeansNoReply(t *testing.T) {
	config, store := oneLink(), new(disk)
	config.Store = store
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		store.full.Store(true)
		require.Nil(t, p.try(dhcpv6.Request, na))
		time.Sleep(time.Minute)
		require.Nil(t, p.try(dhcpv6.Request, na))
		require.Nil(t, p.try(dhcpv6.Solicit, na))
		require.NotNil(t, p.try(dhcpv6.InformationRequest))
		l.mu.Lock()
		require.ErrorIs(t, l.events[0].Err, syscall.ENOSPC)
		l.mu.Unlock()
		require.Equal(t, []EventKind{StoreFailed}, l.happened())

		store.full.Store(false)
		time.Sleep(2 * retryInterval)
		require.Equal(t, []EventKind{StoreRecovered, Assigned}, l.happened())
		lease := p.get(na)
		l.restart()
		require.Equal(t, lease, l.leases()[0].Prefix)
	})
}

// replaced is a store whose file is gone.
type replaced struct {
	MemoryStore
	gone atomic.Bool
}

func (r *replaced) Commit(changes []Record) error {
	if r.gone.Load() {
		return ErrStoreReplaced
	}
	return r.MemoryStore.Commit(changes)
}

func TestReplacedStoreMeansNoReply(t *testing.T) {
	config, store := oneLink(), new(replaced)
	config.Store = store
	run(t, config, func(t *testing.T, l *lab) {
		store.gone.Store(true)
		for range 3 {
			require.Nil(t, l.peer().try(dhcpv6.Request, na))
			time.Sleep(time.Minute)
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		require.Len(t, l.events, 1)
		require.ErrorContains(t, l.events[0].Err, "move it back, or restart the server")
	})
}

func TestOverloadShedsSolicitsFirst(t *testing.T) {
	config := oneLink()
	config.Store = &disk{delay: time.Second}
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		send := func(kind dhcpv6.MessageType, first, count int) {
			for i := range count {
				p.write(encode(message(kind, duidOf(first+i), l.DUID(), na)))
				if i%500 == 0 {
					time.Sleep(time.Millisecond) // The socket must not be what overflows.
				}
			}
		}
		const stalling, more = maxWaiting + 100, 1000
		send(dhcpv6.Request, 0, stalling)
		send(dhcpv6.Solicit, 100_000, 2*queueLen)
		send(dhcpv6.Request, stalling, more)
		time.Sleep(time.Minute)
		stats := l.Counters()
		require.EqualValues(t, stalling+more, stats.Sent[dhcpv6.Reply])
		require.EqualValues(t, queueLen, stats.Drops["solicit_shed"])
		require.Zero(t, stats.Drops["overload"])
	})
}

func TestSlowReceiverDelaysNoReply(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		stuck := make(chan struct{})
		defer close(stuck)
		l.config.OnEvent = func(Event) { <-stuck }
		l.restart()
		for range 3 {
			l.peer().get(na)
		}
	})
}

func TestEventsAreBounded(t *testing.T) {
	var c counters
	var last Event
	started, stuck := make(chan struct{}, 1), make(chan struct{})
	q := subscribersOf(Config{OnEvent: func(e Event) {
		if last = e; e.Kind == Released {
			started <- struct{}{}
			<-stuck
		}
	}}, &c, nil)
	q.start()
	q.push(Event{Kind: Released})
	<-started
	for range maxEvents + 10 {
		q.push(Event{})
	}
	close(stuck)
	q.close(nil)
	require.Equal(t, EventsLost, last.Kind)
	require.EqualValues(t, 10, c.dropped[dropEvent].Load())
}

func TestFailedUpdateChangesNothing(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		busy, spare := l.network.Attach("eth2"), l.network.Attach("eth1")
		_, err := busy.ListenUDP(dhcpv6.ServerPort)
		require.NoError(t, err)
		next := smallPool(1)
		require.ErrorContains(t, l.Update(next), `no link is named "eth0"`)
		next.Links = []common.Link{l.link, spare, busy}
		require.ErrorIs(t, l.Update(next), syscall.EADDRINUSE)
		_, err = spare.ListenUDP(dhcpv6.ServerPort)
		require.NoError(t, err)
		next.DUID = duidOf(5)
		require.ErrorContains(t, l.Update(next), "cannot change its DUID")
		require.NotEqual(t, l.peer().get(na), l.peer().get(na))

		require.NoError(t, l.Close())
		require.ErrorIs(t, l.Update(l.config), net.ErrClosed)
	})
}

func TestDeadSocketIsReportedAndReopened(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		require.NoError(t, l.endpoints["eth0"].socket.Close())
		require.Equal(t, []EventKind{LinkFailed}, l.happened())
		l.reload(oneLink())
		l.peer().get(na)
	})
}

func TestUnreadableRecordsAreRefused(t *testing.T) {
	id := &machine{identity: identity{duid: duidOf(1)}}
	lease := func(p string) []byte {
		b := blockOf(prefix(p))
		return (&leaseRecord{first: b.first, bits: b.bits, client: duidOf(2), network: unique.Make("eth0")}).encode(0)
	}
	farOff := &leaseRecord{bits: addrBits, client: duidOf(2), network: unique.Make("eth0"), until: never - 1}
	good := lease("2001:db8::/48")
	for name, c := range map[string]struct {
		records []Record
		want    error
	}{
		"newer":       {[]Record{{0, []byte{formatVersion + 1}}}, ErrStoreNewer},
		"no identity": {[]Record{{1, good}}, ErrStoreDamaged},
		"cut short":   {[]Record{id.identityRecord(), {1, good[:len(good)-1]}}, ErrStoreDamaged},
		"unknown":     {[]Record{id.identityRecord(), {1, []byte("X")}}, ErrStoreDamaged},
		"twice":       {[]Record{id.identityRecord(), {1, good}, {2, good}}, ErrStoreDamaged},
		"overlapping": {[]Record{id.identityRecord(), {1, good}, {2, lease("2001:db8:0:100::/56")}}, ErrStoreDamaged},
		"wild time":   {[]Record{id.identityRecord(), {1, farOff.encode(0)}}, ErrStoreDamaged},
	} {
		var store, untouched MemoryStore
		require.NoError(t, store.Commit(c.records))
		require.NoError(t, untouched.Commit(c.records))
		_, err := New(Config{Store: &store})
		require.ErrorIs(t, err, c.want, name)
		require.Equal(t, untouched.records, store.records, name)
	}
}
