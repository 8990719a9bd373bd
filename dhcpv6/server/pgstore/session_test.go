package pgstore

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/storetest"
)

func TestNewPasswordNeedsNoRestart(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	rules := "local all postgres trust\nlocal all all scram-sha-256\n"
	require.NoError(t, os.WriteFile(filepath.Join(db.Dir, "data", "pg_hba.conf"), []byte(rules), 0o600))
	db.Stop()
	db.Start()
	passfile := filepath.Join(t.TempDir(), "pgpass")
	setPassword := func(password string) {
		db.AdminSQL(`alter user dhcp password '` + password + `'`)
		require.NoError(t, os.WriteFile(passfile, []byte("*:*:dhcp:dhcp:"+password), 0o600))
	}
	setPassword("spring")
	s, err := Open(t.Context(), Config{URL: db.URL() + "&passfile=" + passfile})
	require.NoError(t, err)
	defer s.Close()
	setPassword("autumn")
	require.NoError(t, s.Commit(put(1, "over a new connection")))
}

func TestCloseDoesNotWaitForACommit(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	s := db.claimed("", "")
	_, err := db.connect(s).Exec(t.Context(), `begin; lock sixstack.records`)
	require.NoError(t, err)
	result := make(chan error, 1)
	go func() { // So many records would be given half a minute.
		var changes []server.Record
		for key := range uint64(125_000) {
			changes = append(changes, server.Record{Key: key + 1})
		}
		result <- s.Commit(changes)
	}()
	netlab.Eventually(t, "the commit", func() bool { return db.SQL(`select count(*) from pg_locks where not granted`) == "1" })
	require.NoError(t, s.Close())
	require.ErrorIs(t, <-result, net.ErrClosed)
}

// connect makes a session like those of s.
func (d database) connect(s *Store) *pgx.Conn {
	conn, err := pgx.ConnectConfig(d.t.Context(), s.writer.config)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { disconnect(conn) })
	return conn
}

// stall sends a statement as a process does that is stopped before the Sync that would
// end its transaction. No time-out of PostgreSQL's covers that.
func (d database) stall(s *Store, sql string) {
	wire := d.connect(s).PgConn().Frontend()
	wire.Send(&pgproto3.Parse{Query: sql})
	wire.Send(&pgproto3.Bind{})
	wire.Send(&pgproto3.Execute{})
	require.NoError(d.t, wire.Flush())
}

func TestServerThatStopsInItsTurnBlocksNoOtherGroup(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	east, west := db.open("east", ""), db.open("west", "")
	db.stall(east, `select pg_advisory_xact_lock(x'736978737461636b'::bigint)`)
	netlab.Eventually(t, "the lock", func() bool { return db.SQL(`select count(*) from pg_locks where locktype = 'advisory'`) == "1" })
	_, err := west.Reserve(t.Context(), subnets("2001:db8::/64"))
	require.NoError(t, err)
}

func TestReaderThatStopsDoesNotHoldUpVacuumForEver(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	s := db.open("", "")
	s.readTime = time.Second
	require.NoError(t, s.Commit([]server.Record{storetest.Record(1, strings.Repeat("x", 4<<20))}))
	snapshots := func() string {
		return db.SQL(`select count(*) from pg_stat_activity where wait_event = 'ClientWrite' and backend_xmin is not null`)
	}
	db.stall(s, `select value from sixstack.records`)
	netlab.Eventually(t, "the reader's socket to fill", func() bool { return snapshots() == "1" })
	_, err := s.Claim()
	require.NoError(t, err)
	netlab.Eventually(t, "its session to be ended", func() bool { return snapshots() == "0" })
}
