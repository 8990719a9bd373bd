package ipv6_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// A packet is cut to fit a link, and put together again.
func Example() {
	const size = 3000
	packet := make(ipv6.Header, ipv6.HeaderLen+size)
	packet.Encode(netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2"), ipv6.Fields{Protocol: ipv6.ProtoUDP, HopLimit: 64}, size)

	r := ipv6.Reassembler{Abandoned: func(reason error, _ *ipv6.Packet) { log.Print(reason) }}
	for frame := range ipv6.Fragment(packet, ipv6.MinMTU, 1) {
		fmt.Println("a fragment of", frame.Len(), "bytes")
		p, err := ipv6.Parse(frame, "eth0")
		if err == nil {
			err = p.Walk() // stops at the fragment header
		}
		var whole *tun.Frame
		if err == nil {
			whole, err = r.Add(time.Now(), &p)
		}
		if err != nil {
			log.Fatal(err)
		}
		if whole != nil {
			fmt.Println("a payload of", ipv6.Header(whole.Bytes()).PayloadLen(), "bytes")
			whole.Release()
		}
		frame.Release()
	}
	// Output:
	// a fragment of 1280 bytes
	// a fragment of 1280 bytes
	// a fragment of 584 bytes
	// a payload of 3000 bytes
}

func ExampleSelectSource() {
	ours := []ipv6.Source{
		{Addr: netip.MustParseAddr("fe80::1")},
		{Addr: netip.MustParseAddr("fd00::1")},
		{Addr: netip.MustParseAddr("2001:db8:1::1"), Deprecated: true},
		{Addr: netip.MustParseAddr("2001:db8:2::1")},
	}
	for _, dst := range []string{"ff02::2", "fd00:1::9", "2001:db8:1::9"} {
		source, _ := ipv6.SelectSource(ours, netip.MustParseAddr(dst))
		fmt.Println(source.Addr, "to", dst)
	}
	// Output:
	// fe80::1 to ff02::2
	// fd00::1 to fd00:1::9
	// 2001:db8:2::1 to 2001:db8:1::9
}
