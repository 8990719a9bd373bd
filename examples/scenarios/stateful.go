package scenarios

import (
	"slices"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
)

// stateful has a router that sets the M flag and allows no SLAAC, so the host
// leases its address: Solicit, Advertise, Request, Reply.
func stateful(l *lab) {
	link := l.link()
	router := l.router("router", sixstack.RouterConfig{
		Prefixes: prefixes("2001:db8:1::/64"),
		LANs:     []sixstack.LAN{{Device: l.plug(link, "lan"), NoSLAAC: true}},
	})
	l.ready(router.Host)

	l.say("the host is plugged in")
	host := l.host("host", l.plug(link, "eth0"), sixstack.Config{Client: client.Config{Hostname: "desk"}})
	l.ready(host)
	leases := slices.Collect(router.Leases())
	l.expect(len(leases) == 1 && leases[0].Prefix.Addr() == address(host, nd.DHCP).Addr, "both ends to know the lease")
	l.summary = whoHasWhat(namedHost{"host", "stateful DHCPv6", host})

	l.say("the host shuts down")
	l.check(host.Close())
	l.expect(len(slices.Collect(router.Leases())) == 0, "the lease to be given back")
}
