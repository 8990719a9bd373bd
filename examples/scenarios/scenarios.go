// Package scenarios holds the networks of "sixstack demo". Each is one short
// function in a file of its own, and uses only sixstack's public API, with the
// conveniences of lab.go. Change one and run it:
//
//	go run ./cmd/sixstack demo slaac --html slaac.html
//
// For a new one, copy a file and add a line to [All].
package scenarios

// Scenario is a network, a story that happens on it, and a check of the outcome.
type Scenario struct {
	Name    string
	Summary string
	// Protocols are those that the story is about, as package trace names them.
	// With none, it is told by its main events alone.
	Protocols []string

	play func(*lab)
}

// All returns the scenarios. The first is the default.
func All() []Scenario {
	nd, dhcp := []string{"nd"}, []string{"dhcpv6"}
	return []Scenario{
		{"home", "a provider, a home router and three hosts, from power-on to a web page", nil, home},
		{"slaac", "a host forms its own address from a router's prefix", []string{"nd", "icmpv6"}, slaac},
		{"duplicate-address", "two hosts want one address", nd, duplicateAddress},
		{"stateless", "an address by SLAAC, and name servers by DHCPv6", append(nd, dhcp...), stateless},
		{"stateful", "a host leases an address, and gives it back", append(nd, dhcp...), stateful},
		{"lease-life", "a lease is renewed, outlives its server, and expires", dhcp, leaseLife},
		{"relay", "a relay carries DHCPv6 to a server on another link", dhcp, relayed},
		{"renumber", "the provider changes the prefix, and a home follows", nil, renumber},
		{"routerless", "hosts reach each other with no router (not standard)", []string{"dhcpv6", "icmpv6"}, routerless},
		{"path-mtu", "a large packet meets a narrow link", []string{"icmpv6", "ipv6"}, pathMTU},
		{"unreachable", "a router falls silent, and a host finds out and turns to another", []string{"nd", "icmpv6"}, unreachableNeighbor},
		{"delegation", "a router leases a prefix, numbers two links, and names its hosts", []string{"dhcpv6", "dns"}, delegation},
		{"nat64", "a host with only IPv6 reaches a server with only IPv4", []string{"icmpv6", "ipv4", "tcp"}, throughNAT64},
		{"tcp-loss", "CUBIC and BBR find their pace on a link that loses packets", []string{"tcp"}, tcpLoss},
	}
}
