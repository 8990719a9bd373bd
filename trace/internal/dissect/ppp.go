package dissect

import "fmt"

const pppControl = "PPP control"

// pppoe reads a session's header (RFC 2516 §4).
func (c *cursor) pppoe() layer {
	h := c.group("PPPoE", 6)
	h.take("Version and type", 1, hexadecimal)
	if code := h.uint("Code", 1); code != 0 {
		return c.without(pppControl)
	}
	c.viaNetwork("PPPoE session %d", h.uint("Session", 2))
	c.between(c.p.SrcMAC, c.p.DstMAC)
	h.uint("Length", 2)
	return (*cursor).ppp
}

// hdlc reads the address and control bytes, which PPP may leave out (RFC 1662
// §3.2). After Cisco's comes an EtherType.
func (c *cursor) hdlc() layer {
	const allStations, ciscoUnicast, ciscoBroadcast = 0xff03, 0x0f00, 0x8f00
	switch c.peek(0, 2) {
	case allStations:
		c.take("HDLC address and control", 2, hexadecimal)
	case ciscoUnicast, ciscoBroadcast:
		c.take("HDLC address and control", 2, hexadecimal)
		return c.ofEtherType(number(c.take("Type", 2, etherType)))
	}
	return (*cursor).ppp
}

// ppp reads the protocol, whose last byte is the odd one (RFC 1661 §2, §6.5).
func (c *cursor) ppp() layer {
	const firstControlProtocol = 0x8000
	protocol := number(c.take("PPP protocol", 2-c.peek(0, 1)&1, hexadecimal))
	switch protocol {
	case 0x57: // RFC 5072 §2
		return (*cursor).ipv6
	case 0x21:
		return (*cursor).outerIPv4
	case 0x281, 0x283:
		return (*cursor).mpls
	case 0x53, 0x55, 0xfb, 0xfd:
		return c.unread("compressed or encrypted PPP")
	}
	if protocol >= firstControlProtocol {
		return c.without(pppControl)
	}
	return c.unread(fmt.Sprintf("PPP protocol %#04x", protocol))
}
