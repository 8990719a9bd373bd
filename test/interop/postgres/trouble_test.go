//go:build linux

package postgres

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// A database whose disk is full may still renew a claim, which needs no new page.
func TestDatabaseThatTakesNoRecords(t *testing.T) {
	l := newLab(t)
	a, b := l.newPair(func(*node) string { return pool("site", "2001:db8:1::100/120") })
	l.db.SQL(`create sequence refusals`,
		`create function refuse() returns trigger language plpgsql as $$
			begin perform nextval('refusals'), pg_sleep(0.3); raise disk_full using message = 'No space left on device'; end $$`,
		`create trigger full_disk before insert on sixstack.records execute function refuse()`)
	require.NoError(t, a.Stop())
	a.launch()
	netlab.Eventually(t, "both to try several times", func() bool {
		refusals, _ := strconv.Atoi(l.db.SQL(`select last_value from refusals`))
		return refusals > 6 && strings.Contains(a.Output(), "No space left") && strings.Contains(b.Output(), "No space left")
	})
	for _, n := range []*node{a, b} {
		require.Equal(t, 1, strings.Count(n.Output(), "No space left"), "errors of %s", n.name)
		require.NotContains(t, n.Output(), "works again")
		require.Regexp(t, `^failing: .*No space left`, n.get("/healthz"))
	}
	l.db.SQL(`drop trigger full_disk on sixstack.records`)
	l.sortOut(a, b)
	a.WaitFor(`works again`, patience)
	b.WaitFor(`works again`, patience)
}

func TestDatabaseThatIsReadOnly(t *testing.T) {
	l := newLab(t)
	a, b := l.newPair(func(*node) string { return pool("site", "2001:db8:1::100/120") })
	setReadOnly := func(to string) {
		l.db.AdminSQL(`alter system set default_transaction_read_only = `+to, `select pg_reload_conf()`)
	}
	setReadOnly("on")
	for _, n := range []*node{a, b} {
		n.WaitFor(`read-only transaction`, patience)
		n.awaitHealth("failing")
	}
	setReadOnly("off")
	l.sortOut(a, b)
	l.listen().lease(t, 1)
	for _, n := range []*node{a, b} {
		require.Equal(t, 1, strings.Count(n.Output(), "read-only transaction"), "errors of %s", n.name)
	}
}

// Loading the leases may take long, and the database may fall silent over it.
func TestEndDoesNotWaitForATakeover(t *testing.T) {
	l := newLab(t)
	a, b := l.newPair(func(*node) string { return pool("site", "2001:db8:1::100/120") })
	// Without the log, a takeover reads all the records, and that hangs.
	l.db.SQL(`alter table sixstack.records rename to stored`,
		`create view sixstack.records as select * from sixstack.stored
			where (select count(pg_sleep(60)) from sixstack.groups where holder like '%/b') >= 0`,
		`delete from sixstack.changes`)
	require.NoError(t, a.Stop())
	netlab.Eventually(t, "the loading", func() bool {
		return l.db.SQL(`select count(*) from pg_stat_activity where wait_event = 'PgSleep'`) == "1"
	})
	require.NoError(t, b.Stop(), "a command that is still busy after 10 s exits with 1")
}

func TestHookGetsNoPassword(t *testing.T) {
	l := newLab(t)
	n := l.newNode("a")
	n.Process = n.Start("env", "PGPASSWORD="+netlab.PostgresPassword, l.command, "server", "--iface", "eth0", "--prefix", "2001:db8:1::/64",
		"--rapid-commit", "--state-dir", "/var/lib/a", "--store", "postgres://dhcp@["+databaseAddr+"]/dhcp", "--hook", "/usr/bin/env")
	l.listen().lease(t, 1)
	n.WaitFor(`SIXSTACK_NEXT_HOP=`, patience)
	require.False(t, strings.Contains(n.Output(), netlab.PostgresPassword), "the hook printed the password")
}

func TestStandbyWarnsOfWhatWouldSpoilItsTakeover(t *testing.T) {
	l := newLab(t)
	a, b := l.newNode("a"), l.newNode("b")
	for _, n := range []*node{a, b} { // The file was copied, address and all.
		n.configure("names.serve = " + strconv.Quote(a.addr) + onlyForLaptop)
	}
	a.launch()
	a.WaitFor(`ready with`, patience)
	b.ListenPacket("udp6", "[::]:547")
	b.launch()
	b.WaitFor(`a takeover would fail.*eth0.*in use`, patience)
	b.WaitFor(`would not answer for names.*`+a.addr, patience)
}

// Machines that were cloned have the same host name and state directory.
func TestStandbyNoticesANamesake(t *testing.T) {
	l := newLab(t)
	a, b := l.newNode("a"), l.newNode("b")
	b.name = a.name
	for _, n := range []*node{a, b} {
		n.configure(pool("site", "2001:db8:1::100/120"))
		n.launch()
		n.WaitFor(`ready with|standing by`, patience)
	}
	b.WaitFor(`has the same host name and --state-dir`, patience)
	b.WaitFor(`standing by: .*/var/lib/a serves`, patience)
}
