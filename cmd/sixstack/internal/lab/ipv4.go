package lab

import (
	"net/netip"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/examples/scenarios"
	"github.com/sixstack/sixstack/nd"
)

// nat64Prefix is outside every prefix that the provider takes in turn.
func nat64Prefix() netip.Prefix { return netip.MustParsePrefix("2001:db8:64::/96") }

// startIPv4 gives the provider what the demo's scenario nat64 has:
//
//	provider --ipv6-- nat64 --ipv4-- legacy
func (l *Lab) startIPv4() error {
	gateway := &node{name: "nat64", kind: KindRouter, lane: l.recorder.Node("nat64"), close: func() error { return nil }}
	server := &node{name: "legacy", kind: KindServer, lane: l.recorder.Node("legacy")}
	far, err := scenarios.AddIPv4(l.provider.router, "legacy.example.net", gateway.lane, sixstack.Config{Seed: l.nextSeed(), Tracer: server.lane})
	if err != nil {
		return err
	}
	server.host, server.close = far.Server, far.Close

	mtu := far.Cable.Info().MTU
	ipv6 := &link{Link: Link{Name: "ipv6", Delay: 1, MTU: ethernetMTU}, maxMTU: ethernetMTU}
	ipv4 := &link{Link: Link{Name: "ipv4", Delay: 1, MTU: mtu}, maxMTU: mtu, rate: lanRate}
	l.links = append(l.links, ipv6, ipv4)
	cable := &cable{link: ipv4, port: far.Cable, plugged: true}
	cable.impair()
	l.provider.ends = append(l.provider.ends, end{"nat64", fixedCable(ipv6)})
	gateway.ends = []end{{"ipv6", fixedCable(ipv6)}, {"ipv4", cable}}
	server.ends = []end{{far.Cable.Info().Name, cable}}

	// The gateway has no stack to ask, and none of this changes.
	gateway.facts = func(n *Node) {
		n.Addresses = append(n.Addresses, Address{"ipv4", netip.MustParseAddr("192.0.2.1"), nd.Static, nd.Preferred, Forever, Forever})
	}
	l.nodes = append(l.nodes, gateway, server)
	return l.serveFiles(server)
}
