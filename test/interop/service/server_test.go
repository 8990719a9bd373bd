//go:build linux

package service

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func TestTrafficReachesThePrefixOfDhcpcd(t *testing.T) {
	t.Parallel()
	const (
		command = serverFlags + " --delegate 2001:db8:100::/56,56 --install-routes --hook /etc/hook --metrics [::1]:9547"
		prefix  = "2001:db8:100::/56"
		foreign = "2001:db8:200::/56"
	)
	provider, customer := newPair(t)
	provider.script("/etc/hook", `echo "hook: $SIXSTACK_REASON $SIXSTACK_PREFIX via $SIXSTACK_NEXT_HOP on $SIXSTACK_INTERFACE for $SIXSTACK_VALID_LIFETIME"`)
	provider.IP("route add %s via fe80::99 dev down0 proto 166", foreign)
	server := provider.sixstack(command)

	customer.AddVeth("lan0", newMachine(t).Namespace, "eth0")
	customer.IP("-6 route add default via %v dev eth0", provider.LinkLocal("down0").WithZone(""))
	customer.WriteFile("/etc/dhcpcd.conf", "nodev\nnoipv6rs\nnodelay\nrelease\nduid\ninterface eth0\nia_pd 2 lan0/1/64\n")
	dhcpcd := customer.Start("dhcpcd", "--ipv6only", "--nobackground", "--debug", "--script", "/bin/true", "eth0", "lan0")
	via := " via " + customer.LinkLocal("eth0").WithZone("").String() + " on down0"
	server.WaitFor("hook: assigned "+prefix+via+` for 7\d\d\d$`, patience)
	ping := func() error {
		_, err := provider.Try("ping", "-c1", "-W1", "2001:db8:100:1::1")
		return err
	}
	netlab.Eventually(t, "traffic to the prefix", func() bool { return ping() == nil })
	require.Contains(t, provider.metrics(), `sixstack_dhcpv6_hook_runs_total{outcome="succeeded"} 1`)

	t.Log("the route outlasts the server")
	require.NoError(t, terminate(t, server))
	require.NoError(t, ping())

	t.Log("a start puts it back, as after a reboot")
	provider.IP("-6 route delete %s", prefix)
	require.Error(t, ping())
	server = provider.sixstack(command)
	netlab.Eventually(t, "traffic after a restart", func() bool { return ping() == nil })

	t.Log("a Release removes it, and no other")
	netlab.Eventually(t, "dhcpcd to release", func() bool {
		dhcpcd.Signal(syscall.SIGTERM) // It misses a signal while its script runs.
		time.Sleep(200 * time.Millisecond)
		return strings.Contains(dhcpcd.Output(), "received SIGTERM")
	})
	server.WaitFor("hook: released "+prefix+via+" for 0$", patience)
	netlab.Eventually(t, "the route to go", func() bool { return provider.IP("-6 route show %s", prefix) == "" })
	require.Contains(t, provider.IP("-6 route show"), foreign)
}

func TestAStuckHookDelaysNeitherRepliesNorTheEnd(t *testing.T) {
	t.Parallel()
	upstream, host := newPair(t)
	upstream.script("/etc/hook", "exec sleep 600")
	server := upstream.sixstack(serverFlags + " --hook /etc/hook")
	for range 2 {
		require.Contains(t, host.lease(), "2001:db8:1::100")
	}
	require.NoError(t, terminate(t, server))
	require.Contains(t, server.Output(), "the hook /etc/hook was killed")
}

func TestServerWaitsForWhatIsMissing(t *testing.T) {
	t.Parallel()
	upstream, host := newPair(t)
	upstream.WriteFile("/etc/server.toml", strings.Replace(serverFile, `"::1"`, `"2001:db8:7::1"`, 1)+`
		[[network]]
		iface = "late0"
		domain = "example.org"
		subnet = { prefix = "2001:db8:7::/64" }`)
	server := upstream.sixstack("server --config /etc/server.toml")
	server.WaitFor(`late0.*waiting.*down0`, patience)
	server.WaitFor(`waiting to serve at \[2001:db8:7::1\]:53`, patience)
	require.Contains(t, host.lease(), "2001:db8:1::100")

	late := newMachine(t)
	require.Equal(t, 2, strings.Count(server.Output(), "waiting"), "each is said once")
	upstream.AddVeth("late0", late.Namespace, "eth0")
	upstream.AddAddress("late0", "2001:db8:7::1/64")
	require.Contains(t, late.lease(), "2001:db8:7:")
	server.WaitFor(`serving at \[2001:db8:7::1\]:53 now`, patience)
	upstream.Dial("tcp", "[2001:db8:7::1]:53")
}

func TestAnEmptyPoolIsSaidWithoutTrace(t *testing.T) {
	t.Parallel()
	upstream, host := newPair(t)
	server := upstream.sixstack(serverFlags + " --quiet")
	host.launch("client --iface eth0 --dhcp stateful --addresses 2")
	server.WaitFor(`^sixstack server: .*pool`, patience)
}
