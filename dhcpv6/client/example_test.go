package client_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

// inbox is the smallest listener. A stack would assign the addresses.
type inbox chan common.Config

func (in inbox) Configured(_ string, config common.Config) { in <- config }
func (inbox) ConfigFailed(link string, err error)          { log.Print(link, ": ", err) }

func Example() {
	link := linkWithServer() // Any common.Link will do.

	c, err := client.New(client.Config{RapidCommit: true})
	if err != nil {
		log.Fatal(err)
	}
	configs := make(inbox, 2)
	c.RequestConfig(link, common.Stateful, configs)
	config := <-configs
	fmt.Println(config.Addresses[0].Addr, config.Search)

	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if err := c.Stop(ctx); err != nil { // This releases the lease.
		log.Fatal(err)
	}
	// Output: 2001:db8::10 [example.org]
}

// linkWithServer returns a link on which every message gets the same lease.
func linkWithServer() common.Link {
	network := new(linktest.Network)
	network.SetFilter(func(p linktest.Packet) bool {
		m, _ := dhcpv6.Parse(p.Data)
		ia, _ := dhcpv6.Get[dhcpv6.IA](m.Options)
		ia.Options = dhcpv6.Options{dhcpv6.IAAddress{Addr: netip.MustParseAddr("2001:db8::10"), Preferred: 3600, Valid: 7200}}
		reply, _ := dhcpv6.Message{Type: dhcpv6.Reply, ID: m.ID, Options: dhcpv6.Options{
			dhcpv6.ClientID(m.Options.ClientID()), dhcpv6.ServerID(dhcpv6.NewDUIDEN(32473, []byte{1})),
			dhcpv6.RapidCommit{}, ia, dhcpv6.DomainSearch{"example.org"},
		}}.Append(nil)
		network.Inject(linktest.Packet{From: netip.MustParseAddrPort("[fe80::99]:547"), To: p.From, Data: reply})
		return false
	})
	return network.Attach("eth0")
}

// BenchmarkIdleClient reports the heap and stack that a bound client keeps,
// with its in-memory link.
func BenchmarkIdleClient(b *testing.B) {
	const count = 10000
	inUse := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc + stats.StackInuse)
	}
	for b.Loop() {
		configs, clients := make(inbox, count), make([]*client.Client, count)
		before := inUse()
		for i := range clients {
			var err error
			if clients[i], err = client.New(client.Config{RapidCommit: true, KeepLease: true}); err != nil {
				b.Fatal(err)
			}
			clients[i].RequestConfig(linkWithServer(), common.Stateful, configs)
		}
		for range count {
			<-configs
		}
		b.ReportMetric((inUse()-before)/count, "B/client")
		for _, c := range clients {
			if err := c.Stop(b.Context()); err != nil {
				b.Fatal(err)
			}
		}
	}
}
