package scenarios

import (
	"net/netip"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// leaseLife runs through a lease's four moments in seconds: T1, T2, and the ends
// of its preferred and valid lifetimes.
func leaseLife(l *lab) {
	link := l.link()
	machine := l.host("server", l.plug(link, "eth0"), sixstack.Config{Addresses: prefixes("2001:db8::1/64")})
	cfg := server.Config{
		Networks:  []server.Network{{Link: "eth0", Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}}}},
		Lifetimes: server.Lifetimes{Renew: 2 * time.Second, Rebind: 4 * time.Second, Preferred: 5 * time.Second, Valid: 7 * time.Second},
		Store:     new(server.MemoryStore),
	}
	dhcp := l.server(machine, cfg)
	host := l.host("host", l.plug(link, "eth0"), sixstack.Config{DHCP: stack.DHCPStateful})
	l.ready(host)
	first := address(host, nd.DHCP)
	l.await("a renewal", func() bool { return address(host, nd.DHCP).ValidUntil.After(first.ValidUntil) })

	l.say("the server stops")
	l.check(dhcp.Close())
	l.await("the address to be deprecated", func() bool { return address(host, nd.DHCP).State == nd.Deprecated })
	l.say("the address is deprecated: it still works, but new connections avoid it")
	l.await("the lease to expire", func() bool { return !address(host, nd.DHCP).Usable() })

	l.say("the server starts again, with its old store")
	l.server(machine, cfg)
	l.await("a new lease", func() bool { return address(host, nd.DHCP).Usable() })
	l.expect(address(host, nd.DHCP).Addr == first.Addr, "a returning client to get its old address")
	l.summary = whoHasWhat(namedHost{"host", "stateful DHCPv6", host})
}
