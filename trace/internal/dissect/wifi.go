package dissect

import (
	"math/bits"

	"github.com/sixstack/sixstack/nd"
)

// maxSubframes is more than the largest A-MSDU can hold of the smallest IPv6 packets.
const maxSubframes = 192

// peekLittle16 is like peek, for a little-endian number of two bytes.
func (c *cursor) peekLittle16(skip int) int { return int(bits.ReverseBytes16(uint16(c.peek(skip, 2)))) }

// radioHeader passes over what a driver tells of the reception.
func (c *cursor) radioHeader(name string, length int) *cursor {
	const shortest = 8
	if c.has(name, shortest) && length < shortest {
		c.problem("its %s header has length %d", name, length)
	}
	return c.group(name, max(length, shortest))
}

// radiotap needs only the Flags field, which follows the bitmaps and the time.
func (c *cursor) radiotap() layer {
	const (
		hasTime, hasFlags, anotherBitmap = 0x01, 0x02, 0x80
		padded, badChecksum              = 0x20, 0x40
	)
	h := c.radioHeader("Radiotap", c.peekLittle16(2))
	present, at := h.peek(4, 1), 8
	for h.peek(at-1, 1)&anotherBitmap != 0 {
		at += 4
	}
	if present&hasTime != 0 {
		at = (at+7)&^7 + 8
	}
	if present&hasFlags == 0 {
		return (*cursor).wifi
	}
	set := h.peek(at, 1)
	if set&badChecksum != 0 {
		return c.unread(damaged)
	}
	return func(c *cursor) layer { return c.wifiFrame(set&padded != 0) }
}

// prism reads Prism's header or AVS's, since drivers give either under one link type.
func (c *cursor) prism() layer {
	const avsMagic = 0x802110
	if c.peek(0, 3) == avsMagic {
		c.radioHeader("AVS", c.peek(6, 2))
	} else { // in the byte order of the machine that captured
		c.radioHeader("Prism", max(c.peekLittle16(4), c.peek(6, 2)))
	}
	return (*cursor).wifi
}

func (c *cursor) ppi() layer {
	return c.ofLink(Link(c.radioHeader("PPI", c.peekLittle16(2)).peekLittle16(4)))
}

// The bits of 802.11's frame control, as one big-endian number.
const (
	wifiKind, wifiData = 0x0f00, 0x0800 // the version and the type
	wifiQoS, wifiEmpty = 0x8000, 0x4000 // of the subtype

	wifiToDS, wifiFromDS, wifiMoreFragments, wifiProtected, wifiOrder = 0x01, 0x02, 0x04, 0x40, 0x80
)

func (c *cursor) wifi() layer { return c.wifiFrame(false) }

// wifiFrame reads a data frame of IEEE 802.11. A checksum at its end does no
// harm, since IP has a length of its own.
func (c *cursor) wifiFrame(padded bool) layer {
	const aggregate = 0x80 // of the QoS field's first byte
	control := c.peek(0, 2)
	switch {
	case !c.has("802.11", 2), control&wifiKind != wifiData, control&wifiEmpty != 0:
		return c.without("802.11 without data")
	case control&wifiProtected != 0:
		return c.unread("encrypted 802.11")
	case control&wifiMoreFragments != 0, c.peek(22, 1)&0xf != 0:
		return c.unread("802.11 fragment")
	}
	h := c.group("802.11", wifiHeaderLen(control, padded))
	h.take("Frame control", 2, hexadecimal)
	h.take("Duration", 2, hexadecimal)
	h.wifiAddresses(control)
	next := (*cursor).llc
	if control&wifiQoS != 0 && h.take("QoS control", 2, hexadecimal)[0]&aggregate != 0 {
		next = (*cursor).subframe
	}
	h.remainder("HT control or padding", opaque)
	return next
}

func wifiHeaderLen(control int, padded bool) int {
	n := 24
	if control&wifiToDS != 0 && control&wifiFromDS != 0 {
		n += 6
	}
	if control&wifiQoS != 0 {
		if n += 2; control&wifiOrder != 0 {
			n += 4
		}
	}
	if padded {
		n = (n + 3) &^ 3
	}
	return n
}

// wifiAddresses finds the two ends and the network among three or four addresses.
func (c *cursor) wifiAddresses(control int) {
	field := func(name string) nd.MAC { return nd.MAC(c.take(name, 6, mac)) }
	receiver, transmitter, third := field("Receiver"), field("Transmitter"), field("Third address")
	c.take("Sequence control", 2, hexadecimal)
	var network nd.MAC
	switch p := c.p; control & (wifiToDS | wifiFromDS) {
	case 0:
		p.DstMAC, p.SrcMAC, network = receiver, transmitter, third
	case wifiToDS:
		network, p.SrcMAC, p.DstMAC = receiver, transmitter, third
	case wifiFromDS:
		p.DstMAC, network, p.SrcMAC = receiver, transmitter, third
	default:
		p.DstMAC, p.SrcMAC = third, field("Fourth address")
		c.between(receiver, transmitter)
		return
	}
	c.onLink(network.String())
}

// subframe reads the one part of an A-MSDU that this Packet is for.
func (c *cursor) subframe() layer {
	const header, checksumLen = 14, 4
	padded := func() int { return (header + c.peek(12, 2) + 3) &^ 3 }
	if c.p.subframe == maxSubframes {
		return c.unread("oversized A-MSDU")
	}
	for range c.p.subframe {
		c.at += padded() // the Packet before found that more follows
	}
	c.p.Aggregate, c.p.moreSubframes = true, c.left() > padded()+checksumLen
	h := c.group("A-MSDU subframe", header)
	c.p.DstMAC = nd.MAC(h.take("Destination", 6, mac))
	c.p.SrcMAC = nd.MAC(h.take("Source", 6, mac))
	c.end = min(c.end, c.at+int(h.uint("Length", 2)))
	return (*cursor).llc
}
