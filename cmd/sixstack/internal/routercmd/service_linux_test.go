package routercmd_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestMain(m *testing.M) { programs.Main(m) }

func TestRouterWaitsReloadsAndReports(t *testing.T) {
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
