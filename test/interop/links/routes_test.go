//go:build linux

package links

import (
	"net/netip"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func route(prefix, via string, life time.Duration) kernel.Route {
	r := kernel.Route{Prefix: netip.MustParsePrefix(prefix), Link: "eth0", Via: netip.MustParseAddr(via)}
	if life != 0 {
		r.ValidUntil = time.Now().Add(life)
	}
	return r
}

// expectRoutes waits until the routes of protocol 166 match a pattern.
func (l *lab) expectRoutes(pattern string) {
	l.t.Helper()
	whole := regexp.MustCompile("^" + pattern + "$")
	netlab.Eventually(l.t, "the routes "+pattern, func() bool { return whole.MatchString(l.IP("-6 route show proto 166")) })
}

func (l *lab) keepRoutes(config kernel.RoutesConfig) *kernel.Routes {
	routes, err := kernel.OpenRoutes(l.watcher, config)
	require.NoError(l.t, err)
	l.t.Cleanup(func() { routes.Close() })
	return routes
}

func TestRoutesFollowTheirLeases(t *testing.T) {
	l := newLab(t)
	failures := make(chan error, 8)
	routes := l.keepRoutes(kernel.RoutesConfig{OnError: func(err error) { failures <- err }})
	routes.Set(route("2001:db8:100::/56", "fe80::1", 0))
	l.expectRoutes(`2001:db8:100::/56 via fe80::1 dev eth0 metric \d+ pref medium\s*`)
	routes.Set(route("2001:db8:100::/56", "fe80::2", time.Hour))
	l.expectRoutes(`2001:db8:100::/56 via fe80::2 dev eth0 metric \d+ expires 3\d\d\dsec.*\s*`)
	routes.Set(route("2001:db8:100::/56", "fe80::2", 50*time.Millisecond))
	l.expectRoutes("")

	relayed := route("2001:db8:200::/56", "2001:db8:7::1", time.Hour)
	routes.Set(relayed)
	require.ErrorContains(t, <-failures, "the next hop is not on the link")
	l.AddAddress("eth0", "2001:db8:7::2/64")
	l.expectRoutes(`2001:db8:200::/56 via 2001:db8:7::1 .*\s*`)
	routes.Remove(relayed.Prefix)
	l.expectRoutes("")
	require.Empty(t, failures)
}

func TestRoutesOfOthersStay(t *testing.T) {
	l := newLab(t)
	l.IP("-6 route add 2001:db8:100::/56 via fe80::99 dev eth0")
	first, other := l.keepRoutes(kernel.RoutesConfig{Owner: "a"}), l.keepRoutes(kernel.RoutesConfig{Owner: "b"})
	kept := route("2001:db8:200::/56", "fe80::1", time.Hour)
	first.Replace([]kernel.Route{route("2001:db8:100::/56", "fe80::1", time.Hour), kept})
	other.Set(route("2001:db8:100::/56", "fe80::2", time.Hour))
	require.NoError(t, first.Close())
	require.NoError(t, other.Close())
	l.expectRoutes(`(.*\n?){3}`)

	restarted := l.keepRoutes(kernel.RoutesConfig{Owner: "a"})
	kept.Via = netip.MustParseAddr("fe80::3")
	restarted.Replace([]kernel.Route{kept})
	l.expectRoutes(`2001:db8:100::/56 via fe80::2 .*\n2001:db8:200::/56 via fe80::3 .*\s*`)
	require.Contains(t, l.IP("-6 route"), "2001:db8:100::/56 via fe80::99")
}

func TestRoutesReturnWithTheirInterface(t *testing.T) {
	l := newLab(t)
	l.keepRoutes(kernel.RoutesConfig{}).Set(route("2001:db8:100::/56", "fe80::1", time.Hour))
	for _, m := range mishaps {
		t.Log(m.name)
		m.do(l)
		m.undo(l)
		l.expectRoutes(`2001:db8:100::/56 via fe80::1 dev eth0 .*\s*`)
	}
}
