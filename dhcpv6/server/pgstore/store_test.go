package pgstore

import (
	"context"
	"errors"
	"flag"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/storetest"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // The tests wait for claims, more than for processors.
	m.Run()
}

// database is a cluster of the test's own.
type database struct {
	*netlab.Postgres
	t  testing.TB
	ns *netlab.Namespace
}

func startDatabase(t testing.TB, settings ...string) database {
	ns := netlab.New(t)
	return database{ns.StartPostgres(settings...), t, ns}
}

func (d database) open(group, name string) *Store {
	s, err := Open(d.t.Context(), Config{URL: d.URL(), Group: group, Name: name})
	require.NoError(d.t, err)
	d.t.Cleanup(func() { s.Close() })
	return s
}

// claimed opens a store, and claims it until the test ends.
func (d database) claimed(group, name string) *Store {
	s := d.open(group, name)
	_, err := s.Claim()
	require.NoError(d.t, err)
	return s
}

// freeze keeps a store from renewing its claim, as if its process were stopped.
func freeze(t testing.TB, s *Store) (thaw func()) {
	c := s.claim.Load()
	c.writing.Lock()
	thaw = sync.OnceFunc(c.writing.Unlock)
	t.Cleanup(thaw)
	return thaw
}

// expire spares a test the wait for the claims of frozen stores to run out.
func (d database) expire() { d.SQL(`update sixstack.groups set expires = now() - interval '1 minute'`) }

func put(key uint64, value string) []server.Record {
	return []server.Record{storetest.Record(key, value)}
}

func TestContract(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	neighbor := db.open("other", "")
	require.NoError(t, neighbor.Commit(put(7, "theirs")))
	s := db.open("", "")
	storetest.Contract(t, func() server.Store {
		require.NoError(t, s.Close())
		s = db.open("", "")
		return s
	})
	require.Equal(t, put(7, "theirs"), storetest.Contents(t, neighbor))
}

func TestFirstUse(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	_, err := Open(t.Context(), Config{URL: db.URL(), MustExist: true})
	require.ErrorIs(t, err, ErrNoGroup)
	require.Equal(t, "0", db.SQL(`select count(*) from pg_namespace where nspname = 'sixstack'`))

	var starts sync.WaitGroup
	for _, group := range []string{"east", "east", "west", "west"} {
		starts.Go(func() {
			if s, err := Open(t.Context(), Config{URL: db.URL(), Group: group}); assert.NoError(t, err) {
				s.Close()
			}
		})
	}
	starts.Wait()
	_, err = Open(t.Context(), Config{URL: db.URL(), Group: "eats", MustExist: true})
	require.ErrorIs(t, err, ErrNoGroup)
	require.ErrorContains(t, err, "its groups are: east, west")

	running := db.open("east", "")
	db.SQL(`update sixstack.version set version = version + 1`)
	_, err = Open(t.Context(), Config{URL: db.URL(), Group: "north"})
	require.ErrorIs(t, err, server.ErrStoreNewer)
	require.Equal(t, "2", db.SQL(`select count(*) from sixstack.groups`))
	_, err = running.Claim()
	require.ErrorIs(t, err, server.ErrStoreNewer, "a standby of the old version does not take over")
}

func TestRequests(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	asker := db.open("", "asker")
	_, err := asker.Ask(t.Context(), []byte("anybody?"))
	require.ErrorIs(t, err, ErrNoServer)

	holder := db.claimed("", "holder")
	defer db.open("", "standby").Answer(func([]byte) []byte { return []byte("from the standby") })()
	defer db.claimed("other", "").Answer(func([]byte) []byte { return []byte("from another group") })()

	// Nobody has taken this one, so giving up withdraws it.
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan error, 1)
	ask := func(ctx context.Context, request string) {
		_, err := asker.Ask(ctx, []byte(request))
		result <- err
	}
	go ask(ctx, "withdrawn")
	netlab.Eventually(t, "the request", func() bool { return db.SQL(`select count(*) from sixstack.requests where wanted_until > now()`) == "1" })
	cancel()
	err = <-result
	require.ErrorIs(t, err, context.Canceled)
	require.NotErrorIs(t, err, ErrOutcomeUnknown)

	handled, proceed := make(chan string, 10), make(chan struct{})
	defer holder.Answer(func(request []byte) []byte {
		handled <- string(request[:min(len(request), 10)])
		if string(request) == "slow" {
			<-proceed
		}
		return request
	})()
	defer close(proceed)
	for _, request := range [][]byte{{}, make([]byte, 5<<20)} {
		answer, err := asker.Ask(t.Context(), request)
		require.NoError(t, err)
		require.Len(t, answer, len(request))
		require.NotEqual(t, "withdrawn", <-handled)
	}

	// The server is replaced in the middle of one. Its successor does not repeat it.
	go ask(t.Context(), "slow")
	require.Equal(t, "slow", <-handled)
	freeze(t, holder)
	db.expire()
	defer db.claimed("", "successor").Answer(func([]byte) []byte { return []byte("again") })()
	err = <-result
	require.ErrorIs(t, err, ErrOutcomeUnknown)
	require.False(t, errors.Is(err, ErrNoServer), "the caller would do it a second time")
	require.Empty(t, handled)
	require.Equal(t, "0", db.SQL(`select count(*) from sixstack.requests`))
}

func TestRequestToAServerThatDies(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	holder, committed := db.claimed("", ""), make(chan error)
	holder.Answer(func([]byte) []byte {
		c := holder.claim.Load()
		c.writing.Lock()
		defer c.writing.Unlock()
		committed <- c.write(t.Context(), netEffect(put(1, "last words")), dateIdentity)
		<-t.Context().Done()
		return nil
	})
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	defer cancel()
	asker, result := db.open("", ""), make(chan error, 1)
	go func() {
		_, err := asker.Ask(ctx, nil)
		result <- err
	}()
	require.NoError(t, <-committed)
	require.Equal(t, ErrOutcomeUnknown, <-result, "it does not wait for ever, though nobody takes over")
}
