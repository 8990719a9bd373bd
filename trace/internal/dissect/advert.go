package dissect

import (
	"net/netip"
	"strings"
	"time"
)

// maxPrefixes is how many of one advertisement's prefixes are kept as facts.
const maxPrefixes = 32

// Advert holds the facts of a Router Advertisement beyond its M and O flags.
// Zero means that the router leaves a value open.
type Advert struct {
	HopLimit, MTU                uint32
	Lifetime, Reachable, Retrans time.Duration
	Prefixes                     []Prefix
}

// Prefix holds the facts of a Prefix Information option.
type Prefix struct {
	Prefix           netip.Prefix
	Autonomous       bool
	Preferred, Valid time.Duration
}

// routerAdvert reads RFC 4861 §4.2.
func (c *cursor) routerAdvert() {
	m, a := c.p.ICMP, &c.p.ICMP.Advert
	a.HopLimit = c.uint("Hop limit for hosts", 1)
	c.show("Preference", 1, preference)
	bits := c.take("Flags", 1, flags("M: addresses by DHCPv6", "O: options by DHCPv6", "H: home agent"))[0]
	m.Managed, m.Other = bits&0x80 != 0, bits&0x40 != 0
	c.detail("M=%d O=%d", bits>>7, bits>>6&1)
	if a.Lifetime = c.seconds("Router lifetime", 2); a.Lifetime == 0 {
		c.detail("not a default router")
	}
	a.Reachable = c.milliseconds("Reachable time, ms")
	a.Retrans = c.milliseconds("Retransmission timer, ms")
	c.ndOptions()
}

func (c *cursor) milliseconds(name string) time.Duration {
	return time.Duration(c.uint(name, 4)) * time.Millisecond
}

// preference shows the two bits of RFC 4191 §2.1.
func preference(b []byte) string { return [...]string{"medium", "high", "reserved", "low"}[b[0]>>3&3] }

// withdrawn reads an option's lifetime, and returns what to say if it is zero.
func (c *cursor) withdrawn() string {
	if c.seconds("Lifetime", 4) == 0 {
		return " withdrawn"
	}
	return ""
}

// advertOption reads the options that routers send. One that it does not know
// is still mentioned.
func (c *cursor) advertOption(kind int) {
	switch kind {
	case 3:
		c.prefixInformation()
	case 5:
		c.take("Reserved", 2, hexadecimal)
		c.p.ICMP.Advert.MTU = c.uint("MTU", 4)
		c.detail("MTU %d", c.p.ICMP.Advert.MTU)
	case 7: // RFC 6275 §7.3
		c.take("Reserved", 2, hexadecimal)
		c.detail("advertises at least every %s", Lifetime(c.milliseconds("Interval, ms")))
	case 8: // RFC 6275 §7.4
		c.take("Reserved", 2, hexadecimal)
		c.uint("Preference", 2)
		c.detail("home agent for %s", Lifetime(c.seconds("Lifetime", 2)))
	case 21: // RFC 8801 §3.1
		c.take("Flags and delay", 2, flags("H: more by HTTP", "L: DHCPv4 belongs to it", "R: an advertisement's header follows"))
		c.uint("Sequence number", 2)
		c.detail("provisioning domain %s", quote(c.domain("Name")))
	case 24:
		c.routeInformation()
	case 25: // RFC 8106 §5.1
		c.take("Reserved", 2, hexadecimal)
		for state := c.withdrawn(); c.left() > 0; {
			c.detail("DNS %v%s", c.addr("Server"), state)
		}
	case 31: // RFC 8106 §5.2
		c.take("Reserved", 2, hexadecimal)
		for state := c.withdrawn(); c.peek(0, 1) != 0; {
			c.detail("search %s%s", quote(c.domain("Domain")), state)
		}
		c.remainder("Padding", size)
	case 37: // RFC 8910 §2.3
		uri := quote(strings.TrimRight(string(c.rest()), "\x00"))
		c.remainder("URI", text(uri))
		c.detail("captive portal %s", uri)
	case 38:
		c.pref64()
	case 144:
		c.encryptedDNS()
	default:
		if c.p.ICMP.Type == RouterAdvert {
			c.detail("option %d", kind)
		}
	}
}

// prefixInformation reads RFC 4861 §4.6.2, with the P flag of RFC 9762.
func (c *cursor) prefixInformation() {
	bits := c.uint("Prefix length", 1)
	set := c.take("Flags", 1, flags("L: on-link", "A: form an address", "R: router address", "P: delegation is preferred"))[0]
	p := Prefix{Autonomous: set&0x40 != 0, Valid: c.seconds("Valid lifetime", 4), Preferred: c.seconds("Preferred lifetime", 4)}
	c.take("Reserved", 4, hexadecimal)
	addr, use := c.addr("Prefix"), ""
	switch wantsPD := set&0x10 != 0; {
	case p.Valid == 0:
		use = " withdrawn"
	case p.Autonomous && p.Preferred == 0:
		use = " deprecated"
	case p.Autonomous && wantsPD:
		use = " for SLAAC or, better, PD"
	case p.Autonomous:
		use = " for SLAAC"
	case wantsPD:
		use = " with PD preferred"
	}
	c.detail("prefix %v/%d%s", addr, bits, use)
	p.Prefix = netip.PrefixFrom(addr, int(bits)).Masked()
	if a := &c.p.ICMP.Advert; p.Prefix.IsValid() && len(a.Prefixes) < maxPrefixes {
		a.Prefixes = append(a.Prefixes, p)
	}
}

// routeInformation reads RFC 4191 §2.3.
func (c *cursor) routeInformation() {
	bits := c.uint("Prefix length", 1)
	c.take("Preference", 1, preference)
	state := c.withdrawn()
	c.detail("route %v/%d%s", c.shortPrefix(), bits, state)
}

// shortPrefix reads an address whose trailing zeros may be left off.
func (c *cursor) shortPrefix() netip.Addr {
	var prefix [16]byte
	if n := copy(prefix[:], c.rest()); n > 0 {
		c.take("Prefix", n, text(address(prefix[:])))
	}
	return netip.AddrFrom16(prefix)
}

// pref64 reads RFC 8781 §4.
func (c *cursor) pref64() {
	const valueLen, unit = 14, 8 * time.Second
	lengths := [...]int{96, 64, 56, 48, 40, 32}
	valid, code := time.Duration(c.peek(0, 2)>>3)*unit, c.peek(0, 2)&7
	if c.left() != valueLen || code >= len(lengths) {
		c.detail("a NAT64 prefix that hosts must ignore")
		return
	}
	c.show("Lifetime", 2, text(Lifetime(valid)))
	c.take("Prefix length", 2, text(Count(lengths[code], "bit")))
	state := "for " + Lifetime(valid)
	if valid == 0 {
		state = "withdrawn"
	}
	c.detail("NAT64 prefix %v/%d %s", c.shortPrefix(), lengths[code], state)
}

// encryptedDNS reads RFC 9463 §6.1. The addresses may be left out.
func (c *cursor) encryptedDNS() {
	c.uint("Service priority", 2)
	state := c.withdrawn()
	server := quote(c.group("Resolver", int(c.uint("Name length", 2))).domain("Name"))
	if c.peek(0, 2) > 0 {
		list := c.group("Addresses", int(c.uint("Address length", 2)))
		for server += " at " + list.addr("Server").String(); list.left() > 0; {
			list.addr("Server")
		}
	}
	c.detail("encrypted DNS %s%s", server, state)
}
