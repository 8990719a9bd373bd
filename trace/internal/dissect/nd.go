package dissect

import (
	"fmt"
	"strings"
)

func (c *cursor) routerSolicit() {
	c.take("Reserved", 4, hexadecimal)
	c.ndOptions()
}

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
	5: "MTU", 7: "Advertisement interval", 8: "Home agent information", 14: "Nonce", 21: "Provisioning domain",
	24: "Route Information", 25: "Recursive DNS servers", 26: "More flags", 31: "DNS search list", 37: "Captive portal",
	38: "NAT64 prefix", 144: "Encrypted DNS",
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
	default:
		c.advertOption(kind)
	}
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
