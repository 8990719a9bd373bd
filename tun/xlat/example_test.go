package xlat_test

import (
	"fmt"
	"net"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/xlat"
)

// An IPv4 ping is answered by code that knows only IPv6.
func Example() {
	request := tun.FrameOf([]byte{
		0x45, 0, 0, 28, 0, 0, 0, 0, 64, 1, 0xf6, 0xdd, 192, 0, 2, 1, 192, 0, 2, 2,
		8, 0, 0xf7, 0xf7, 0, 7, 0, 1,
	})
	defer request.Release()
	if err := xlat.ToIPv6(request); err != nil {
		fmt.Println(err)
		return
	}
	h, m := ipv6.Header(request.Bytes()), icmpv6.Message(request.Bytes()[ipv6.HeaderLen:])
	fmt.Println("ICMPv6 type", m.Type(), "from", h.Src())

	reply := icmpv6.New(icmpv6.EchoReply, 0, m.Word(), m.Body()).Frame(h.Dst(), h.Src())
	defer reply.Release()
	fields := ipv6.Fields{Protocol: ipv6.ProtoICMP, HopLimit: 64}
	ipv6.Header(reply.Prepend(ipv6.HeaderLen)).Encode(h.Dst(), h.Src(), fields, len(m))
	if err := xlat.ToIPv4(reply, 1); err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println("ICMPv4 type", reply.Bytes()[20], "to", net.IP(reply.Bytes()[16:20]))
	// Output:
	// ICMPv6 type 128 from ::ffff:192.0.2.1
	// ICMPv4 type 0 to 192.0.2.1
}
