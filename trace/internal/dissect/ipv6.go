package dissect

import (
	"fmt"

	"github.com/sixstack/sixstack/internal/checksum"
)

// The values of Next Header.
const (
	nextHopByHop    = 0
	nextTCP         = 6
	nextUDP         = 17
	nextRouting     = 43
	nextFragment    = 44
	nextAuth        = 51
	nextICMP        = 58
	nextDestination = 60
)

var nextHeaderNames = map[uint32]string{
	nextHopByHop: "Hop-by-Hop Options", nextIPv4: "IPv4", nextTCP: "TCP", nextUDP: "UDP", nextIPv6: "IPv6",
	nextRouting: "Routing", nextFragment: "Fragment", nextGRE: "GRE", nextESP: "ESP", nextAuth: "Authentication Header",
	nextICMP: "ICMPv6", 59: "No Next Header", nextDestination: "Destination Options", 89: "OSPF", 112: "VRRP", 132: "SCTP",
}

func (c *cursor) nextHeader() uint32 {
	return number(c.take("Next header", 1, named(func(n uint32) string { return nextHeaderNames[n] })))
}

// header reads the fixed header (RFC 8200 §3).
func (c *cursor) header() (next uint32, length int, facts Packet) {
	c.show("Version", 1, func(b []byte) string { return fmt.Sprint(b[0] >> 4) })
	c.show("Traffic class", 2, func(b []byte) string { return fmt.Sprintf("%#02x", number(b)>>4&0xff) })
	c.at = min(c.at+1, c.end)
	c.take("Flow label", 3, func(b []byte) string { return fmt.Sprintf("%#05x", number(b)&0xfffff) })
	length = int(c.uint("Payload length", 2))
	next = c.nextHeader()
	facts.HopLimit = uint8(c.uint("Hop limit", 1))
	facts.Src, facts.Dst = c.addr("Source"), c.addr("Destination")
	return next, length, facts
}

// payload is the part of a packet behind the extension headers.
type payload struct {
	*cursor
	// missing counts the bytes that the capture left off.
	missing int
	// size is that of the whole IPv6 packet.
	size int
	// summed is set if the checksum can be checked from this frame alone.
	summed bool
}

func (c *cursor) ipv6() layer {
	p := c.p
	c.name(IPv6, "IPv6", "")
	p.cut = c.left() < 40
	c.ipv6Packet()
	lacksItsEnd := p.cut && p.needsItsEnd()
	if incomplete := p.Problem != "" || lacksItsEnd; incomplete && p.Unread == "" {
		p.Unread = p.damage()
	}
	return nil
}

// needsItsEnd reports whether a message says something with its last bytes.
func (p *Packet) needsItsEnd() bool {
	errorWithoutQuote := p.ICMP != nil && p.ICMP.Type < EchoRequest && !p.ICMP.To.IsValid()
	return p.Protocol == ND || p.Protocol == MLD || p.Protocol == DHCPv6 || errorWithoutQuote
}

func (c *cursor) ipv6Packet() {
	if version := c.peek(0, 1) >> 4; version != 6 && c.left() > 0 {
		c.problem("its version is %d", version)
	}
	next, length, facts := c.group("IPv6", 40).header()
	c.p.Src, c.p.Dst, c.p.HopLimit = facts.Src, facts.Dst, facts.HopLimit
	if c.p.Problem != "" {
		return
	}
	mayLackLength := next == nextTCP || next == nextHopByHop // offloaded, or a jumbogram (RFC 2675 §2)
	if length == 0 && mayLackLength {
		length = c.left()
	}
	c.end = min(c.end, c.at+length)
	body := payload{cursor: c, missing: length - c.left(), size: 40 + length, summed: length == c.left()}
	c.p.cut = body.missing > 0
	for c.p.Problem == "" {
		switch next {
		case nextHopByHop, nextDestination:
			next = c.optionsHeader(nextHeaderNames[next])
		case nextRouting:
			next, body.summed = c.routingHeader(), false
		case nextAuth:
			next = c.authHeader()
		case nextFragment:
			var whole bool
			if next, whole = c.fragmentHeader(); !whole {
				if mayHide(next) {
					c.unread("IPv6 fragment")
				}
				c.data()
				return
			}
		default:
			if c.tunnel(next) {
				return
			}
			body.dissect(next)
			if body.missing > 0 && c.p.Problem != "" {
				c.p.Problem = "the frame lacks its last " + Count(body.missing, "byte")
			}
			return
		}
	}
}

func (b payload) dissect(next uint32) {
	switch next {
	case nextICMP:
		b.icmp()
	case nextUDP:
		b.udp()
	case nextTCP:
		b.tcp()
	default:
		b.detail("next header %s", named(func(n uint32) string { return nextHeaderNames[n] })([]byte{byte(next)}))
		b.data()
	}
}

// checksum returns the format of the checksum field. A wrong one is no Problem,
// since a capture taken at the sender often comes before the checksum does.
func (b payload) checksum(next uint8) func([]byte) string {
	all := b.rest()
	return func(field []byte) string {
		switch {
		case next == nextUDP && b.p.Src.Is4() && number(field) == 0:
			return hexadecimal(field) + " (none)" // RFC 768
		case !b.summed:
			return hexadecimal(field)
		case checksum.Sum(all, checksum.Pseudo(b.p.Src, b.p.Dst, next, len(all))) == 0xffff:
			return hexadecimal(field) + " (correct)"
		}
		return hexadecimal(field) + " (wrong, or left to the network card)"
	}
}

// optionsHeader reads either kind (RFC 8200 §4.2).
func (c *cursor) optionsHeader(name string) (next uint32) {
	h := c.group(name, 8*(c.peek(1, 1)+1))
	next = h.nextHeader()
	h.uint("Length", 1)
	for h.left() > 0 {
		switch kind, n := h.peek(0, 1), 2+h.peek(1, 1); kind {
		case 0:
			h.take("Pad1", 1, size)
		case 1:
			h.take("PadN", n, size)
		case 5:
			h.take("Router Alert", n, func(b []byte) string { return decimal(b[2:]) })
		default:
			h.take(fmt.Sprintf("Option %#02x", kind), n, func(b []byte) string { return opaque(b[2:]) })
		}
	}
	return next
}

// authHeader reads RFC 4302 §2.
func (c *cursor) authHeader() (next uint32) {
	h := c.group(nextHeaderNames[nextAuth], 4*(c.peek(1, 1)+2))
	next = h.nextHeader()
	h.remainder("Authentication", opaque)
	return next
}

// routingHeader reads RFC 8200 §4.4.
func (c *cursor) routingHeader() (next uint32) {
	h := c.group("Routing", 8*(c.peek(1, 1)+1))
	next = h.nextHeader()
	h.uint("Length", 1)
	h.uint("Routing type", 1)
	h.uint("Segments left", 1)
	h.remainder("Route", opaque)
	return next
}

// fragmentHeader reads RFC 8200 §4.5.
func (c *cursor) fragmentHeader() (next uint32, whole bool) {
	h := c.group("Fragment", 8)
	next = h.nextHeader()
	h.take("Reserved", 1, hexadecimal)
	h.show("Offset", 2, func(b []byte) string { return fmt.Sprint(number(b) &^ 7) })
	word := number(h.take("More fragments", 2, func(b []byte) string { return fmt.Sprint(b[1] & 1) }))
	id := number(h.take("Identification", 4, hexadecimal))
	offset, more := int(word&^7), word&1 != 0
	if offset == 0 && !more {
		return next, true
	}
	c.nameFragment(IPv6, "RFC 8200 §4.5", id, offset, more)
	return next, false
}

func (c *cursor) nameFragment(protocol Protocol, rule string, id uint32, offset int, more bool) {
	c.name(protocol, "Fragment", "the whole packet does not fit the path ("+rule+")")
	if !more {
		c.p.Title = "Last fragment"
	}
	c.detail("bytes %d to %d of packet %#x", offset, offset+c.left(), id)
}
