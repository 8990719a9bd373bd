package server_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

type ignore struct{}

func (ignore) Configured(string, common.Config) {}
func (ignore) ConfigFailed(string, error)       {}

func Example() {
	var network linktest.Network
	link := network.Attach("eth0") // Any common.Link will do, such as kernel.OpenLink's.

	events := make(chan server.Event, 2)
	only := netip.MustParseAddr("2001:db8::100")
	srv, err := server.New(server.Config{
		Links: []common.Link{link},
		Networks: []server.Network{{
			Link: link.Name(), Domain: "example.org",
			Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64"), Pools: []server.Range{{First: only, Last: only}}}},
		}},
		RapidCommit: true,
		OnEvent:     func(e server.Event) { events <- e },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()

	c, err := client.New(client.Config{Hostname: "printer", RapidCommit: true})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = c.Stop(context.Background()) }()
	c.RequestConfig(network.Attach("eth0"), common.Stateful, ignore{})

	e := <-events
	fmt.Println(e.Kind, e.Lease.Prefix.Addr(), e.Lease.Name)
	// Output: assigned 2001:db8::100 printer.example.org
}
