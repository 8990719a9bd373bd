package scenarios

import (
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// throughNAT64 lets a host with only IPv6 reach a server with only IPv4. The provider
// advertises its translator's prefix, and the home router passes that on.
//
//	host --lan-- router --access-- provider --IPv6-- nat64 --IPv4-- legacy
func throughNAT64(l *lab) {
	prefix := netip.MustParsePrefix("2001:db8:64::/96")
	access, lan := l.link(), l.link()
	host := l.host("host", l.plug(lan, "eth0"), sixstack.Config{})
	l.router("router", sixstack.RouterConfig{
		WAN: l.plug(access, "wan"), LANs: []sixstack.LAN{{Device: l.plug(lan, "lan"), DHCP: stack.DHCPOff}},
		Config: sixstack.Config{Client: client.Config{RapidCommit: true}},
	})
	provider := l.router("provider", sixstack.RouterConfig{
		Prefixes: prefixes("2001:db8::/48"), Domain: "example.net", Config: sixstack.Config{NAT64: prefix},
		LANs: []sixstack.LAN{{Device: l.plug(access, "access"), Delegate: 56, NoSLAAC: true}},
	})
	translator := l.recorder.Node("nat64")
	var server sixstack.Config
	l.watch("legacy", &server)
	far, err := AddIPv4(provider, "legacy.example.net", translator, server)
	l.check(err)
	l.closers = append(l.closers, far)
	l.await("an address", func() bool { return address(host, nd.SLAAC).Usable() })
	l.ready(host)

	l.say("the host has heard of a NAT64 at %v, and pings %s", host.NAT64(l.ctx), legacyAddr)
	_, err = host.Ping(l.ctx, netip.MustParseAddr(legacyAddr), nil)
	l.check(err)

	l.say("the host fetches http://%s/", legacyAddr)
	_, greeting := l.fetch(host, "http://"+legacyAddr+"/")
	l.expect(greeting == "Hello, "+gatewayAddr, "the server to see the gateway's address")
	l.summary = fmt.Sprintf("The host is %v, but the server says %q.\n", address(host, nd.SLAAC).Addr, greeting)
}
