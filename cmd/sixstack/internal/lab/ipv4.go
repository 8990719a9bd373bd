package lab

import (
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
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

	ipv6, ipv4 := l.addCable("ipv6", far.Uplink), l.addCable("ipv4", far.Cable)
	l.provider.ends = append(l.provider.ends, end{far.Uplink.Info().Name, ipv6})
	gateway.ends = []end{{"ipv6", ipv6}, {"ipv4", ipv4}}
	server.ends = []end{{far.Cable.Info().Name, ipv4}}
	gateway.facts = func(n *Node) { n.addGateway(far) }
	l.nodes = append(l.nodes, gateway, server)
	return l.serveFiles(server)
}

// addGateway shows a binding as a lease, since it lends a client a port of the
// gateway's address. The newest come first.
func (s *Node) addGateway(far *scenarios.IPv4) {
	s.Addresses = append(s.Addresses, Address{"ipv4", far.Shared, nd.Static, nd.Preferred, Forever, Forever})
	for _, b := range slices.Backward(far.Bindings()) {
		life := common.Lifetimes{PreferredUntil: b.Expires, ValidUntil: b.Expires}
		s.addLease(netip.PrefixFrom(far.Shared, far.Shared.BitLen()), b.Client.String(), b.Lent(), life)
	}
}
