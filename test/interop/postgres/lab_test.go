//go:build linux

package postgres

import (
	"flag"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

const (
	patience     = netlab.Patience
	databaseAddr = "2001:db8:db::1"
	configPath   = "/etc/sixstack.toml"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // The tests wait for claims to run out, not for processors.
	programs.Main(m)
}

// lab is a link of clients, who are 2001:db8:1::1 on br0, and a database on another link.
type lab struct {
	t              *testing.T
	link, database *netlab.Namespace
	db             *netlab.Postgres
	command        string
	nodes          int
}

func newLab(t *testing.T) *lab {
	t.Parallel()
	l := &lab{t: t, link: netlab.New(t), database: netlab.New(t)}
	netlab.Require(t, "curl")
	start := l.database.StartPostgres
	if *rounds > 0 {
		start = l.database.StartPostgresOnDisk
	}
	l.db, l.command = start(), programs.Sixstack(t)
	l.link.AddBridge("br0")
	l.link.AddAddress("br0", "2001:db8:1::1/64")
	l.database.AddBridge("br0")
	l.database.AddAddress("br0", databaseAddr+"/64")
	return l
}

// node is a server's machine, with eth0 towards the clients and db0 towards the database.
type node struct {
	*netlab.Namespace
	*netlab.Process
	lab       *lab
	name      string
	addr      string
	linkLocal netip.Addr
}

func plug(bridge *netlab.Namespace, port string, machine *netlab.Namespace, device string) {
	bridge.AddVeth(port, machine, device)
	bridge.Sysctl("net/ipv6/conf/"+port+"/disable_ipv6", "1")
	bridge.IP("link set %s master br0", port)
}

func (l *lab) newNode(name string) *node {
	l.nodes++
	n := &node{Namespace: netlab.New(l.t), lab: l, name: name, addr: fmt.Sprint("2001:db8:1::", 1+l.nodes)}
	plug(l.link, "to-"+name, n.Namespace, "eth0")
	plug(l.database, "to-"+name, n.Namespace, "db0")
	n.AddAddress("eth0", n.addr+"/64")
	n.AddAddress("db0", fmt.Sprintf("2001:db8:db::%d/64", 1+l.nodes))
	n.linkLocal = n.LinkLocal("eth0")
	return n
}

// configure writes a file that has the password, so that there is one to leak.
func (n *node) configure(config string) {
	n.WriteFile(configPath, fmt.Sprintf("store = %q\nmetrics = \"[::1]:9547\"\n%s", n.lab.db.URLAt(databaseAddr), config))
}

func (n *node) launch(args ...string) {
	p := n.Start(n.lab.command, append([]string{"server", "--config", configPath, "--state-dir", "/var/lib/" + n.name}, args...)...)
	n.Process = p
	n.lab.t.Cleanup(func() {
		require.False(n.lab.t, strings.Contains(p.Output(), netlab.PostgresPassword), "%s printed the password", n.name)
	})
}

// newPair returns a server that serves, and one that stands by.
func (l *lab) newPair(config func(*node) string, args ...string) (a, b *node) {
	a, b = l.newNode("a"), l.newNode("b")
	a.configure(config(a))
	b.configure(config(b))
	a.launch(args...)
	a.WaitFor(`ready with`, patience)
	b.launch(args...)
	b.WaitFor(`standing by: .*/var/lib/a serves`, patience)
	return a, b
}

// cut loses all packets between a server and the database, and tells neither.
func (n *node) cut()  { n.lab.database.IP("link set to-%s nomaster", n.name) }
func (n *node) mend() { n.lab.database.IP("link set to-%s master br0", n.name) }

// get returns the body and then the status, or "" if nobody answers.
func (n *node) get(path string) string {
	out, err := n.Try("curl", "-sg", "--noproxy", "*", "-w", "%{http_code}", "http://[::1]:9547"+path)
	if err != nil {
		return ""
	}
	require.NotContains(n.lab.t, out, netlab.PostgresPassword)
	return out
}

// awaitHealth returns the answer of /healthz, once it begins with state.
func (n *node) awaitHealth(state string) (answer string) {
	n.lab.t.Helper()
	netlab.Eventually(n.lab.t, n.name+" to be "+state, func() bool {
		answer = n.get("/healthz")
		return strings.HasPrefix(answer, state)
	})
	return answer
}

// sortOut waits until one of two serves and the other stands by.
func (l *lab) sortOut(a, b *node) (serving, standby *node) {
	l.t.Helper()
	serving, standby = b, a
	netlab.Eventually(l.t, "one server and one standby", func() bool {
		serving, standby = standby, serving
		return strings.HasPrefix(serving.get("/healthz"), "serving") && strings.HasPrefix(standby.get("/healthz"), "standby")
	})
	return serving, standby
}
