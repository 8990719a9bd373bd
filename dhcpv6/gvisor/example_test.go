//go:build linux && (amd64 || arm64)

package gvisor_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/gvisor"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/test/bench/netstack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func Example() {
	link, unplug := linkWithServer() // any stack.LinkEndpoint
	defer unplug()

	requester, err := client.New(client.Config{})
	if err != nil {
		log.Fatal(err)
	}
	configs := make(chan common.Config, 2)
	dhcp := gvisor.New(requester, gvisor.Config{
		Mode:     common.Stateful, // This link has no router to set the M flag.
		OnConfig: func(_ tcpip.NICID, c common.Config) { configs <- c },
	})
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{dhcp.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{udp.NewProtocol},
	})
	defer s.Destroy()
	defer dhcp.Close(context.Background())
	if err := s.CreateNIC(1, link); err != nil {
		log.Fatal(err)
	}

	fmt.Println((<-configs).Addresses[0].Addr)
	// Output: 2001:db8::100
}

var (
	prefix = netip.MustParsePrefix("2001:db8::/64")
	leased = netip.MustParseAddr("2001:db8::100")
	mac    = net.HardwareAddr{2, 0, 0, 0, 0, 1}
)

// serveOn starts a host with a DHCPv6 server that leases one address.
func serveOn(port *vswitch.Port) (*sixstack.Host, *server.Server) {
	host, err := sixstack.Open(port, sixstack.Config{DADProbes: -1})
	if err != nil {
		log.Fatal(err)
	}
	srv, err := server.New(server.Config{
		Links: []common.Link{host.Interface("lan")}, Preference: 255,
		Networks: []server.Network{{Link: "lan", Routerless: true, Subnets: []server.Subnet{{Prefix: prefix, Pools: []server.Range{{First: leased, Last: leased}}}}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	return host, srv
}

func linkWithServer() (link stack.LinkEndpoint, unplug func()) {
	sw := vswitch.New(1)
	host, srv := serveOn(sw.Port("lan"))
	return netstack.OnDevice(sw.Port("netstack"), mac), func() {
		srv.Close()
		host.Close()
		sw.Close()
	}
}
