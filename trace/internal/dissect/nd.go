package dissect

import (
	"fmt"
	"net/netip"
	"strings"
)

func (c *cursor) routerSolicit() {
	c.take("Reserved", 4, hexadecimal)
	c.ndOptions()
}

// routerAdvert reads RFC 4861 §4.2.
func (c *cursor) routerAdvert() {
	c.uint("Hop limit for hosts", 1)
	c.show("Preference", 1, preference)
	bits := c.take("Flags", 1, flags("M: addresses by DHCPv6", "O: options by DHCPv6", "H: home agent"))[0]
	m := c.p.ICMP
	m.Managed, m.Other = bits&0x80 != 0, bits&0x40 != 0
	c.detail("M=%d O=%d", bits>>7, bits>>6&1)
	if c.seconds("Router lifetime", 2) == 0 {
		c.detail("not a default router")
	}
	c.uint("Reachable time, ms", 4)
	c.uint("Retransmission timer, ms", 4)
	c.ndOptions()
}

// preference shows the two bits of RFC 4191 §2.1.
func preference(b []byte) string { return [...]string{"medium", "high", "reserved", "low"}[b[0]>>3&3] }

func (c *cursor) neighborSolicit() {
	c.take("Reserved", 4, hexadecimal)
	c.p.ICMP.Target = c.addr("Target")
	c.detail("who has %v?", c.p.ICMP.Target)
	switch {
	case c.p.Src.IsUnspecified():
		c.p.Purpose = "checking that no other node has the address (RFC 4862 §5.4.2)"
	case !c.p.Dst.IsMulticast():
		c.p.Purpose = "checking that the neighbor is still there (RFC 4861 §7.3.3)"
	}
	c.ndOptions()
}

func (c *cursor) neighborAdvert() {
	bits := c.take("Flags", 4, flags("R: router", "S: solicited", "O: override"))[0]
	c.p.ICMP.Target = c.addr("Target")
	c.detail("%v is here", c.p.ICMP.Target)
	if bits&0x40 == 0 {
		c.p.Purpose = "announcing or defending an address (RFC 4861 §7.2.4, §7.2.6)"
	}
	c.ndOptions()
}

func (c *cursor) redirect() {
	c.take("Reserved", 4, hexadecimal)
	c.p.ICMP.Target = c.addr("Target")
	c.detail("reach %v by %v", c.addr("Destination"), c.p.ICMP.Target)
	c.ndOptions()
}

var ndOptionNames = map[int]string{
	1: "Source link-layer address", 2: "Target link-layer address", 3: "Prefix Information", 4: "Redirected header",
	5: "MTU", 7: "Advertisement interval", 8: "Home agent information", 14: "Nonce", 24: "Route Information",
	25: "Recursive DNS servers", 31: "DNS search list", 37: "Captive portal", 38: "NAT64 prefix",
}

// ndOptions reads RFC 4861 §4.6.
func (c *cursor) ndOptions() {
	for c.left() > 0 {
		kind, length := c.peek(0, 1), 8*c.peek(1, 1)
		if length == 0 {
			c.problem("an option has length zero (RFC 4861 §4.6)")
			c.remainder("Unreadable", opaque)
			return
		}
		name, known := ndOptionNames[kind]
		if !known {
			name = fmt.Sprintf("Option %d", kind)
		}
		o := c.group(name, length)
		o.uint("Type", 1)
		o.take("Length", 1, func(b []byte) string { return fmt.Sprintf("%d (%d bytes)", b[0], length) })
		o.ndOption(kind)
		o.remainder("Value", opaque)
	}
}

func (c *cursor) ndOption(kind int) {
	switch kind {
	case 1, 2:
		c.remainder("Address", mac)
	case 3:
		c.prefixInformation()
	case 5:
		c.take("Reserved", 2, hexadecimal)
		c.detail("MTU %d", c.uint("MTU", 4))
	case 24:
		c.routeInformation()
	case 25: // RFC 8106 §5.1
		c.take("Reserved", 2, hexadecimal)
		c.seconds("Lifetime", 4)
		for c.left() > 0 {
			c.detail("DNS %v", c.addr("Server"))
		}
	case 31: // RFC 8106 §5.2
		c.take("Reserved", 2, hexadecimal)
		c.seconds("Lifetime", 4)
		for c.peek(0, 1) != 0 {
			c.detail("search %s", quote(c.domain("Domain")))
		}
		c.remainder("Padding", size)
	case 37:
		c.remainder("URI", func(b []byte) string { return quote(strings.TrimRight(string(b), "\x00")) })
	}
}

// prefixInformation reads RFC 4861 §4.6.2.
func (c *cursor) prefixInformation() {
	bits := c.uint("Prefix length", 1)
	autonomous := c.take("Flags", 1, flags("L: on-link", "A: form an address", "R: router address"))[0]&0x40 != 0
	valid, preferred := c.seconds("Valid lifetime", 4), c.seconds("Preferred lifetime", 4)
	c.take("Reserved", 4, hexadecimal)
	prefix, use := c.addr("Prefix"), ""
	switch {
	case valid == 0:
		use = " withdrawn"
	case autonomous && preferred == 0:
		use = " deprecated"
	case autonomous:
		use = " for SLAAC"
	}
	c.detail("prefix %v/%d%s", prefix, bits, use)
}

// routeInformation reads RFC 4191 §2.3, whose prefix may be cut to its length.
func (c *cursor) routeInformation() {
	bits := c.uint("Prefix length", 1)
	c.take("Preference", 1, preference)
	c.seconds("Lifetime", 4)
	var prefix [16]byte
	if n := copy(prefix[:], c.rest()); n > 0 {
		c.take("Prefix", n, text(address(prefix[:])))
	}
	c.detail("route %v/%d", netip.AddrFrom16(prefix), bits)
}

// domain reads a name without compression, whose last label may be missing.
func (c *cursor) domain(field string) string {
	var labels []string
	b, n := c.rest(), 0
	for n < len(b) && b[n] != 0 {
		end := min(n+1+int(b[n]), len(b))
		labels, n = append(labels, string(b[n+1:end])), end
	}
	name := strings.Join(labels, ".")
	c.take(field, min(n+1, len(b)), text(quote(name)))
	return name
}
