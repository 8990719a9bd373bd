package dissect

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/sixstack/sixstack/nd"
)

// ofLink returns what reads a link's frames.
func (c *cursor) ofLink(link Link) layer {
	switch link {
	case Ethernet:
		return (*cursor).ethernet
	case Cooked:
		return (*cursor).cooked
	case Cooked2:
		return (*cursor).cooked2
	case Null, Loop:
		return (*cursor).loopback
	case Raw, RawIPv6, rawIPv4, rawOfMostSystems, rawOfOpenBSD:
		return (*cursor).anyIP
	case linkPPP, linkPPPInHDLC, linkCiscoHDLC:
		return (*cursor).hdlc
	case linkPPPWithDirection:
		c.take("Direction", 1, decimal)
		return (*cursor).hdlc
	case linkPPPoE:
		return (*cursor).pppoe
	case linkWiFi:
		return (*cursor).wifi
	case linkRadiotap:
		return (*cursor).radiotap
	case linkPrism, linkAVS:
		return (*cursor).prism
	case linkPPI:
		return (*cursor).ppi
	}
	return c.unread(fmt.Sprintf("link type %d", link))
}

// minEtherType is the least that is a type, and not a length (IEEE 802.3).
const minEtherType = 0x600

func etherTypeName(t uint32) string {
	switch t {
	case 0x0800:
		return "IPv4"
	case 0x0806:
		return "ARP"
	case 0x6558:
		return "Ethernet"
	case 0x8100, 0x88a8, 0x9100:
		return "VLAN"
	case 0x86dd:
		return "IPv6"
	case 0x880b:
		return "PPP"
	case 0x8847, 0x8848:
		return "MPLS"
	case 0x8863:
		return "PPPoE discovery"
	case 0x8864:
		return "PPPoE"
	case 0x88e5:
		return "MACsec"
	}
	return ""
}

// housekeeping lists the types that carry no packets for anybody.
var housekeeping = map[uint32]string{
	0x0842: "Wake-on-LAN", 0x22ea: "stream reservation", 0x6002: "DEC remote console", 0x8035: "RARP", 0x80f3: "AppleTalk ARP",
	0x8808: "flow control", 0x8809: "link aggregation", 0x887b: "HomePlug", 0x888e: "802.1X", 0x8899: "Realtek loop detection",
	0x88cc: "LLDP", 0x88d9: "LLTD", 0x88e1: "HomePlug AV", 0x88f5: "MVRP", 0x88f7: "PTP", 0x8902: "connectivity checks",
	0x890d: "802.11 management", 0x8912: "powerline management", 0x893a: "IEEE 1905", 0x9000: "loop test",
}

func etherType(b []byte) string {
	if name := cmp.Or(etherTypeName(number(b)), housekeeping[number(b)]); name != "" {
		return hexadecimal(b) + " (" + name + ")"
	}
	return hexadecimal(b)
}

func (c *cursor) ofEtherType(t uint32) layer {
	switch name := etherTypeName(t); name {
	case "IPv6":
		return (*cursor).ipv6
	case "IPv4":
		return (*cursor).outerIPv4
	case "Ethernet":
		return (*cursor).ethernet
	case "VLAN":
		return (*cursor).vlan
	case "PPP":
		return (*cursor).hdlc
	case "PPPoE":
		return (*cursor).pppoe
	case "MPLS":
		return (*cursor).mpls
	case "ARP":
		return c.without(name)
	case "PPPoE discovery":
		return c.without(pppControl)
	case "MACsec":
		return c.unread(name)
	}
	if t < minEtherType || housekeeping[t] != "" {
		return c.without("other")
	}
	return c.unread(fmt.Sprintf("EtherType %#04x", t))
}

// typeOrLength reads the field that ends an Ethernet header or a tag.
func (c *cursor) typeOrLength() layer {
	t := number(c.take("Type", 2, etherType))
	if t > 0 && t < minEtherType {
		return (*cursor).llc
	}
	return c.ofEtherType(t)
}

func (c *cursor) ethernet() layer {
	h := c.group("Ethernet", 14)
	c.p.DstMAC = nd.MAC(h.take("Destination", 6, mac))
	c.p.SrcMAC = nd.MAC(h.take("Source", 6, mac))
	return h.typeOrLength()
}

func (c *cursor) vlan() layer {
	h := c.group("VLAN tag", 4)
	h.show("Priority", 1, func(b []byte) string { return fmt.Sprint(b[0] >> 5) })
	// A tag for VLAN 0 only gives a priority.
	if id := number(h.take("VLAN", 2, func(b []byte) string { return fmt.Sprint(number(b) & 0xfff) })) & 0xfff; id != 0 {
		c.viaNetwork("VLAN %d", id)
	}
	return h.typeOrLength()
}

// llc reads IEEE 802.2, whose SNAP form holds an EtherType (RFC 1042).
func (c *cursor) llc() layer {
	const snap, bridgeTunnel = 0xaaaa03, 0xf8
	if !c.has("LLC", 3) || c.peek(0, 3) != snap {
		return c.without("other")
	}
	h := c.group("LLC and SNAP", 8)
	h.take("Service access points and control", 3, hexadecimal)
	if owner := number(h.take("Organization", 3, hexadecimal)); owner != 0 && owner != bridgeTunnel {
		return c.without("other")
	}
	return c.ofEtherType(number(h.take("Type", 2, etherType)))
}

func (c *cursor) cooked() layer {
	c.p.AnyLink = true
	h := c.group("Linux cooked capture", 16)
	h.uint("Packet type", 2)
	hardware := h.uint("Hardware type", 2)
	h.cookedSource(h.uint("Address length", 2))
	return c.ofCooked(hardware, number(h.take("Protocol", 2, etherType)))
}

func (c *cursor) cooked2() layer {
	h := c.group("Linux cooked capture, version 2", 20)
	protocol := number(h.take("Protocol", 2, etherType))
	h.take("Reserved", 2, hexadecimal)
	c.onLink(strconv.Itoa(int(h.uint("Interface index", 4))))
	hardware := h.uint("Hardware type", 2)
	h.uint("Packet type", 1)
	h.cookedSource(h.uint("Address length", 1))
	return c.ofCooked(hardware, protocol)
}

func (c *cursor) cookedSource(length uint32) {
	b := c.take("Source", 8, func(b []byte) string { return mac(b[:min(length, 8)]) })
	if length == 6 {
		c.p.SrcMAC = nd.MAC(b)
	}
}

// ofCooked goes by Linux's ARPHRD_ and ETH_P_ numbers.
func (c *cursor) ofCooked(hardware, protocol uint32) layer {
	const wifi, prism, radiotap, netlink, llc = 801, 802, 803, 824, 4
	switch {
	case hardware == wifi:
		return (*cursor).wifi
	case hardware == prism:
		return (*cursor).prism
	case hardware == radiotap:
		return (*cursor).radiotap
	case hardware == netlink:
		return c.without("other")
	case protocol == llc:
		return (*cursor).llc
	}
	return c.ofEtherType(protocol)
}

func (c *cursor) loopback() layer {
	c.take("Address family", 4, hexadecimal) // its value differs by system
	return (*cursor).anyIP
}

// anyIP serves links that leave it to the packet to say what it is.
func (c *cursor) anyIP() layer {
	switch version := c.peek(0, 1) >> 4; {
	case !c.has("IP", 1):
		return nil
	case version == 4:
		return (*cursor).outerIPv4
	case version == 6:
		return (*cursor).ipv6
	}
	return c.unread("unknown IP version")
}

// mpls reads one label (RFC 3032 §2.1). Only the routers know what is under the
// last, so that is guessed from how it begins (RFC 4385 §2).
func (c *cursor) mpls() layer {
	word := number(c.take("MPLS label", 4, func(b []byte) string { return fmt.Sprint(number(b) >> 12) }))
	if bottom := word&0x100 != 0; !bottom {
		return (*cursor).mpls
	}
	c.viaLink("MPLS label %d", word>>12)
	ethernetWithIPv6 := c.peek(12, 3)>>4 == 0x86dd6
	switch first := c.peek(0, 1) >> 4; {
	case !c.has("MPLS", 4):
		return nil
	case ethernetWithIPv6 && !c.isIPv6():
		return (*cursor).ethernet
	case first == 4 || first == 6:
		return (*cursor).anyIP
	case first == 0:
		c.take("Control word", 4, hexadecimal)
		return (*cursor).ethernet
	}
	return c.unread("unknown MPLS payload")
}

// isIPv6 reports whether what is left is exactly one IPv6 packet.
func (c *cursor) isIPv6() bool { return c.peek(0, 1)>>4 == 6 && 40+c.peek(4, 2) == c.left() }
