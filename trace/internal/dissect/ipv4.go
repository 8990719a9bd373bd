package dissect

import (
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack/internal/checksum"
)

const (
	ipv4HeaderLen = 20
	protoICMPv4   = 1
	// The word of flags and fragment offset (RFC 791 §3.1).
	moreFragments, fragmentOffset = 0x2000, 0x1fff
)

// BarePacket dissects what a stack's bare device carries. Only there does a stack
// speak IPv4, so only there is that read; [Frame] just names it.
func BarePacket(packet []byte, wantFields bool) *Packet {
	if len(packet) == 0 || packet[0]>>4 != 4 {
		return Frame(Raw, packet, wantFields)
	}
	p := &Packet{wantFields: wantFields, DataAt: len(packet)}
	(&cursor{p: p, frame: packet, end: len(packet)}).ipv4()
	return p
}

// ipv4Header holds the facts of one.
type ipv4Header struct {
	src, dst     netip.Addr
	protocol, id uint32
	payloadLen   int
	offset       int // in bytes
	more         bool
}

func protocolName(n uint32) string {
	switch n {
	case protoICMPv4:
		return "ICMP"
	case nextTCP, nextUDP, nextIPv4, nextIPv6, nextGRE, nextESP:
		return nextHeaderNames[n]
	}
	return ""
}

// ipv4Header reads RFC 791 §3.1.
func (c *cursor) ipv4Header(name string) (h ipv4Header) {
	length := 4 * (c.peek(0, 1) & 0xf)
	g := c.group(name, max(length, ipv4HeaderLen))
	if length < ipv4HeaderLen {
		c.problem("its header length is %d", length)
	}
	sum := plainChecksum(g.rest())
	g.show("Version", 1, func(b []byte) string { return fmt.Sprint(b[0] >> 4) })
	g.take("Header length", 1, text(Count(length, "byte")))
	g.take("Type of service", 1, hexadecimal)
	h.payloadLen = int(g.uint("Total length", 2)) - length
	h.id = number(g.take("Identification", 2, hexadecimal))
	g.show("Flags", 1, flags("", "Don't Fragment", "More Fragments"))
	word := number(g.take("Offset", 2, func(b []byte) string { return fmt.Sprint(8 * (number(b) & fragmentOffset)) }))
	h.offset, h.more = 8*int(word&fragmentOffset), word&moreFragments != 0
	g.uint("Time to live", 1)
	h.protocol = number(g.take("Protocol", 1, named(protocolName)))
	g.take("Checksum", 2, sum)
	h.src, h.dst = g.addr4("Source"), g.addr4("Destination")
	g.remainder("Options", opaque)
	return h
}

func (c *cursor) addr4(name string) netip.Addr {
	return netip.AddrFrom4([4]byte(c.take(name, 4, func(b []byte) string { return netip.AddrFrom4([4]byte(b)).String() })))
}

// plainChecksum returns the format of a checksum that has no pseudo-header.
func plainChecksum(covered []byte) func([]byte) string {
	return func(field []byte) string {
		if checksum.Sum(covered, 0) == 0xffff {
			return hexadecimal(field) + " (correct)"
		}
		return hexadecimal(field) + " (wrong)"
	}
}

func (c *cursor) ipv4() {
	c.name(IPv4, "IPv4", "")
	h := c.ipv4Header("IPv4")
	c.p.Src, c.p.Dst = h.src, h.dst
	switch {
	case h.payloadLen < 0:
		c.problem("its total length ends inside its header")
	case h.payloadLen > c.left():
		c.problem("the frame lacks its last %s", Count(h.payloadLen-c.left(), "byte"))
	}
	if c.p.Problem != "" {
		return
	}
	c.end = c.at + h.payloadLen
	switch {
	case h.offset != 0 || h.more:
		c.nameFragment(IPv4, "RFC 791 §2.3", h.id, h.offset, h.more)
		c.data()
	case h.protocol == protoICMPv4:
		c.icmpv4()
	case h.protocol == nextTCP || h.protocol == nextUDP:
		payload{cursor: c, summed: true}.dissect(h.protocol)
	default:
		c.detail("protocol %d", h.protocol)
		c.data()
	}
}

var icmpv4Kinds = map[uint32]struct {
	title, purpose string
	isError        bool
}{
	0:  {"Echo Reply", "answering a ping (RFC 792)", false},
	3:  {"Destination Unreachable", "a packet could not be delivered (RFC 792)", true},
	8:  {"Echo Request", "asking whether the node is there (RFC 792)", false},
	11: {"Time Exceeded", "a packet ran out of hops or of time (RFC 792)", true},
	12: {"Parameter Problem", "a packet's header was not understood (RFC 792)", true},
}

var fragmentationNeeded = [2]uint32{3, 4}

// icmpv4Codes are the meanings of the codes of errors (RFC 792, RFC 1812 §5.2.7.1).
var icmpv4Codes = map[[2]uint32]string{
	{3, 0}: "network unreachable", {3, 1}: "host unreachable", {3, 2}: "protocol unreachable", {3, 3}: "port unreachable",
	fragmentationNeeded: "fragmentation needed", {3, 9}: "network prohibited", {3, 10}: "host prohibited", {3, 13}: "prohibited",
	{11, 0}: "time to live exceeded", {11, 1}: "reassembly took too long",
}

// icmpv4 reads RFC 792. It leaves Packet.ICMP unset, since the types there are ICMPv6's.
func (c *cursor) icmpv4() {
	sum := plainChecksum(c.rest())
	m := c.group("ICMP", c.left())
	kind := number(m.take("Type", 1, named(func(n uint32) string { return icmpv4Kinds[n].title })))
	meaning := func(code uint32) string { return icmpv4Codes[[2]uint32{kind, code}] }
	code := number(m.take("Code", 1, named(meaning)))
	m.take("Checksum", 2, sum)
	k, known := icmpv4Kinds[kind]
	m.name(IPv4, k.title, k.purpose)
	switch {
	case !known:
		m.p.Title = fmt.Sprintf("ICMP type %d", kind)
		m.data()
	case k.isError:
		m.icmpv4Error([2]uint32{kind, code})
	default:
		m.echo()
	}
}

func (c *cursor) icmpv4Error(typeAndCode [2]uint32) {
	if meaning := icmpv4Codes[typeAndCode]; meaning != "" {
		c.detail("%s", meaning)
	}
	if typeAndCode == fragmentationNeeded {
		c.take("Unused", 2, hexadecimal)
		c.detail("MTU %d", c.uint("MTU", 2)) // RFC 1191 §4
	} else {
		c.take("Pointer, or unused", 4, hexadecimal)
	}
	if c.left() >= ipv4HeaderLen {
		c.detail("about a packet to %v", c.ipv4Header("The packet that caused it").dst)
	}
	c.data()
}
