package router

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/test/interop/router/provider"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// lease returns the prefixes that a client gets, which hears of no change before T1.
func (n *network) lease(link *vswitch.Switch, count int) (all []netip.Prefix) {
	h := n.host(link, "", sixstack.Config{Client: client.Config{Prefixes: count, NoReconfigure: true}})
	for _, p := range h.Snapshot()[0].DHCP.Prefixes {
		all = append(all, p.Prefix)
	}
	return all
}

// routedBelow returns what the home router sends to routers on its first LAN.
func (n *network) routedBelow() (all []netip.Prefix) {
	for _, route := range n.home.Interface("lan").State().Routes {
		if route.Router.IsValid() {
			all = append(all, route.Prefix)
		}
	}
	return all
}

func TestLANsShareWhatIsFree(t *testing.T) {
	for name, c := range map[string]struct{ bits, each int }{"/62": {62, 1}, "/60": {60, 7}} {
		t.Run(name, func(t *testing.T) {
			onLine(t, provider.Habits{Bits: c.bits}, func(l *line) {
				assert.Len(l, l.lease(l.lan, 10), c.each)
				assert.Len(l, l.lease(l.guests, 10), c.each)
			})
		})
	}
}

func TestLeaseLosesItsRouteToANewLAN(t *testing.T) {
	onLine(t, provider.Habits{Bits: 62, Excludes: true}, func(l *line) {
		l.homeConfig.LANs[1].NoDelegation = true
		l.reload()
		leased := l.lease(l.lan, 1)
		require.Len(l, leased, 1)
		require.Equal(l, leased, l.routedBelow())
		l.homeConfig.LANs = append(l.homeConfig.LANs, sixstack.LAN{Device: vswitch.New(5).Port("attic")})
		l.reload()
		assert.Empty(l, l.routedBelow())
	})
}

func TestLeaseHasARouteOnlyWhileThePrefixIsOurs(t *testing.T) {
	virtual(t, func(n *network) {
		n.homeConfig.Prefixes, n.homeConfig.LANs[0].Delegate = []netip.Prefix{netip.MustParsePrefix("fd00:1::/48")}, 52
	}, func(n *network) {
		leased, own := n.lease(n.lan, 1), n.home.Prefixes()[0]
		require.Len(n, leased, 1)
		require.NoError(n, n.home.SetPrefixes())
		assert.Empty(n, n.routedBelow())
		require.NoError(n, n.home.SetPrefixes(own))
		assert.Equal(n, leased, n.routedBelow())
	})
}

func TestLANsReachEachOtherWithoutADefaultRoute(t *testing.T) {
	onLine(t, provider.Habits{Bits: 64}, func(l *line) {
		other := l.subnet(l.hosts[1])
		l.wan.SetCable(false)
		time.Sleep(time.Minute)
		assert.NoError(l, reach(l.hosts[0], "tcp", "guest:7"))

		l.isp.Renumber()
		l.wan.SetCable(true)
		time.Sleep(time.Minute)
		assert.False(l, slices.ContainsFunc(l.hosts[0].Snapshot()[0].Routes, func(r ipv6.Route) bool { return r.Prefix == other }))
	})
}

func TestLANKeepsItsNumberThroughALongOutage(t *testing.T) {
	onLine(t, provider.Habits{}, func(l *line) {
		before := l.subnet(l.hosts[1])
		l.homeConfig.LANs = l.homeConfig.LANs[1:]
		l.reload()
		l.wan.SetCable(false)
		time.Sleep(2*time.Hour + 10*time.Minute)
		require.Empty(l, l.home.Prefixes())
		l.wan.SetCable(true)
		time.Sleep(time.Minute)
		assert.Equal(l, before, l.subnet(l.hosts[1]))
	})
}

func TestStaticGatewayDoesNotHideWhatIsOnLinkUpstream(t *testing.T) {
	onLine(t, provider.Habits{Bits: 62, UsesFirst64: true}, func(l *line) {
		l.homeConfig.Gateway = l.isp.Gateway()
		for _, name := range []string{"attic", "cellar"} { // so that one LAN goes without
			l.homeConfig.LANs = append(l.homeConfig.LANs, sixstack.LAN{Device: vswitch.New(5).Port(name)})
		}
		l.reload()
		require.NoError(l, l.home.Attach(l.access.Port("wan")))
		time.Sleep(time.Minute)
		l.mu.Lock()
		defer l.mu.Unlock()
		assert.NotContains(l, l.events, sixstack.SubnetEvent{Prefix: netip.MustParsePrefix("2001:db8:1::/64")})
	})
}
