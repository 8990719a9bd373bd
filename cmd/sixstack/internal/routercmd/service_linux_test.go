package routercmd_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestMain(m *testing.M) { programs.Main(m) }

func TestRouterWaitsReloadsAndReports(t *testing.T) {
	t.Parallel()
	ns, desk, file := netlab.New(t), netlab.New(t), filepath.Join(t.TempDir(), "router.toml")
	write := func(text string) {
		const fixed = "state-dir = 'state'\nmetrics = '[::1]:9548'\n"
		require.NoError(t, os.WriteFile(file, []byte(fixed+text), 0o600))
	}
	const links = "wan = { tap = 'ppp0' }\nlan = [{ iface = 'eth1' }]\n"
	write(links + "prefixes = 'fd00:1::/48'")
	ns.IP("tuntap add ppp0 mode tun")
	ns.IP("link set ppp0 mtu 1492 up")
	router := ns.Start(programs.Sixstack(t), "router", "--config", file)
	router.WaitFor("eth1: warning: waiting for this device; the interfaces are lo, .*ppp0", netlab.Patience)
	hears := func(route string) {
		netlab.Eventually(t, route, func() bool { return desk.IP("-6 route show %s", route) != "" })
	}
	ns.AddVeth("eth1", desk, "eth0")
	hears("fd00:1::/64")
	assert.Equal(t, "1492\n", desk.Run("cat", "/proc/sys/net/ipv6/conf/eth0/mtu"))

	reload := func(text, answer string) {
		write(text)
		router.Signal(syscall.SIGHUP)
		router.WaitFor(answer, netlab.Patience)
	}
	reload(links+"prefixes = 'nonsense'", "keeping the old settings: .*router.toml:5: prefixes")
	reload("wan = { tap = 'ppp0', mtu = 1400 }\nlan = [{ iface = 'eth1' }]\nprefixes = 'fd00:2::/48'\ndomain = 'example.org'", "the domain stays as it was; restart")
	hears("fd00:2::/64")
	netlab.Eventually(t, "the new MTU", func() bool { return desk.Run("cat", "/proc/sys/net/ipv6/conf/eth0/mtu") == "1400\n" })

	ns.IP("link delete eth1")
	router.WaitFor("eth1: warning: the device is gone", netlab.Patience)
	metrics := ns.Run("curl", "-sS", "--noproxy", "*", "http://[::1]:9548/metrics")
	assert.Contains(t, metrics, `sixstack_router_link_up{link="eth1"} 0`)
	assert.Contains(t, metrics, "sixstack_router_prefixes 1")
	ns.AddVeth("eth1", desk, "eth0")
	hears("fd00:2::/64")
	assert.NoError(t, router.Stop())
}

func TestRouterOutlivesItsTAPs(t *testing.T) {
	t.Parallel()
	ns, dir := netlab.New(t), t.TempDir()
	for _, tap := range []string{"access", "wan", "lan", "desk"} {
		ns.AddTAP(tap)
	}
	ns.AddBridge("br0", "access", "wan")
	ns.AddBridge("br1", "lan", "desk")
	start := func(name, args string) *netlab.Process {
		return ns.Start(programs.Sixstack(t), append(strings.Fields(args), "--state-dir", filepath.Join(dir, name))...)
	}
	start("provider", "router --lan access --prefix 2001:db8::/48 --delegate 56")
	router := start("home", "router --wan wan --lan lan")
	router.WaitFor("lan: numbering the link", netlab.Patience)

	before := len(router.Output())
	ns.IP("link delete wan")
	ns.IP("link delete lan")
	netlab.Eventually(t, "two warnings", func() bool { return strings.Count(router.Output(), "warning: the device is gone") == 2 })
	for tap, bridge := range map[string]string{"wan": "br0", "lan": "br1"} {
		ns.AddTAP(tap)
		ns.IP("link set %s master %s", tap, bridge)
	}
	start("shelf", "host --tap desk --hostname shelf")
	router.WaitFor("to shelf.home.arpa: assigned", netlab.Patience)
	netlab.Eventually(t, "both links", func() bool { return strings.Count(router.Output()[before:], "link is up") >= 2 })
	assert.NotContains(t, router.Output(), "retiring")
	assert.NoError(t, router.Stop())
}
