package router

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
)

func TestTheHomeFollowsTheProvidersNAT64(t *testing.T) {
	virtual(t, nil, func(n *network) {
		first, second, own := netip.MustParsePrefix("64:ff9b::/96"), netip.MustParsePrefix("2001:db8:64::/48"), netip.MustParsePrefix("fd64::/96")
		cable := n.lan.Port("eth0")
		laptop := n.hostOn(cable, "laptop", sixstack.Config{})
		announce := func(p netip.Prefix) {
			n.providerConfig.NAT64 = p
			require.NoError(n, n.provider.Reload(n.providerConfig))
		}
		hears := func(want ...netip.Prefix) {
			n.Helper()
			time.Sleep(15 * time.Second)
			require.Equal(n, want, laptop.Snapshot()[0].NAT64)
		}
		hears()
		announce(first)
		hears(first)
		require.Equal(n, []netip.Prefix{first}, n.provider.NAT64(n.Context()))
		time.Sleep(5 * time.Hour)
		hears(first)

		cable.SetCable(false) // a host that is away hears of the change later
		announce(second)
		time.Sleep(20 * time.Minute)
		cable.SetCable(true)
		hears(second)

		n.wan.SetCable(false)
		hears()
		n.wan.SetCable(true)
		hears(second)

		announce(own) // unique local, so the firewall would refuse packets to it
		hears()
		announce(first)
		n.homeConfig.NAT64 = own
		n.reload()
		hears(own)
		require.Equal(n, []netip.Prefix{own}, n.home.NAT64(n.Context()), "for the router's own dials")
		n.homeConfig.NAT64 = netip.Prefix{}
		n.reload()
		hears(first)
		require.Equal(n, []netip.Prefix{first}, n.home.NAT64(n.Context()))
		require.Empty(n, n.warnings())
	})
}
