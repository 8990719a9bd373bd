//go:build linux

package leases

import (
	"flag"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

const (
	patience = netlab.Patience
	inFile   = "--state-dir /var/lib/sixstack"
)

func TestMain(m *testing.M) {
	// The tests wait for protocol timers, not for processors.
	_ = flag.Set("test.parallel", "8")
	programs.Main(m)
}

// site is a server's machine, which is 2001:db8:1::1 on br0, and a host on that link.
type site struct {
	*netlab.Namespace
	t       *testing.T
	command string
	host    *netlab.Namespace
	dhcpcd  *netlab.Process
}

func newSite(t *testing.T) *site {
	t.Parallel()
	s := &site{Namespace: netlab.New(t), t: t, command: programs.Sixstack(t), host: netlab.New(t)}
	s.AddVeth("v0", s.host, "eth0")
	s.AddBridge("br0", "v0")
	s.AddAddress("br0", "2001:db8:1::1/64")
	s.LinkLocal("br0")
	return s
}

func (s *site) leases(args string) string {
	s.t.Helper()
	return s.Run(s.command, strings.Fields("leases "+args)...)
}

func (s *site) serve(store string) *netlab.Process {
	s.t.Helper()
	const args = "server --iface br0 --prefix 2001:db8:1::/64 --delegate 2001:db8:100::/40,56 --domain lan --hook env --install-routes "
	p := s.Start(s.command, strings.Fields(args+store)...)
	p.WaitFor(`ready with`, patience)
	return p
}

// bind starts dhcpcd, and returns the address that it gets.
func (s *site) bind(config string) string {
	s.host.WriteFile("/etc/dhcpcd.conf", "noipv6rs\nnodelay\nduid\nhostname desk\nia_na 1\n"+config+"\n")
	s.dhcpcd = s.host.Start("dhcpcd", "--ipv6only", "--nobackground", "--debug", "--script", "/usr/bin/env", "eth0")
	s.dhcpcd.WaitFor(`^reason=BOUND6$`, patience)
	return s.dhcpcd.WaitFor(`^new_dhcp6_ia_na1_ia_addr1=(\S+)\n`, patience)[1]
}

// renews has dhcpcd send its next Renew now. Only our server's lifetime is two hours.
func (s *site) renews(server *netlab.Process, address string) {
	s.t.Helper()
	s.dhcpcd.SkipOutput()
	server.SkipOutput()
	s.askForRenew()
	s.dhcpcd.WaitFor(`^reason=RENEW6$`, patience)
	s.dhcpcd.WaitFor(`^new_dhcp6_ia_na1_ia_addr1_vltime=7200$`, patience)
	require.Equal(s.t, address, s.dhcpcd.WaitFor(`^new_dhcp6_ia_na1_ia_addr1=(\S+)\n`, patience)[1])
	server.WaitFor(`renewed `+regexp.QuoteMeta(address)+` for \S+ \(desk.lan\)`, patience)
	require.NotContains(s.t, s.dhcpcd.Output(), "REBIND6")
}

// askForRenew repeats the signal, which dhcpcd misses while its script runs. It is
// slow to, since one too many would start a Renew in a later step of the test.
func (s *site) askForRenew() {
	s.t.Helper()
	signals := func() int { return strings.Count(s.dhcpcd.Output(), "received SIGUSR1") }
	before := signals()
	var sent time.Time
	netlab.Eventually(s.t, "dhcpcd to take a signal", func() bool {
		taken := signals() > before
		if !taken && time.Since(sent) > patience/10 {
			s.dhcpcd.Signal(syscall.SIGUSR1)
			sent = time.Now()
		}
		return taken
	})
}

func TestMoveFromKea(t *testing.T) {
	s := newSite(t)
	kea := s.StartKea(`{"Dhcp6": {
		"interfaces-config": {"interfaces": ["br0"]}, "renew-timer": 900, "rebind-timer": 1200, "preferred-lifetime": 1500, "valid-lifetime": 1800,
		"lease-database": {"type": "memfile", "name": "/var/lib/kea/kea-leases6.csv"},
		"subnet6": [{"id": 1, "subnet": "2001:db8:1::/64", "interface": "br0", "pools": [{"pool": "2001:db8:1::100-2001:db8:1::1ff"}],
			"pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 40, "delegated-len": 56}]}]}}`)
	address := s.bind("ia_pd 2")
	require.NoError(t, kea.Stop())

	require.Contains(t, s.leases("import /var/lib/kea/kea-leases6.csv --adopt-duid "+inFile), ": 2 added")
	server := s.serve(inFile)
	require.Regexp(t, address+` +active +\S+ br0 +IA_NA .* desk.lan\n`, s.leases("--name desk "+inFile))
	s.renews(server, address)
	s.dhcpcd.WaitFor(`^new_dhcp6_ia_pd1_prefix1=2001:db8:100::$`, patience)

	routed := func() bool { return strings.Contains(s.IP("-6 route"), "2001:db8:100::/56") }
	netlab.Eventually(t, "a route to the prefix", routed)
	s.leases("delete 2001:db8:100::/56 " + inFile)
	server.WaitFor(`^SIXSTACK_\w+=withdrawn$`, patience)
	netlab.Eventually(t, "the route to go", func() bool { return !routed() })
}

func TestMoveFromDnsmasqToARunningServer(t *testing.T) {
	s := newSite(t)
	dnsmasq := s.StartDnsmasq("interface=br0\nport=0\ndhcp-range=2001:db8:1::100,2001:db8:1::1ff,64,30m\n")
	address := s.bind("")
	const file = "/var/lib/misc/dnsmasq.leases"
	netlab.Eventually(t, "dnsmasq to write its file", func() bool { return strings.Contains(s.ReadFile(file), address) })
	require.NoError(t, dnsmasq.Stop())

	server := s.serve(inFile)
	require.Contains(t, s.leases("import "+file+" --adopt-duid "+inFile), ": 1 added")
	server.WaitFor(`^SIXSTACK_\w+=assigned$`, patience)
	s.renews(server, address)
}

func TestMoveToPostgreSQLAndBack(t *testing.T) {
	s := newSite(t)
	db := s.StartPostgres()
	inDatabase := "--group site --store " + db.URL()
	server := s.serve(inFile)
	address := s.bind("")
	s.leases("backup /var/lib/backup " + inFile)
	before := s.leases("--json " + inFile)
	require.NoError(t, server.Stop())

	_, err := s.Try(s.command, strings.Fields("leases "+inDatabase)...)
	require.ErrorContains(t, err, "no such group")
	require.Contains(t, s.leases("import /var/lib/backup "+inDatabase), ": 1 added")
	require.Equal(t, before, s.leases("--json "+inDatabase))
	server = s.serve(inDatabase + " --state-dir /var/lib/member")
	s.renews(server, address)

	_, err = s.Try(s.command, "leases", "delete", address, "--state-dir", "/var/lib/member")
	require.ErrorContains(t, err, "keeps its leases in PostgreSQL")

	// These go through the database to the server.
	s.WriteFile("/var/lib/more", "0 1 2001:db8:1::7 * 00:02:07\n0 1 2001:db8:1::8 * 00:02:08\n")
	_, err = s.Try(s.command, "leases", "import", "/var/lib/more", "--group", "other", "--store", db.URL())
	require.ErrorContains(t, err, "more:2: 2001:db8:1::8 overlaps the pool ")
	require.Equal(t, "site", db.SQL("select name from sixstack.groups"))
	s.leases("import /var/lib/more " + inDatabase)
	s.leases("delete 2001:db8:1::7 " + inDatabase)
	server.WaitFor(`assigned 2001:db8:1::8 `, patience)
	server.WaitFor(`withdrawn 2001:db8:1::7 `, patience)
	server.Kill()
	s.leases("delete 2001:db8:1::8 " + inDatabase) // It outwaits the dead server's claim.

	s.WriteFile("/etc/server.toml", "store = '"+db.URL()+"'\ngroup = 'site'\n[[network]]\niface = 'br0'\n")
	require.Contains(t, s.leases("backup /var/lib/backup --config /etc/server.toml"), "wrote 1 lease ")
	s.leases("import /var/lib/backup --state-dir /var/lib/back")
	s.renews(s.serve("--state-dir /var/lib/back"), address)
}

func TestImportByRootLeavesAStoreThatTheServiceCanOpen(t *testing.T) {
	s := newSite(t)
	s.WriteFile("/var/lib/old", "0 1 2001:db8:1::7 * 00:02:07\n")
	s.Run("install", "-d", "-o", "1234", "/var/lib/own")
	for _, dir := range []string{"/var/lib/own", "/var/lib/own/new/server", "/var/lib/sixstack/server"} {
		s.leases("import /var/lib/old --state-dir " + dir)
		if !strings.HasPrefix(dir, "/var/lib/own") {
			s.Run("chown", "-R", "1234", dir) // as systemd does at the first start
		}
		s.Run("setpriv", "--reuid=1234", "--regid=1234", "--clear-groups", s.command, "leases", "delete", "2001:db8:1::7", "--state-dir", dir)
	}
}

func TestRunningRouterTakesChanges(t *testing.T) {
	s := newSite(t)
	router := s.Start(s.command, strings.Fields("router --lan tap0 --prefix 2001:db8:2::/64 "+inFile)...)
	router.WaitFor(`ready`, patience)
	s.WriteFile("/var/lib/old", "0 1 2001:db8:2::7 nas 00:02:07\n")
	netlab.Eventually(t, "the router to take requests", func() bool { // It may say "ready" first.
		_, err := s.Try(s.command, strings.Fields("leases import /var/lib/old "+inFile)...)
		return err == nil
	})
	require.Regexp(t, `2001:db8:2::7 .* tap0 .* nas.home.arpa\n`, s.leases(inFile))
	require.Contains(t, s.leases("backup /var/lib/backup "+inFile), "wrote 1 lease ")
	s.leases("delete 2001:db8:2::7 " + inFile)
	router.WaitFor(`withdrawn.*2001:db8:2::7|2001:db8:2::7.*withdrawn`, patience)
}
