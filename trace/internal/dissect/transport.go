package dissect

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// udp reads RFC 768, and knows its payload by the ports.
func (b payload) udp() {
	b.name(UDP, "UDP", "")
	sum := b.checksum(nextUDP)
	h := b.group("UDP", 8)
	from, to := h.uint("Source port", 2), h.uint("Destination port", 2)
	h.uint("Length", 2)
	h.take("Checksum", 2, sum)
	uses := func(port uint32) bool {
		eitherEnd := from == port || to == port
		return eitherEnd && !b.short
	}
	dhcpPort := uses(dhcpv6.ClientPort) || uses(dhcpv6.ServerPort)
	switch {
	case dhcpPort && b.p.Src.Is6():
		b.dhcp()
	case uses(53) || uses(5353):
		b.dns()
	default:
		b.detail("port %d to %d, %s", from, to, Count(b.left()+b.missing, "byte"))
		b.data()
	}
}

// tcp reads RFC 9293 §3.1. It gives no Details, since sequence numbers mean
// something only beside those of earlier segments.
func (b payload) tcp() {
	b.name(TCP, "TCP", "")
	sum := b.checksum(nextTCP)
	length := b.peek(12, 1) >> 4 * 4
	h := b.group("TCP", max(length, 20))
	s := &Segment{
		From: netip.AddrPortFrom(b.p.Src, uint16(h.uint("Source port", 2))),
		To:   netip.AddrPortFrom(b.p.Dst, uint16(h.uint("Destination port", 2))),
		Seq:  h.uint("Sequence number", 4),
		Ack:  h.uint("Acknowledgment number", 4),
		Len:  b.left() + b.missing,
		Size: b.size,
	}
	h.take("Header length", 1, text(Count(length, "byte")))
	bits := h.take("Flags", 1, flags("CWR", "ECE", "URG", "ACK", "PSH", "RST", "SYN", "FIN"))[0]
	s.FIN, s.SYN, s.RST, s.ACK = bits&1 != 0, bits&2 != 0, bits&4 != 0, bits&16 != 0
	s.Window = int(h.uint("Window", 2))
	h.take("Checksum", 2, sum)
	h.uint("Urgent pointer", 2)
	if length < 20 {
		b.problem("its header length is %d", length)
	}
	if b.p.Problem != "" {
		return
	}
	h.tcpOptions(s)
	b.data()
	b.p.TCP = s
	b.name(TCP, s.title(), s.purpose())
}

func (s *Segment) title() string {
	var words []string
	for i, set := range [...]bool{s.SYN, s.RST, s.Len > 0, s.FIN, s.ACK && s.Len == 0} {
		if set {
			words = append(words, [...]string{"SYN", "RST", "data", "FIN", "ACK"}[i])
		}
	}
	return strings.TrimSpace("TCP " + strings.Join(words, "+"))
}

func (s *Segment) purpose() string {
	switch {
	case s.RST:
		return "refusing or aborting a connection (RFC 9293 §3.5.2)"
	case s.SYN && s.ACK:
		return "accepting a connection (RFC 9293 §3.5)"
	case s.SYN:
		return "opening a connection (RFC 9293 §3.5)"
	case s.FIN:
		return "the sender has no more to send (RFC 9293 §3.6)"
	case s.Len > 0:
		return "carrying the program's data (RFC 9293 §3.8)"
	}
	return "telling the peer what has arrived and how much more may (RFC 9293 §3.10.7.4)"
}

func (c *cursor) tcpOptions(s *Segment) {
	value := func(b []byte) string { return decimal(b[2:]) }
	for c.left() > 0 {
		switch kind, n := c.peek(0, 1), c.peek(1, 1); {
		case kind == 0:
			c.remainder("End of options", size)
		case kind == 1:
			c.take("No operation", 1, size)
		case n < 2:
			c.problem("an option has length %d", n)
			c.remainder("Unreadable", opaque)
		case kind == 2:
			s.MSS = int(uint16(number(c.take("Maximum segment size", n, value)[2:])))
		case kind == 3:
			c.take("Window scale", n, value)
		case kind == 4:
			c.take("SACK permitted", n, text("yes"))
		case kind == 5:
			o := c.group("SACK", n)
			for o.take("Kind and length", 2, hexadecimal); o.left() >= 8; {
				s.SACK = append(s.SACK, [2]uint32{o.uint("Left edge", 4), o.uint("Right edge", 4)})
			}
		case kind == 8:
			o := c.group("Timestamps", n)
			o.take("Kind and length", 2, hexadecimal)
			o.uint("Value", 4)
			o.uint("Echo", 4)
		default:
			c.take(fmt.Sprintf("Option %d", kind), n, func(b []byte) string { return opaque(b[2:]) })
		}
	}
}
