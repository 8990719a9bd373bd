package scenarios

import (
	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// slaac needs no server: the router names a prefix, and the host makes up the
// rest of its address.
func slaac(l *lab) {
	link := l.link()
	router := l.router("router", sixstack.RouterConfig{
		Prefixes: prefixes("2001:db8:1::/64"),
		LANs:     []sixstack.LAN{{Device: l.plug(link, "lan"), DHCP: stack.DHCPOff}},
	})
	l.ready(router.Host)

	l.say("the host is plugged in")
	host := l.host("host", l.plug(link, "eth0"), sixstack.Config{})
	l.ready(host)

	l.say("the router pings the new address")
	_, err := router.Ping(l.ctx, address(host, nd.SLAAC).Addr, nil)
	l.check(err)
	l.summary = whoHasWhat(namedHost{"host", "SLAAC", host})
}
