package pgstore

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/storetest"
)

func TestOneClaimWins(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	var stores []*Store
	for i := range 6 {
		stores = append(stores, db.open("", fmt.Sprint("server ", i)))
	}
	for range 10 {
		var claims sync.WaitGroup
		releases := make(chan func(), len(stores))
		for _, s := range stores {
			claims.Go(func() {
				if release, err := s.Claim(); err == nil {
					releases <- release
				} else {
					assert.ErrorIs(t, err, server.ErrStoreInUse)
				}
			})
		}
		claims.Wait()
		require.Len(t, releases, 1)
		(<-releases)()
	}
	db.claimed("", "the holder")
	require.ErrorContains(t, stores[0].Commit(put(1, "unclaimed")), "in use: the holder has")
}

func TestReplacedStoreWritesNothing(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	old := db.claimed("", "old")
	require.NoError(t, old.Commit(put(1, "before")))
	freeze(t, old)
	db.expire()
	successor := db.claimed("", "successor")

	// This is the commit that was under way, and so looks at nothing but the database.
	err := old.claim.Load().write(t.Context(), netEffect([]server.Record{{Key: 1}, storetest.Record(2, "stale")}), dateIdentity)
	require.ErrorIs(t, err, server.ErrClaimLost)
	require.ErrorContains(t, err, "successor has taken over")
	require.ErrorIs(t, old.Held(), server.ErrClaimLost)
	require.Equal(t, put(1, "before"), storetest.Contents(t, successor))

	require.NoError(t, successor.Close())
	require.ErrorIs(t, old.Commit(put(2, "stale")), server.ErrClaimLost, "the place is free, but its leases may be out of date")
}

func TestClaimEndsEarlyWithItsSession(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	holder := db.claimed("", "")
	freeze(t, holder)
	// Each statement sets the claim and judges it, so a slow machine has little time to interfere.
	claimedWith := func(left string) string {
		return db.SQL(`update sixstack.groups g set expires = clock_timestamp() + '` + left + `' returning sixstack.is_claimed(g)`)
	}
	netlab.Eventually(t, "the database to have run for a while", func() bool {
		return db.SQL(`select now() > pg_postmaster_start_time() + '3 s'`) == "t"
	})
	require.Equal(t, "t", claimedWith("1.9 s"))
	holder.writer.close()
	netlab.Eventually(t, "the claim to end", func() bool { return claimedWith("1.9 s") == "f" })
	require.Equal(t, "t", claimedWith("3 s"), "it has time to connect again")
}

func TestCommitWhoseOutcomeIsUnknown(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	s := db.claimed("", "")
	c := s.claim.Load()
	// attempt numbers a commit, and returns how it reaches the database without s hearing of it.
	attempt := func(value string) (arrive func() string) {
		defer freeze(t, s)()
		c.attempted++
		sql := fmt.Sprintf(`select sixstack.commit_records('default', %d, %d, %d, '3s', '{1}', array['%s'::bytea], '{}')`,
			c.token, c.committed, c.attempted, value)
		return func() string { return db.SQL(sql) }
	}
	require.Equal(t, "t", attempt("answer lost")())
	require.NoError(t, s.Commit([]server.Record{storetest.Record(1, "answer lost"), {Key: 1}}))
	require.Empty(t, storetest.Contents(t, s))

	late := attempt("delayed")
	require.NoError(t, s.Commit([]server.Record{storetest.Record(1, "delayed"), storetest.Record(1, "newer")}))
	require.Equal(t, "f", late())
	require.Equal(t, put(1, "newer"), storetest.Contents(t, s))
}

func TestHolderThatStopsInAStatementBlocksNobody(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	successor := db.open("", "successor")
	db.stall(successor, `update sixstack.groups set expires = 'infinity'`)
	netlab.Eventually(t, "the lock", func() bool {
		return db.SQL(`select count(*) from (select from sixstack.groups for update skip locked) free`) == "0"
	})

	netlab.Eventually(t, "the claim", func() bool {
		_, err := successor.Claim()
		require.True(t, err == nil || errors.Is(err, server.ErrStoreInUse), err)
		return err == nil
	})
	require.NoError(t, successor.Commit(put(1, "taken over")))
}

func TestCommitsOutliveACrashWhateverTheClusterSays(t *testing.T) {
	t.Parallel()
	db := startDatabase(t, "synchronous_commit=off", "wal_writer_delay=10s")
	s := db.claimed("", "")
	require.NoError(t, s.Commit(put(1, "acknowledged")))
	db.Crash()
	require.ErrorIs(t, s.Commit(put(2, "refused")), server.ErrStoreUnavailable)
	require.ErrorIs(t, s.Held(), server.ErrStoreUnavailable)
	db.Start()
	netlab.Eventually(t, "the claim to be renewed", func() bool { return !errors.Is(s.Held(), server.ErrStoreUnavailable) })
	require.NoError(t, s.Held())
	require.Equal(t, put(1, "acknowledged"), storetest.Contents(t, db.open("", "")))
}

func TestDatabaseGoesBack(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	holder, standby := db.claimed("", "holder"), db.open("", "standby")
	require.NoError(t, holder.Commit(put(1, "in the backup")))
	db.Stop()
	db.ns.Run("cp", "-a", db.Dir+"/data", db.Dir+"/backup")
	db.Start()
	netlab.Eventually(t, "a commit", func() bool { return holder.Commit(put(2, "forgotten")) == nil })
	netlab.Eventually(t, "the standby", func() bool { _, err := standby.Follow(t.Context()); return err == nil })
	db.Stop()
	db.ns.Run("rm", "-r", db.Dir+"/data")
	db.ns.Run("mv", db.Dir+"/backup", db.Dir+"/data")
	db.Start()

	// To go on would store changes to leases that the database does not have.
	netlab.Eventually(t, "an answer", func() bool { return errors.Is(holder.Held(), server.ErrClaimLost) })
	require.ErrorContains(t, holder.Held(), "gone back to an older state")
	require.NoError(t, holder.Close())

	// The numbers of the lost commits are used again.
	next := db.claimed("", "next")
	for next.claim.Load().committed <= standby.mirror.at.change {
		require.NoError(t, next.Commit(put(3, "afterwards")))
	}
	netlab.Eventually(t, "the standby", func() bool { _, err := standby.Follow(t.Context()); return err == nil })
	require.Equal(t, append(put(1, "in the backup"), put(3, "afterwards")...), storetest.Contents(t, standby))
}

func TestLoadSeesWholeCommits(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	writer, reader := db.claimed("", ""), db.open("", "")
	var done atomic.Bool
	var writing sync.WaitGroup
	commit := func(n uint64) error { // Each moves one record, and rewrites another to match.
		return writer.Commit([]server.Record{{Key: n}, storetest.Record(n+1, fmt.Sprint(n)), storetest.Record(1<<40, fmt.Sprint(n))})
	}
	require.NoError(t, commit(1))
	writing.Go(func() {
		for n := uint64(2); !done.Load() && assert.NoError(t, commit(n)); n++ {
		}
	})
	defer writing.Wait()
	defer done.Store(true)
	for i := range 40 {
		if i%2 == 0 {
			_, err := reader.Follow(t.Context())
			require.NoError(t, err)
		}
		records := storetest.Contents(t, reader)
		require.Len(t, records, 2)
		require.Equal(t, records[0].Value, records[1].Value)
	}
}

func TestHolderStopsAtANewerSchema(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	s := db.claimed("", "")
	db.SQL(`update sixstack.version set version = version + 1`)
	require.ErrorIs(t, s.claim.Load().renew(t.Context()), server.ErrClaimLost)
	require.ErrorContains(t, s.Commit(put(1, "in the old format")), "upgrade the program")
}
