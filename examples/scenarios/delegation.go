package scenarios

import (
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// delegation follows a prefix from the provider down to a host's name. The router is a
// DHCPv6 client on one side and a server on the other, and its leases are its DNS zone.
//
//	provider --access-- router --+--cellar-- nas
//	                             +--office-- laptop
func delegation(l *lab) {
	access, cellar, office := l.link(), l.link(), l.link()
	provider := l.router("provider", sixstack.RouterConfig{
		Prefixes: prefixes("2001:db8::/48"), Domain: "example.net",
		LANs: []sixstack.LAN{{Device: l.plug(access, "access"), Delegate: 56, NoSLAAC: true}},
	})
	router := l.router("router", sixstack.RouterConfig{WAN: l.plug(access, "wan"), LANs: []sixstack.LAN{
		{Device: l.plug(cellar, "cellar"), NoSLAAC: true}, {Device: l.plug(office, "office"), DHCP: stack.DHCPOff},
	}})
	l.await("a delegated prefix", func() bool { return len(router.Prefixes()) > 0 })

	l.say("the router has %v, and the hosts are plugged in", router.Prefixes()[0].Prefix)
	nas := l.host("nas", l.plug(cellar, "eth0"), sixstack.Config{Client: client.Config{Hostname: "nas", RapidCommit: true}})
	laptop := l.host("laptop", l.plug(office, "eth0"), sixstack.Config{})
	l.await("addresses", func() bool { return address(nas, nd.DHCP).Usable() && address(laptop, nd.SLAAC).Usable() })
	leased := address(nas, nd.DHCP).Addr
	for _, a := range []netip.Addr{leased, address(laptop, nd.SLAAC).Addr} {
		l.expect(slices.ContainsFunc(router.Prefixes(), func(p common.Prefix) bool { return p.Prefix.Contains(a) }), "delegated addresses")
	}
	_, err := provider.Ping(l.ctx, leased, nil)
	l.check(err) // the provider has made a route of the lease

	l.say("the laptop asks for the address of nas, and for the name of that address")
	found, err := laptop.Resolver().LookupAddrs(l.ctx, "nas")
	l.check(err)
	l.expect(slices.Contains(found, leased), "the name to lead to the lease")
	names, err := laptop.Resolver().LookupNames(l.ctx, leased)
	l.check(err)
	l.expect(slices.Contains(names, "nas.home.arpa."), "the lease to lead to the name")
	l.summary = whoHasWhat(
		namedHost{"router", "prefix delegation", router.Host}, namedHost{"nas", "stateful DHCPv6", nas}, namedHost{"laptop", "SLAAC", laptop},
	)

	l.say("the nas shuts down, and a guest asks for it")
	l.check(nas.Close())
	guest := l.host("guest", l.plug(office, "eth0"), sixstack.Config{})
	l.ready(guest)
	_, err = guest.Resolver().LookupAddrs(l.ctx, "nas.home.arpa.")
	failure, failed := errors.AsType[*net.DNSError](err)
	l.expect(failed && failure.IsNotFound, "the name to go with the lease")
}
