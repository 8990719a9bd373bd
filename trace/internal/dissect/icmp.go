package dissect

import (
	"fmt"
	"net/netip"
)

type icmpKind struct {
	protocol       Protocol
	title, purpose string
	body           func(*cursor)
}

var icmpKinds = map[uint32]icmpKind{
	1:   {ICMPv6, "Destination Unreachable", "a packet could not be delivered (RFC 4443 §3.1)", (*cursor).icmpError},
	2:   {ICMPv6, "Packet Too Big", "a packet does not fit the next link, and routers never fragment (RFC 4443 §3.2)", (*cursor).icmpError},
	3:   {ICMPv6, "Time Exceeded", "a packet ran out of hops or of time (RFC 4443 §3.3)", (*cursor).icmpError},
	4:   {ICMPv6, "Parameter Problem", "a packet's headers were not understood (RFC 4443 §3.4)", (*cursor).icmpError},
	128: {ICMPv6, "Echo Request", "asking whether the node is there (RFC 4443 §4.1)", (*cursor).echo},
	129: {ICMPv6, "Echo Reply", "answering a ping (RFC 4443 §4.2)", (*cursor).echo},
	130: {MLD, "MLD Query", "asking which groups have listeners (RFC 9777 §5.1)", (*cursor).mldQuery},
	131: {MLD, "MLDv1 Report", "telling switches and routers of a group (RFC 2710 §4)", (*cursor).mldVersion1},
	132: {MLD, "MLDv1 Done", "leaving a group (RFC 2710 §4)", (*cursor).mldVersion1},
	143: {MLD, "MLD Report", "telling switches and routers which groups to deliver (RFC 9777 §5.2)", (*cursor).mldReport},

	RouterSolicit:   {ND, "Router Solicitation", "asking routers to describe the link (RFC 4861 §6.3.7)", (*cursor).routerSolicit},
	RouterAdvert:    {ND, "Router Advertisement", "describing the link to its hosts (RFC 4861 §6.2.3)", (*cursor).routerAdvert},
	NeighborSolicit: {ND, "Neighbor Solicitation", "finding a neighbor's MAC address (RFC 4861 §7.2.2)", (*cursor).neighborSolicit},
	NeighborAdvert:  {ND, "Neighbor Advertisement", "answering a neighbor that asked (RFC 4861 §7.2.4)", (*cursor).neighborAdvert},
	Redirect:        {ND, "Redirect", "telling a host of a better first hop (RFC 4861 §8.2)", (*cursor).redirect},
}

// icmpCodes are the meanings of the codes of errors (RFC 4443 §3).
var icmpCodes = map[[2]uint32]string{
	{1, 0}: "no route", {1, 1}: "prohibited", {1, 2}: "beyond the source's scope", {1, 3}: "address unreachable",
	{1, 4}: "port unreachable", {1, 5}: "source refused by policy", {1, 6}: "reject route",
	{3, 0}: "hop limit exceeded", {3, 1}: "reassembly took too long",
	{4, 0}: "bad header field", {4, 1}: "unknown next header", {4, 2}: "unknown option",
}

func (b payload) icmp() {
	sum := b.checksum(nextICMP)
	c := b.group("ICMPv6", b.left())
	number := number(c.take("Type", 1, named(func(n uint32) string { return icmpKinds[n].title })))
	code := func(n uint32) string { return icmpCodes[[2]uint32{number, n}] }
	if meaning := code(uint32(c.take("Code", 1, named(code))[0])); meaning != "" {
		c.detail("%s", meaning)
	}
	c.take("Checksum", 2, sum)
	c.p.ICMP = &ICMP{Type: uint8(number)}
	kind, known := icmpKinds[number]
	if !known {
		kind = icmpKind{ICMPv6, fmt.Sprintf("ICMPv6 type %d", number), "", (*cursor).data}
	}
	c.name(kind.protocol, kind.title, kind.purpose)
	kind.body(c)
}

func (c *cursor) icmpError() {
	switch c.p.ICMP.Type {
	case PacketTooBig:
		c.p.ICMP.MTU = c.uint("MTU", 4)
		c.detail("MTU %d", c.p.ICMP.MTU)
	case 4:
		c.detail("at byte %d", c.uint("Pointer", 4))
	default:
		c.take("Unused", 4, hexadecimal)
	}
	if c.left() >= 40 {
		_, _, quoted := c.group("The packet that caused it", 40).header()
		c.p.ICMP.From, c.p.ICMP.To = quoted.Src, quoted.Dst
		c.detail("about a packet to %v", quoted.Dst)
	}
	c.data()
}

func (c *cursor) echo() {
	c.uint("Identifier", 2)
	if n := c.uint("Sequence number", 2); c.p.ICMP != nil { // IPv4 has none
		c.p.ICMP.Sequence = uint16(n)
	}
	c.detail("%s", Count(c.left(), "byte"))
	c.data()
}

// mldGroup reads what all messages but the version 2 report begin with.
func (c *cursor) mldGroup() netip.Addr {
	c.uint("Maximum response code", 2)
	c.take("Reserved", 2, hexadecimal)
	return c.addr("Group")
}

func (c *cursor) mldVersion1() {
	group := c.mldGroup()
	c.membership(group, c.p.ICMP.Type == 131)
}

func (c *cursor) mldQuery() {
	if group := c.mldGroup(); group.IsUnspecified() {
		c.detail("for all groups")
	} else {
		c.detail("for %v", group)
	}
	if c.left() == 0 {
		return // version 1
	}
	c.take("Flags and robustness", 1, hexadecimal)
	c.uint("Query interval code", 1)
	for n := c.uint("Number of sources", 2); n > 0 && !c.short; n-- {
		c.addr("Source")
	}
}

var recordTypes = map[uint32]string{
	1: "is include", 2: "is exclude", 3: "change to include", 4: "change to exclude", 5: "allow sources", 6: "block sources",
}

// mldReport reads RFC 9777 §5.2. To include no source is to leave the group.
func (c *cursor) mldReport() {
	c.take("Reserved", 2, hexadecimal)
	for n := c.uint("Number of records", 2); n > 0 && !c.short; n-- {
		r := c.group("Record", 20+4*c.peek(1, 1)+16*c.peek(2, 2))
		kind := number(r.take("Type", 1, named(func(n uint32) string { return recordTypes[n] })))
		r.uint("Auxiliary length", 1)
		sources := r.uint("Number of sources", 2)
		r.membership(r.addr("Group"), sources > 0 || kind == 2 || kind == 4)
		for ; sources > 0 && !r.short; sources-- {
			r.addr("Source")
		}
		r.remainder("Auxiliary data", opaque)
	}
}

func (c *cursor) membership(group netip.Addr, listens bool) {
	switch m := c.p.ICMP; {
	case !listens:
		m.Left = append(m.Left, group)
		c.detail("leaves %v", group)
	case len(m.Joined) > 0 && len(m.Left) == 0: // the list goes on
		m.Joined = append(m.Joined, group)
		c.detail("%v", group)
	default:
		m.Joined = append(m.Joined, group)
		c.detail("listens to %v", group)
	}
}
