package scenarios

import (
	"net/netip"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/relay"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// relayed puts the server where the host's multicast cannot reach:
//
//	host --office-- relay --backbone-- server
//
// The server picks the subnet by the address that the relay has in the office.
func relayed(l *lab) {
	office, backbone := l.link(), l.link()
	subnet := netip.MustParsePrefix("2001:db8:1::/64")
	middle := l.host("relay", l.plug(backbone, "up"), sixstack.Config{Addresses: prefixes("2001:db8::2/64")})
	down, err := middle.AddInterface(l.plug(office, "down"), stack.InterfaceConfig{Addresses: prefixes("2001:db8:1::1/64")})
	l.check(err)
	machine := l.host("server", l.plug(backbone, "eth0"), sixstack.Config{Addresses: prefixes("2001:db8::1/64")})

	l.server(machine, server.Config{Networks: []server.Network{{Subnets: []server.Subnet{{Prefix: subnet}}}}})
	agent, err := relay.New(relay.Config{
		Down: []relay.Downstream{{Link: down}}, Up: middle.Interface("up"), Servers: []netip.Addr{netip.MustParseAddr("2001:db8::1")},
	})
	l.check(err)
	defer agent.Close()
	l.ready(machine)

	l.say("the host is plugged in")
	host := l.host("host", l.plug(office, "eth0"), sixstack.Config{DHCP: stack.DHCPStateful})
	l.ready(host)
	l.expect(subnet.Contains(address(host, nd.DHCP).Addr), "an address of the office's subnet")
	l.summary = whoHasWhat(namedHost{"host", "relayed DHCPv6", host})
}
