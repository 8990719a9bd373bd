package relay_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/relay"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

// leases is a listener that passes on each address.
type leases chan netip.Addr

func (leases) ConfigFailed(string, error) {}

func (l leases) Configured(_ string, config common.Config) {
	for _, a := range config.Addresses {
		l <- a.Addr
	}
}

// A client on the office network gets a lease from a server on the backbone.
func Example() {
	// Any common.Link will do, such as kernel.OpenLink's.
	var office, backbone linktest.Network
	serverAddr := netip.MustParseAddr("2001:db8::547")

	r, err := relay.New(relay.Config{
		Down:    []relay.Downstream{{Link: office.Attach("eth1", netip.MustParseAddr("2001:db8:1::1"))}},
		Up:      backbone.Attach("eth0", netip.MustParseAddr("2001:db8::1")),
		Servers: []netip.Addr{serverAddr},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer r.Close()

	// The server knows the office by the relay's address there.
	subnet := netip.MustParsePrefix("2001:db8:1::/64")
	srv, err := server.New(server.Config{
		Links:       []common.Link{backbone.Attach("eth0", serverAddr)},
		Networks:    []server.Network{{Subnets: []server.Subnet{{Prefix: subnet}}}},
		RapidCommit: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()

	c, err := client.New(client.Config{RapidCommit: true})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = c.Stop(context.Background()) }()
	got := make(leases, 1)
	c.RequestConfig(office.Attach("eth0"), common.Stateful, got)

	fmt.Println("leased an address in", netip.PrefixFrom(<-got, 64).Masked())
	// Output: leased an address in 2001:db8:1::/64
}
