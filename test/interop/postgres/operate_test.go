//go:build linux

package postgres

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func pool(group, pools string) string {
	return fmt.Sprintf(`group = %q
		rapid-commit = true
		[[network]]
		iface = "eth0"
		subnet = { prefix = "2001:db8:1::/64", pools = %q }`, group, pools)
}

func TestWhileTheDatabaseIsAway(t *testing.T) {
	l := newLab(t)
	n, client := l.newNode("a"), l.listen()
	n.configure(pool("site", "2001:db8:1::100/120"))
	l.db.Stop()
	notices := n.ListenPacket("unixgram", filepath.Join(l.db.Dir, "notify"))
	n.Process = n.Start("env", "NOTIFY_SOCKET="+notices.LocalAddr().String(), l.command, "server", "--config", configPath, "--state-dir", "/var/lib/a")
	require.Regexp(t, `^failing: .*connection refused\n503$`, n.awaitHealth("failing: the lease store"))
	notice := make([]byte, 100)
	require.NoError(t, notices.SetReadDeadline(time.Now().Add(patience)))
	size, _, err := notices.ReadFrom(notice)
	require.NoError(t, err)
	require.Equal(t, "READY=1", string(notice[:size]), "systemd would give up on it")
	l.db.Start()
	require.Equal(t, "serving\n200", n.awaitHealth("serving"))
	require.Contains(t, n.get("/metrics"), `sixstack_dhcpv6_server_state{state="serving"} 1`)

	// No client tells it this time.
	n.SkipOutput()
	l.db.Stop()
	n.WaitFor(`no lease is granted until it is back`, patience)
	require.Contains(t, n.get("/metrics"), `sixstack_dhcpv6_server_state{state="failing"} 1`)
	client.send(dhcpv6.Message{Type: dhcpv6.Solicit, Options: dhcpv6.Options{dhcpv6.ClientID(laptop), dhcpv6.IA{ID: 1}}})
	answer, _ := client.await(t, dhcpv6.Reply, &dhcpv6.Message{Type: dhcpv6.InformationRequest, ID: transactionID(1)})
	require.NotEmpty(t, answer.Options.ServerID(), "options need no store")
	netlab.Eventually(t, "the Solicit to be dropped, and some commits to fail", func() bool {
		metrics := n.get("/metrics")
		return strings.Contains(metrics, `dropped_total{reason="store"} 1`) && !strings.Contains(metrics, "commit_errors_total 1\n")
	})
	l.db.Start()
	client.lease(t, 2)
	n.WaitFor(`works again`, patience)
	require.Equal(t, 2, strings.Count(n.Output(), "is not available"), "one error for each outage")
	require.Equal(t, 1, strings.Count(n.Output(), "ready with"))
	require.NotContains(t, n.Output(), netlab.PostgresPassword)

	// Nor does it hold up the end.
	n.cut()
	require.NoError(t, n.Stop())
}

func TestGroupsKeepApart(t *testing.T) {
	l := newLab(t)
	a, b := l.newPair(func(*node) string { return pool("east", "2001:db8:1::100/120") })
	require.Regexp(t, `^standby: .*\n200$`, b.get("/healthz"))
	c := l.newNode("c")
	c.configure(pool("west", "2001:db8:1::1ff-2001:db8:1::2ff"))
	c.launch()
	require.ErrorContains(t, c.Wait(patience), "exit status 1")
	require.Contains(t, c.Output(), `2001:db8:1::1ff-2001:db8:1::2ff of "west" and 2001:db8:1::100-2001:db8:1::1ff of "east"`)
	c.configure(pool("west", "2001:db8:1::200/120"))
	c.launch()
	require.NotEqual(t, a.WaitFor(`DUID (\S+)`, patience)[1], c.WaitFor(`DUID (\S+)`, patience)[1])

	for _, n := range []*node{a, b} {
		n.configure(pool("east", "2001:db8:1::/118"))
		n.Signal(syscall.SIGHUP)
		n.WaitFor(`keeping the old settings: the pools of two groups overlap`, patience)
	}
	require.NoError(t, c.Stop())

	// A standby serves by the file that it read last.
	b.configure(pool("east", "2001:db8:1::300-2001:db8:1::300"))
	b.Signal(syscall.SIGHUP)
	b.WaitFor(`/var/lib/a of this group has other pools`, patience)
	b.WaitFor(`reloaded: .* for when this server takes over`, patience)
	require.NoError(t, a.Stop())
	l.listen().lease(t, 1)
	b.WaitFor(`assigned 2001:db8:1::300 `, patience)
}

func TestMistakesEndTheCommand(t *testing.T) {
	l := newLab(t)
	n, url := l.newNode("a"), l.db.URLAt(databaseAddr)
	fails := func(status int, want string, args ...string) {
		t.Helper()
		_, err := n.Try(l.command, append(strings.Fields("server --iface eth0 --prefix 2001:db8:1::/64 --state-dir /var/lib/a"), args...)...)
		require.ErrorContains(t, err, fmt.Sprint("exit status ", status))
		_, output, _ := strings.Cut(err.Error(), "\n") // The first line is the command.
		require.Contains(t, output, want)
		require.NotContains(t, output, netlab.PostgresPassword)
	}
	fails(1, "password authentication failed", "--store", strings.Replace(url, "@", "x@", 1))
	fails(1, "make it with createdb", "--store", url+"2")
	fails(1, "a parameter that PostgreSQL does not know", "--store", url+"?"+netlab.PostgresPassword+"=1")
	fails(2, "sslmode", "--check", "--store", url+"?sslmode=yes")
	fails(2, "a flag is mistyped", "-store="+url)
	fails(2, "a flag is mistyped", "--metrics", "--store="+url)
	fails(2, "it is empty", "--store", "")
	fails(2, "--group needs --store", "--group", "east")
	fails(2, "takes only flags", "--store", "host=db", "password="+netlab.PostgresPassword)

	n.configure(pool("site", "2001:db8:1::100/120"))
	n.launch()
	n.WaitFor(`ready with`, patience)
	fails(1, "another server is using /var/lib/a", "--store", url)
	require.NoError(t, n.Stop())
	l.db.SQL(`update sixstack.version set version = 2`)
	fails(1, "upgrade the program", "--store", url)
}

func TestHealthWithAFile(t *testing.T) {
	l := newLab(t)
	n, dir := l.newNode("a"), t.TempDir()
	n.Process = n.Start(l.command, "server", "--iface", "eth0", "--prefix", "2001:db8:1::/64", "--rapid-commit", "--metrics", "[::1]:9547", "--state-dir", dir)
	require.Equal(t, "serving\n200", n.awaitHealth("serving"))
	file, client := filepath.Join(dir, "leases.db"), l.listen()
	require.NoError(t, os.Rename(file, file+".moved"))
	netlab.Eventually(t, "a failure", func() bool {
		client.send(dhcpv6.Message{Type: dhcpv6.Solicit, Options: dhcpv6.Options{dhcpv6.ClientID(laptop), dhcpv6.RapidCommit{}, dhcpv6.IA{ID: 1}}})
		return strings.HasSuffix(n.get("/healthz"), "503")
	})
	require.NoError(t, os.Rename(file+".moved", file))
	n.awaitHealth("serving")

	// With --store the file is left behind, and that is said.
	require.NoError(t, n.Stop())
	n.Start(l.command, "server", "--iface", "eth0", "--prefix", "2001:db8:1::/64", "--state-dir", dir, "--store", l.db.URL()).
		WaitFor(`leases.db are not used`, patience)
}

func TestLeasesCommandReachesWhoeverServes(t *testing.T) {
	l := newLab(t)
	a, b := l.newPair(func(*node) string { return pool("site", "2001:db8:1::100/128") })
	leases := func(args ...string) string {
		return l.database.Run(l.command, append([]string{"leases", "--store", l.db.URL(), "--group", "site"}, args...)...)
	}
	l.listen().lease(t, 1)
	backup := filepath.Join(t.TempDir(), "backup")
	leases("backup", backup)
	leases("delete", laptopAddr)
	a.WaitFor(`withdrawn `+laptopAddr, patience)
	require.NotContains(t, leases(), laptopAddr)
	a.Kill()
	b.WaitFor(`ready with .* 0 leases`, patience)
	leases("import", backup)
	require.Contains(t, leases(), laptopAddr)
	require.Contains(t, b.get("/metrics"), `sixstack_dhcpv6_leases{state="active"} 1`)
}
