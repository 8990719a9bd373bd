//go:build linux && (amd64 || arm64)

package stacks

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

// clientHost is a machine on the link that runs "sixstack client".
type clientHost struct {
	*netlab.Namespace
	command, state string
}

func (l lab) addClient() clientHost {
	return clientHost{l.addLinux(), programs.Sixstack(l.t), l.t.TempDir()}
}

func (h clientHost) start(flags ...string) *netlab.Process {
	return h.Start(h.command, append([]string{"client", "--iface", "eth0", "--state-dir", h.state}, flags...)...)
}

func (h clientHost) addrs() []netip.Addr { return linuxAddrs(h.Namespace) }
func (h clientHost) show() string        { return h.IP("-6 address show dev eth0 scope global") }

const configured = `configured with addresses \[2001:db8:1::100\]`

var leased = poolAddr(0x100)

func TestClientRunsItsHook(t *testing.T) {
	l := newLab(t)
	networks := pool(0x100)
	networks[0].Delegations = []server.Delegation{{Prefix: netip.MustParsePrefix("2001:db8:100::/56"), Bits: 56}}
	l.serve(server.Config{Networks: networks, Options: dhcpv6.Options{dhcpv6.DomainSearch{"lab.example", "two.example"}}})
	h := l.addClient()
	hook := filepath.Join(t.TempDir(), "a hook; $true")
	h.Run("install", "-m", "755", "/usr/bin/env", hook)

	p := h.start("--request-prefix", "--hook", hook, "--json")
	p.WaitFor(`^SIXSTACK_SEARCH=lab.example two.example$`, netlab.Patience)
	for _, line := range []string{
		"REASON=update", "INTERFACE=eth0", "ADDRESSES=2001:db8:1::100", "PREFIXES=2001:db8:100::/56", `PREFIX_LIFETIMES=35\d\d/71\d\d`,
		"DNS=2001:db8:1::53", "OPTION_23=20010db8000100000000000000000053",
	} {
		require.Regexp(t, "(?m)^SIXSTACK_"+line+"$", p.Output())
	}
	require.Equal(t, []netip.Addr{leased}, h.addrs()[:1], "DAD is over when the hook runs")
	require.NoError(t, p.Stop())
	require.Regexp(t, `(?s)SIXSTACK_ADDRESSES=\n.*SIXSTACK_REASON=stop\n`, p.Output())
	for line := range strings.Lines(p.Stdout()) {
		require.True(t, strings.HasPrefix(line, `{"time":`), line)
	}

	p = h.start("--dhcp", "stateless", "--once", "--hook", "false")
	require.ErrorContains(t, p.Wait(netlab.Patience), "exit status 1")
	require.Contains(t, p.Output(), "the hook false failed")
}

func TestClientDryRunChangesNothing(t *testing.T) {
	l := newLab(t)
	srv := l.serve(server.Config{Networks: pool(0x100)})
	h := l.addClient()
	p := h.start("--dhcp", "stateful", "--dry-run", "--hook", "env")
	p.WaitFor("would be "+configured, netlab.Patience)
	require.Empty(t, h.show())
	require.NoError(t, p.Stop())
	srv.expect(server.Released, leased)
	require.NotContains(t, p.Output(), "SIXSTACK_")
	files, err := os.ReadDir(h.state)
	require.NoError(t, err)
	require.Empty(t, files)
}

func TestClientOnceLeavesALeaseThatTheNextRunTakesOver(t *testing.T) {
	l := newLab(t)
	srv := l.serve(server.Config{Networks: pool(0x100)})
	h := l.addClient()
	require.NoError(t, h.start("--dhcp", "stateful", "--once").Wait(netlab.Patience))
	require.Regexp(t, `2001:db8:1::100/128 scope global dynamic noprefixroute\s+valid_lft 7\d\d\dsec preferred_lft 3\d\d\dsec`, h.show())
	require.Zero(t, srv.received(dhcpv6.Release))

	p := h.start("--dhcp", "stateful")
	p.WaitFor(configured, netlab.Patience)
	netlab.Eventually(t, "a Confirm", func() bool { return srv.received(dhcpv6.Confirm) > 0 })
	p.WaitFor(`-> bound`, netlab.Patience)
	srv.config.Lifetimes = server.Lifetimes{Preferred: server.Forever, Valid: server.Forever}
	require.NoError(t, srv.Update(srv.config))
	srv.renew()
	netlab.Eventually(t, "the new lifetimes", func() bool { return strings.Contains(h.show(), "valid_lft forever") })
	require.NoError(t, p.Stop())
	require.Empty(t, h.show())
}

func TestClientRemovesOnlyWhatItAdded(t *testing.T) {
	l := newLab(t)
	srv := l.serve(server.Config{Networks: pool(0x100)})
	h := l.addClient()
	h.AddAddress("eth0", "2001:db8:1::100/128")
	h.AddAddress("eth0", "2001:db8:1::7/64")
	before := h.show()
	p := h.start("--dhcp", "stateful")
	p.WaitFor(configured, netlab.Patience)
	require.NoError(t, p.Stop())
	srv.expect(server.Released, leased)
	require.Equal(t, before, h.show())
}

func TestClientDeclinesAnEndlessLease(t *testing.T) {
	l := newLab(t) // Linux keeps such an address, marked, where it drops others.
	l.AddAddress("br0", "2001:db8:1::100/64")
	srv := l.serve(server.Config{Networks: pool(0x100), Lifetimes: server.Lifetimes{Preferred: server.Forever, Valid: server.Forever}})
	h := l.addClient()
	p := h.start("--dhcp", "stateful")
	srv.expect(server.Declined, leased)
	require.Empty(t, h.show())
	require.NotRegexp(t, configured, p.Output())
}

func TestClientFollowsItsInterface(t *testing.T) {
	l := newLab(t)
	networks := pool(0x100)
	networks[0].Routerless = true
	srv := l.serve(server.Config{Networks: networks, Lifetimes: server.Lifetimes{Valid: time.Hour}})
	h := l.addClient()
	p := h.start("--routerless")
	p.WaitFor(configured, netlab.Patience)
	require.Regexp(t, `2001:db8:1::/64 dev eth0 proto dhcp metric 257 expires 3\d\d\dsec`, h.IP("-6 route"))
	srv.config.Lifetimes.Valid = 2 * time.Hour
	require.NoError(t, srv.Update(srv.config))
	srv.renew()
	netlab.Eventually(t, "a longer route", func() bool { return strings.Contains(h.IP("-6 route"), "expires 71") })

	// Each of these makes Linux drop every address, which is no reason to release.
	h.IP("link set dev eth0 down")
	h.IP("link set dev eth0 up")
	expectAddrs(t, h.addrs, leased)
	h.Sysctl("net/ipv6/conf/eth0/disable_ipv6", "1")
	p.WaitFor(`not configured: IPv6 is off`, netlab.Patience)
	h.Sysctl("net/ipv6/conf/eth0/disable_ipv6", "0")
	expectAddrs(t, h.addrs, leased)
	require.Zero(t, srv.received(dhcpv6.Release))

	require.NoError(t, p.Stop())
	require.NotContains(t, h.IP("-6 route"), "2001:db8:1::/64")

	p = h.start("--routerless")
	p.WaitFor(configured, netlab.Patience)
	h.IP("link del dev eth0")
	p.WaitFor("the interface has been deleted", netlab.Patience)
	require.NoError(t, p.Stop())
}

func TestClientSaysWhatIsMissing(t *testing.T) {
	h := newLab(t).addClient()
	fails := func(cause string, flags ...string) {
		t.Helper()
		p := h.start(append(flags, "--once", "--timeout", "1s")...)
		require.ErrorContains(t, p.Wait(netlab.Patience), "exit status 1")
		require.Contains(t, p.Output(), cause)
	}
	fails(`there is no interface "eth9"; choose among`, "--iface", "eth9")
	fails("no router has set the M or O flag")
	fails("no DHCPv6 server has answered", "--dhcp", "stateful")
	h.Sysctl("net/ipv6/conf/all/forwarding", "1")
	fails("set net.ipv6.conf.eth0.accept_ra to 2")
	h.IP("link set dev eth0 down")
	fails("ip link set eth0 up")

	_, err := h.Try("setpriv", "--bounding-set=-net_admin", h.command, "client", "--iface", "eth0", "--state-dir", h.state)
	require.ErrorContains(t, err, "run as root, or with CAP_NET_ADMIN")
	h.ListenPacket("udp6", "[::]:546")
	fails("stop the DHCPv6 program that already has the port")
}
