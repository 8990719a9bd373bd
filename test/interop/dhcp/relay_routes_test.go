//go:build linux

package dhcp

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

const routingRelay = `version = 1
	up = "up"
	server = "2001:db8:2::2"
	install-routes = true
	metrics = "[::1]:9547"
	`

// customerLab has dhcpcd behind our relay, which is its router, and Kea above.
type customerLab struct {
	edge, customer, top machine
	relay, dhcpcd       *netlab.Process
}

func newCustomerLab(t *testing.T, validSeconds int) customerLab {
	t.Parallel()
	edge := newLink(t)
	l := customerLab{edge: edge, customer: edge.plug("v0"), top: edge.above(2)}
	edge.Sysctl("net/ipv6/conf/all/forwarding", "1")
	edge.IP("-6 route add 2001:db8:100::/48 via fe80::99 dev br0 proto 166")
	l.top.IP("-6 route add 2001:db8:100::/48 via 2001:db8:2::1")
	l.top.StartKea(fmt.Sprintf(`{"Dhcp6": {
		"interfaces-config": {"interfaces": ["down/2001:db8:2::2"]}, "renew-timer": 2, "rebind-timer": 3,
		"preferred-lifetime": %d, "valid-lifetime": %[1]d,
		"subnet6": [{"id": 1, "subnet": "2001:db8:1::/64", "pools": [{"pool": "2001:db8:1::100/128"}],
			"pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 56, "delegated-len": 56}]}]}}`, validSeconds))
	edge.WriteFile(configPath, routingRelay+`down = "br0"`)
	l.relay = edge.sixstack("relay --config " + configPath)
	l.dhcpcd = startDhcpcd(l.customer, "ia_pd 2")
	l.dhcpcd.WaitFor(`^new_dhcp6_ia_pd1_prefix1=2001:db8:100::$`, patience)
	l.customer.AddAddress("lo", "2001:db8:100:7::1/128")
	l.customer.IP("-6 route add default via %v dev eth0", edge.LinkLocal("br0"))
	l.expectRoute(true)
	return l
}

func (l customerLab) expectRoute(there bool) {
	l.edge.t.Helper()
	netlab.Eventually(l.edge.t, fmt.Sprint("the route being there: ", there), func() bool {
		return strings.Contains(l.edge.IP("-6 route"), "2001:db8:100::/56") == there
	})
	require.Contains(l.edge.t, l.edge.IP("-6 route"), "2001:db8:100::/48 via fe80::99", "it is not the relay's")
}

func (l customerLab) reachPrefix() {
	l.edge.t.Helper()
	l.top.Run("ping", "-n", "-c", "1", "-w", "30", "2001:db8:100:7::1")
}

func TestTrafficReachesDhcpcdBehindOurRelay(t *testing.T) {
	l := newCustomerLab(t, 600)
	l.reachPrefix()
	require.Contains(t, l.edge.metrics(), "sixstack_dhcpv6_relay_delegations 1\n")

	l.edge.WriteFile(configPath, routingRelay+`down = ["br0", "later"]`)
	l.relay.Signal(syscall.SIGHUP)
	waitForAll(t, l.relay, "reloaded: relaying from br0, later", `there is no interface "later"`)
	l.reachPrefix()

	t.Log("The route outlasts the relay. After a reboot it comes from the file, since no server is asked.")
	require.NoError(t, l.relay.Stop())
	l.reachPrefix()
	require.Contains(t, l.edge.Run(l.edge.command, "relay", "--list-routes", "--state-dir", "/var/lib/sixstack"), "br0: 2001:db8:100::/56 via fe80::")
	l.edge.IP("-6 route del 2001:db8:100::/56")
	cutOff := l.edge.sixstack("relay --down br0 --up nowhere --install-routes")
	l.expectRoute(true)
	l.reachPrefix()
	require.NoError(t, cutOff.Stop())

	l.edge.sixstack("relay --config "+configPath).WaitFor("routing 2001:db8:100::/56", patience)
	otherClients()["dhcpcd"].release(l.customer, l.dhcpcd)
	l.expectRoute(false)
}

func TestRelaysRouteEndsWithTheLease(t *testing.T) {
	l := newCustomerLab(t, 5)
	l.dhcpcd.Kill()
	l.relay.WaitFor("no longer routing 2001:db8:100::/56", patience)
	l.expectRoute(false)
}
