// Package dissect takes a frame apart for people to read: a tree of fields with
// their byte ranges, a line that says what the packet is and is for, and the few
// facts that a diagnosis or a plot needs.
//
// The stack's own parsers stop at the first fault and keep no offsets. This one
// shows whatever a damaged or cut-off packet still holds, and never fails.
package dissect

import (
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/nd"
)

// Link says what a frame begins with, in the numbers of pcap and pcapng.
type Link uint16

// The links that can be read.
const (
	Null     Link = 0 // BSD loopback
	Ethernet Link = 1
	Raw      Link = 101
	Loop     Link = 108 // OpenBSD loopback
	Cooked   Link = 113 // Linux, "tcpdump -i any"
	RawIPv6  Link = 229
	Cooked2  Link = 276
)

// Protocol is the highest protocol in a packet.
type Protocol string

// The protocols. Other is whatever is not read. IPv4 includes its ICMP.
const (
	Other  Protocol = ""
	IPv6   Protocol = "ipv6"
	IPv4   Protocol = "ipv4"
	ICMPv6 Protocol = "icmpv6"
	ND     Protocol = "nd"
	MLD    Protocol = "mld"
	UDP    Protocol = "udp"
	TCP    Protocol = "tcp"
	DHCPv6 Protocol = "dhcpv6"
	DNS    Protocol = "dns"
)

// Field is a named range of a frame. It is part of the nearest field before it
// that has a smaller Depth.
type Field struct {
	Depth       int
	Name, Value string
	At, Len     int
}

// Packet is what a frame holds. It shares no memory with the frame.
type Packet struct {
	Protocol Protocol
	// Title names the message, Details are what matters in it, and Purpose says
	// what such a message is for, with its RFC section.
	Title   string
	Details []string
	Purpose string
	// Problem is the first fault found, if any.
	Problem string
	Fields  []Field
	// DataAt is where the bytes begin that only the application understands.
	DataAt int

	// A MAC address is zero if the link does not give it.
	SrcMAC, DstMAC nd.MAC
	Src, Dst       netip.Addr

	// At most one of these is set.
	ICMP *ICMP
	DHCP *DHCP
	TCP  *Segment

	wantFields bool
}

// The ICMPv6 types of Neighbor Discovery (RFC 4861 §4).
const (
	RouterSolicit = 133 + iota
	RouterAdvert
	NeighborSolicit
	NeighborAdvert
	Redirect
)

// ICMP holds the facts of an ICMPv6 message, ND and MLD included.
type ICMP struct {
	Type           uint8
	Target         netip.Addr
	Managed, Other bool
	Joined, Left   []netip.Addr
}

// Probe returns the address that p tests for duplicates, if it does.
func (p *Packet) Probe() (netip.Addr, bool) {
	if p.ICMP == nil || p.ICMP.Type != NeighborSolicit || !p.Src.IsUnspecified() || p.Problem != "" {
		return netip.Addr{}, false
	}
	return p.ICMP.Target, true
}

// DHCP holds the facts of a DHCPv6 message, from inside any relay messages.
type DHCP struct {
	Type   dhcpv6.MessageType
	ID     uint32
	Relays int
	Client dhcpv6.DUID
	Name   string
	Leases []Lease
	// Refusals are the status codes other than Success, at any depth.
	Refusals []dhcpv6.StatusCode
}

// Lease is an address, as a /128, or a delegated prefix.
type Lease struct {
	Prefix                   netip.Prefix
	T1, T2, Preferred, Valid time.Duration
}

// String returns an address without its length.
func (l Lease) String() string {
	if l.Prefix.IsSingleIP() {
		return l.Prefix.Addr().String()
	}
	return l.Prefix.String()
}

// Segment holds the facts of a TCP header.
type Segment struct {
	From, To           netip.AddrPort
	Seq, Ack           uint32
	SYN, ACK, FIN, RST bool
	Len                int
	SACK               [][2]uint32
}

// Frame dissects a frame. Fields costs most of the time, so it stays empty
// unless wanted.
func Frame(link Link, frame []byte, wantFields bool) *Packet {
	p := &Packet{wantFields: wantFields, DataAt: len(frame)}
	c := &cursor{p: p, frame: frame, end: len(frame)}
	if c.link(link) {
		c.ipv6()
	}
	if p.Protocol == Other && c.left() > 0 {
		c.data()
	}
	return p
}
