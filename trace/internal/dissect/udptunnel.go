package dissect

import "net/netip"

const (
	udpHeaderLen = 8

	portL2TP       = 1701
	portGTPU       = 2152
	portTeredo     = 3544
	portIPsec      = 4500
	portVXLAN      = 4789
	portGeneve     = 6081
	portLinuxVXLAN = 8472
	portWireGuard  = 51820
)

// ofUDP reads a UDP header if a tunnel's follows. Any program may use any port,
// so the payload's first bytes must fit too.
func (c *cursor) ofUDP(src, dst netip.Addr) layer {
	if !c.has("UDP", udpHeaderLen) {
		return nil
	}
	from, to, length := c.peek(0, 2), c.peek(2, 2), c.peek(4, 2)-udpHeaderLen
	uses := func(port int) bool { return from == port || to == port }
	body := *c
	body.at += udpHeaderLen
	// begins also holds where the capture left those bytes off.
	begins := func(mask, want int) bool {
		mayFit := body.left() < 4 || body.peek(0, 4)>>16&mask == want
		return length >= 8 && mayFit
	}
	var next layer
	switch toVXLAN := to == portVXLAN || to == portLinuxVXLAN; {
	case toVXLAN && begins(0x7f00, 0x0800):
		next = (*cursor).vxlan
	case to == portGeneve && begins(0xc03f, 0):
		next = (*cursor).geneve
	case to == portGTPU && begins(0xf0ff, 0x30ff):
		next = (*cursor).gtpu
	case uses(portL2TP) && begins(0xb40f, 0x0002):
		c.between(src, dst)
		next = (*cursor).l2tp
	case src.Is4() && body.isTeredo(uses(portTeredo), length):
		c.between(src, dst)
		next = (*cursor).teredo
	case uses(portIPsec) && length >= 8 && body.peek(0, 4) != 0: // zeros mark IKE (RFC 3948 §2.2)
		return c.unread("ESP")
	case uses(portWireGuard) && begins(0xffff, 0x0400):
		return c.unread("WireGuard")
	default:
		return nil
	}
	h := c.group("UDP", udpHeaderLen)
	h.uint("Source port", 2)
	h.uint("Destination port", 2)
	h.uint("Length", 2)
	h.take("Checksum", 2, hexadecimal)
	return next
}

// vxlan reads RFC 7348 §5. The VNI is the link, whichever two ends it joins here.
func (c *cursor) vxlan() layer {
	h := c.group("VXLAN", 8)
	h.take("Flags", 4, hexadecimal)
	c.viaNetwork("VXLAN %d", h.uint("Network identifier", 3))
	h.take("Reserved", 1, hexadecimal)
	return (*cursor).ethernet
}

// geneve reads RFC 8926 §3.4.
func (c *cursor) geneve() layer {
	h := c.group("Geneve", 8+4*(c.peek(0, 1)&0x3f))
	h.take("Version, length and flags", 2, hexadecimal)
	protocol := number(h.take("Protocol", 2, etherType))
	c.viaNetwork("Geneve %d", h.uint("Network identifier", 3))
	h.remainder("Options", opaque)
	return c.ofEtherType(protocol)
}

// gtpu reads the header of a user's packet (3GPP TS 29.281 §5).
func (c *cursor) gtpu() layer {
	const hasExtension, hasOptionalFields = 0x04, 0x07
	h := c.group("GTP-U", 8)
	set := h.take("Flags", 1, hexadecimal)[0]
	h.uint("Message type", 1)
	h.uint("Length", 2)
	c.viaLink("GTP-U tunnel %d", h.uint("Tunnel endpoint", 4))
	if set&hasOptionalFields == 0 {
		return (*cursor).anyIP
	}
	if next := c.take("GTP-U sequence and next extension", 4, opaque)[3]; next != 0 && set&hasExtension != 0 {
		return (*cursor).gtpExtension
	}
	return (*cursor).anyIP
}

func (c *cursor) gtpExtension() layer {
	b := c.take("GTP-U extension", 4*max(c.peek(0, 1), 1), opaque)
	if next := b[len(b)-1]; next != 0 {
		return (*cursor).gtpExtension
	}
	return (*cursor).anyIP
}

// l2tp reads the header of a data message (RFC 2661 §3.1).
func (c *cursor) l2tp() layer {
	const hasLength, hasSequence, hasOffset = 0x4000, 0x0800, 0x0200
	set := number(c.take("L2TP flags and version", 2, hexadecimal))
	if set&hasLength != 0 {
		c.uint("L2TP length", 2)
	}
	c.viaLink("L2TP session %d/%d", c.uint("L2TP tunnel", 2), c.uint("L2TP session", 2))
	if set&hasSequence != 0 {
		c.take("L2TP sequence numbers", 4, hexadecimal)
	}
	if set&hasOffset != 0 {
		c.take("L2TP offset", 2+c.peek(0, 2), size)
	}
	return (*cursor).hdlc
}

// The indications that may precede Teredo's packet (RFC 4380 §5.1.1).
const teredoOrigin, teredoAuthentication = 0, 1

// isTeredo goes by the server's port, or else by a Teredo address, since clients
// and relays use any port.
func (c *cursor) isTeredo(withServer bool, length int) bool {
	const prefix = 0x20010000 // RFC 4380 §2.6
	whole := c.peek(0, 1)>>4 == 6 && 40+c.peek(4, 2) == length
	if withServer {
		cut := length >= 40 && c.left() < 6
		indicated := length > 40 && c.peek(0, 2) <= teredoAuthentication
		return whole || cut || indicated
	}
	hasTeredoEnd := c.peek(8, 4) == prefix || c.peek(24, 4) == prefix
	return whole && hasTeredoEnd
}

func (c *cursor) teredo() layer {
	c.via("Teredo")
	if c.peek(0, 2) == teredoAuthentication {
		c.take("Teredo authentication", 13+c.peek(2, 1)+c.peek(3, 1), opaque)
	}
	if c.peek(0, 2) == teredoOrigin {
		c.take("Teredo origin", 8, opaque)
	}
	return (*cursor).ipv6
}
