package trace_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"os"
	"strings"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// Two hosts on a switch in memory share a recorder, and one pings the other.
func Example() {
	var narration strings.Builder
	rec, err := trace.New(trace.Config{Narration: &narration, Protocols: []string{"icmpv6"}})
	if err != nil {
		log.Fatal(err)
	}
	link := vswitch.New(1)
	open := func(name, address string) *sixstack.Host {
		host, err := sixstack.Open(link.Port("eth0", vswitch.AllMulticast()), sixstack.Config{
			Addresses: []netip.Prefix{netip.MustParsePrefix(address)}, DADProbes: -1, Tracer: rec.Node(name),
		})
		if err != nil {
			log.Fatal(err)
		}
		return host
	}
	laptop, printer := open("laptop", "2001:db8::1/64"), open("printer", "2001:db8::2/64")
	defer laptop.Close()
	defer printer.Close()

	if _, err := laptop.Ping(context.Background(), netip.MustParseAddr("2001:db8::2"), []byte("hello")); err != nil {
		log.Fatal(err)
	}
	if err := rec.Close(); err != nil {
		log.Fatal(err)
	}
	for line := range strings.Lines(narration.String()) {
		fmt.Println(strings.Join(strings.Fields(line)[1:], " ")) // without its time
	}
	// Output:
	// laptop link is up
	// printer link is up
	// icmpv6 laptop → printer Echo Request: 5 bytes — the program sent a ping (RFC 4443 §4.1)
	// icmpv6 printer → laptop Echo Reply: 5 bytes — answering a ping (RFC 4443 §4.2)
}

func ExampleExplain() {
	capture, err := os.Open("testdata/no-router.pcap")
	if err != nil {
		log.Fatal(err)
	}
	defer capture.Close()
	if err := trace.Explain(capture, trace.Config{Narration: os.Stdout}); err != nil {
		log.Fatal(err)
	}
	// Output:
	//       0.000 nd     #1 fe80::1 → all routers  Router Solicitation — asking routers to describe the link (RFC 4861 §6.3.7)
	//       4.000 nd     #2 fe80::1 → all routers  Router Solicitation — asking routers to describe the link (RFC 4861 §6.3.7)
	//
	// Read 2 packets.
	// Diagnosis: No router answered: no advertisement follows 2 Router Solicitations (RFC 4861 §6.3.7). See packet 1.
	//   Check that a router on this link sends advertisements, and that no switch or firewall drops them.
}
