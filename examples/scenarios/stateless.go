package scenarios

import (
	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// stateless has a router that sets the O flag: hosts form their own addresses,
// and ask DHCPv6 only for options. The server remembers nothing of them.
func stateless(l *lab) {
	link := l.link()
	router := l.router("router", sixstack.RouterConfig{
		Prefixes: prefixes("2001:db8:1::/64"),
		LANs:     []sixstack.LAN{{Device: l.plug(link, "lan"), DHCP: stack.DHCPStateless}},
	})
	l.ready(router.Host)

	l.say("the host is plugged in")
	host := l.host("host", l.plug(link, "eth0"), sixstack.Config{})
	l.ready(host)
	l.expect(len(host.Snapshot()[0].DHCP.DNS) > 0, "a name server from DHCPv6")
	l.expect(address(host, nd.SLAAC).Usable() && !address(host, nd.DHCP).Usable(), "an address by SLAAC alone")
	l.summary = whoHasWhat(namedHost{"host", "stateless DHCPv6", host})
}
