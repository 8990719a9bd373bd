// Package storetest holds the test that every [server.Store] must pass.
package storetest

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// Record makes a record of text.
func Record(key uint64, value string) server.Record {
	return server.Record{Key: key, Value: []byte(value)}
}

// Contents returns a copy of all that a store loads.
func Contents(t testing.TB, s server.Store) (all []server.Record) {
	require.NoError(t, s.Load(func(r server.Record) error {
		all = append(all, Record(r.Key, string(r.Value)))
		return nil
	}))
	return all
}

// Contract is what a server needs of any store. Reopen returns the store, empty at
// first, as a new process would find it.
func Contract(t *testing.T, reopen func() server.Store) {
	s := reopen()
	require.Empty(t, Contents(t, s))

	reused := Record(7, "seven")
	require.NoError(t, s.Commit([]server.Record{
		Record(1<<63, "last"), Record(256, "old"), Record(256, "new"), reused,
		Record(2, "gone"), {Key: 2}, {Key: 3}, {Key: 0}, Record(0, "first"),
	}))
	clear(reused.Value)
	require.NoError(t, s.Commit(nil))
	s = reopen()
	want := []server.Record{Record(0, "first"), Record(7, "seven"), Record(256, "new"), Record(1<<63, "last")}
	require.Equal(t, want, Contents(t, s))

	again := []server.Record{{Key: 0}, Record(256, "new")}
	require.NoError(t, errors.Join(s.Commit(again), s.Commit(again)), "a batch may be offered twice")
	s = reopen()
	require.Equal(t, want[1:], Contents(t, s))

	calls, stop := 0, errors.New("stop")
	require.ErrorIs(t, s.Load(func(server.Record) error { calls++; return stop }), stop)
	require.Equal(t, 1, calls)
	require.NoError(t, s.Commit([]server.Record{{Key: 7}, {Key: 256}, {Key: 1 << 63}}))

	first, err := server.New(server.Config{Store: s})
	require.NoError(t, err)
	_, err = server.New(server.Config{Store: s})
	require.ErrorIs(t, err, server.ErrStoreInUse)
	require.NoError(t, first.Close())
	for _, s := range []func() server.Store{func() server.Store { return s }, reopen} {
		next, err := server.New(server.Config{Store: s()})
		require.NoError(t, err)
		require.Equal(t, first.DUID(), next.DUID())
		require.NoError(t, next.Close())
	}
}
