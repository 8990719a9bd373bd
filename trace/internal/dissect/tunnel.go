package dissect

import "net/netip"

// The protocols that wrap packets.
const (
	nextIPv4 = 4
	nextIPv6 = 41
	nextGRE  = 47
	nextESP  = 50
	nextMPLS = 137
)

// mayHide reports whether a fragment of this protocol can be part of a tunnel's
// packet, or of a message that a diagnosis needs.
func mayHide(protocol uint32) bool {
	switch protocol {
	case nextIPv4, nextIPv6, nextGRE, nextESP, nextMPLS, nextAuth, nextUDP, nextDestination:
		return true
	}
	return false
}

// outerIPv4 reads IPv4 only as far as it may lead to IPv6.
func (c *cursor) outerIPv4() layer {
	const throughProtocol = 10
	c.p.Title = "IPv4"
	if !c.p.intoTunnels || !c.has("IPv4", throughProtocol) || !mayHide(uint32(c.peek(9, 1))) {
		return nil
	}
	h := c.ipv4Header("IPv4")
	if h.offset != 0 || h.more {
		return c.unread("IPv4 fragment")
	}
	if h.payloadLen > 0 { // an offloaded packet may give no length
		c.end = min(c.end, c.at+h.payloadLen)
	}
	return c.ofTunnel(h.protocol, h.src, h.dst)
}

// tunnel looks for IPv6 inside an IPv6 packet. If there is none, the packet
// stays what it was.
func (c *cursor) tunnel(next uint32) bool {
	p := c.p
	if !p.intoTunnels || !mayHide(next) {
		return false
	}
	outer, inner := *p, *c
	p.Protocol = Other
	if inner.layers(inner.ofTunnel(next, p.Src, p.Dst)); p.Protocol != Other {
		return true
	}
	outer.Unread = p.Unread
	*p = outer
	return false
}

// ofTunnel returns what reads the payload of an IP packet, if it is a tunnel's.
func (c *cursor) ofTunnel(protocol uint32, src, dst netip.Addr) layer {
	var next layer
	switch protocol {
	case nextIPv4, nextIPv6:
		next = (*cursor).anyIP
	case nextGRE:
		next = (*cursor).gre
	case nextMPLS:
		next = (*cursor).mpls
	case nextESP:
		return c.unread("ESP")
	case nextAuth:
		return func(c *cursor) layer { return c.ofTunnel(c.authHeader(), src, dst) }
	case nextUDP:
		return c.ofUDP(src, dst)
	default:
		return nil
	}
	c.via("tunnel %v → %v", src, dst)
	c.between(src, dst)
	return next
}

// gre reads RFC 2784 §2.1, with the fields of RFC 2890 §2 and RFC 2637 §4.1.
func (c *cursor) gre() layer {
	const (
		hasChecksum, hasRouting, hasKey, hasSequence, hasAck = 0x8000, 0x4000, 0x2000, 0x1000, 0x0080
		keepalive, pptp, erspan                              = 0, 0x880b, 0x88be
	)
	set := number(c.take("GRE flags and version", 2, hexadecimal))
	protocol := number(c.take("GRE protocol", 2, etherType))
	optional := func(bit uint32, name string) uint32 {
		if set&bit == 0 {
			return 0
		}
		return number(c.take(name, 4, hexadecimal))
	}
	optional(hasChecksum, "GRE checksum")
	key := optional(hasKey, "GRE key")
	optional(hasSequence, "GRE sequence number")
	optional(hasAck, "GRE acknowledgment number")
	if key != 0 && protocol != pptp { // whose key holds a length
		c.viaLink("GRE key %d", key)
	} else {
		c.via("GRE")
	}
	switch {
	case set&hasRouting != 0:
		return c.unread("GRE with a source route")
	case protocol == keepalive, protocol == pptp && set&hasSequence == 0:
		return nil
	case protocol == erspan && set&hasSequence == 0: // type I
		return (*cursor).ethernet
	case protocol == erspan:
		c.p.AnyLink = true // a mirror may have taken the tags off
		c.take("ERSPAN", 8, opaque)
		return (*cursor).ethernet
	}
	return c.ofEtherType(protocol)
}
