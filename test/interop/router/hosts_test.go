package router

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun/vswitch"
)

var nas = sixstack.StaticHost{MAC: net.HardwareAddr{2, 0, 0, 0, 0, 0x10}, Address: netip.MustParseAddr("::10"), Name: "nas"}

func withNAS(n *network) { n.homeConfig.LANs[0].Hosts = []sixstack.StaticHost{nas} }

// nasConfig has a DUID that does not give the MAC address away.
func nasConfig(id byte) sixstack.Config {
	return sixstack.Config{MAC: nas.MAC, Client: client.Config{DUID: dhcpv6.NewDUIDEN(32473, []byte{id}), NoReconfigure: true}}
}

// requireIsNAS checks a host's lease and name under each of the router's prefixes.
func (n *network) requireIsNAS(h *sixstack.Host) {
	n.Helper()
	var want []netip.Addr
	for _, p := range n.home.Prefixes() {
		want = append(want, netip.MustParseAddr(p.Prefix.Addr().String()+"10"))
		require.Equal(n, want[len(want)-1], addresses(h, p.Prefix)[nd.DHCP].Addr)
	}
	found, err := n.host(n.guests, "", sixstack.Config{}).Resolver().LookupAddrs(n.Context(), "nas")
	require.NoError(n, err)
	assert.ElementsMatch(n, want, found)
}

func TestStaticLeaseFollowsTheMACThroughANetboot(t *testing.T) {
	virtual(t, withNAS, func(n *network) {
		for stage := range byte(3) {
			port := n.lan.Port("eth0")
			n.requireIsNAS(n.hostOn(port, "", nasConfig(stage)))
			port.Impair(vswitch.Impairment{Loss: 1})
		}
	})
}

func TestStaticLeaseOutlastsTheNeighborCache(t *testing.T) {
	for name, address := range map[string]netip.Addr{"an address": nas.Address, "only a name": {}} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(n *network) { withNAS(n); n.homeConfig.LANs[0].Hosts[0].Address = address }, func(n *network) {
				h := n.host(n.lan, "other", nasConfig(0))
				before := addresses(h, oldBlock)[nd.DHCP].Addr
				time.Sleep(time.Minute)
				n.homeConfig.LANs[0].Device.(*vswitch.Port).SetCable(false) // no last advertisement
				require.NoError(n, n.home.Close())
				n.startHome()
				time.Sleep(30 * time.Minute) // past T1
				assert.Equal(n, before, addresses(h, oldBlock)[nd.DHCP].Addr)
				found, _ := h.Resolver().LookupAddrs(n.Context(), "nas")
				assert.Equal(n, []netip.Addr{before}, found)
			})
		})
	}
}

func TestStaticLeaseHoldsUnderEveryPrefix(t *testing.T) {
	virtual(t, func(n *network) {
		withNAS(n)
		n.homeConfig.Prefixes = []netip.Prefix{netip.MustParsePrefix("fd00:1::/48")}
	}, func(n *network) {
		h := n.host(n.lan, "", nasConfig(0))
		n.requireIsNAS(h)
		time.Sleep(time.Hour)
		n.requireIsNAS(h)
	})
}
