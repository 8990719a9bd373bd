package scenarios

import (
	"net/netip"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/nd"
)

// routerless shows Dibbler's option 251. A leased address says nothing of who
// its neighbors are; only a router does. Here the server adds a prefix length.
func routerless(l *lab) {
	link := l.link()
	machine := l.host("server", l.plug(link, "eth0"), sixstack.Config{Addresses: prefixes("2001:db8::1/64")})
	l.server(machine, server.Config{Networks: []server.Network{{
		Link: "eth0", Routerless: true, Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}},
	}}})
	cfg := sixstack.Config{Client: client.Config{Routerless: true, RapidCommit: true}}
	a, b := l.host("a", l.plug(link, "eth0"), cfg), l.host("b", l.plug(link, "eth0"), cfg)
	l.ready(a, b)

	l.say("a pings b, though neither has heard a router")
	_, err := a.Ping(l.ctx, address(b, nd.DHCP).Addr, nil)
	l.check(err)
	l.summary = whoHasWhat(namedHost{"a", "DHCPv6", a}, namedHost{"b", "DHCPv6", b})
}
