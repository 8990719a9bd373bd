package dissect

import (
	"fmt"

	"github.com/sixstack/sixstack/nd"
)

const etherTypeIPv6 = 0x86dd

func etherTypeName(t uint32) string {
	switch t {
	case 0x0800:
		return "IPv4"
	case 0x0806:
		return "ARP"
	case 0x8100, 0x88a8, 0x9100:
		return "VLAN"
	case etherTypeIPv6:
		return "IPv6"
	}
	return ""
}

func etherType(b []byte) string {
	if name := etherTypeName(number(b)); name != "" {
		return hexadecimal(b) + " (" + name + ")"
	}
	return hexadecimal(b)
}

// link reads the link's header, and reports whether IPv6 follows.
func (c *cursor) link(link Link) bool {
	var next uint32
	switch link {
	case Ethernet:
		h := c.group("Ethernet", 14)
		c.p.DstMAC = nd.MAC(h.take("Destination", 6, mac))
		c.p.SrcMAC = nd.MAC(h.take("Source", 6, mac))
		next = number(h.take("Type", 2, etherType))
	case Cooked:
		h := c.group("Linux cooked capture", 16)
		h.uint("Packet type", 2)
		h.uint("Hardware type", 2)
		h.cookedSource(h.uint("Address length", 2))
		next = number(h.take("Protocol", 2, etherType))
	case Cooked2:
		h := c.group("Linux cooked capture, version 2", 20)
		next = number(h.take("Protocol", 2, etherType))
		h.take("Reserved", 2, hexadecimal)
		h.uint("Interface index", 4)
		h.uint("Hardware type", 2)
		h.uint("Packet type", 1)
		h.cookedSource(h.uint("Address length", 1))
	case Null, Loop:
		c.take("Address family", 4, hexadecimal) // its value differs by system
		next = c.typeOfVersion()
	case Raw, RawIPv6:
		next = c.typeOfVersion()
	default:
		c.p.Title = fmt.Sprintf("link type %d", link)
		return false
	}
	for etherTypeName(next) == "VLAN" {
		h := c.group("VLAN tag", 4)
		h.show("Priority", 1, func(b []byte) string { return fmt.Sprint(b[0] >> 5) })
		h.take("VLAN", 2, func(b []byte) string { return fmt.Sprint(number(b) & 0xfff) })
		next = number(h.take("Type", 2, etherType))
	}
	if c.p.Title = etherTypeName(next); c.p.Title == "" {
		c.p.Title = "other"
	}
	return next == etherTypeIPv6
}

func (c *cursor) cookedSource(length uint32) {
	b := c.take("Source", 8, func(b []byte) string { return mac(b[:min(length, 8)]) })
	if length == 6 {
		c.p.SrcMAC = nd.MAC(b)
	}
}

// typeOfVersion serves links that leave it to the packet to say what it is.
func (c *cursor) typeOfVersion() uint32 {
	switch c.peek(0, 1) >> 4 {
	case 4:
		return 0x0800
	case 6:
		return etherTypeIPv6
	}
	return 0
}
