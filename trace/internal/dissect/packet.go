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

	linkPPP              Link = 9
	rawOfMostSystems     Link = 12 // in files from before Raw had one number
	rawOfOpenBSD         Link = 14
	linkPPPInHDLC        Link = 50
	linkPPPoE            Link = 51
	linkCiscoHDLC        Link = 104
	linkWiFi             Link = 105
	linkPrism            Link = 119
	linkRadiotap         Link = 127
	linkAVS              Link = 163
	linkPPI              Link = 192
	linkPPPWithDirection Link = 204
	rawIPv4              Link = 228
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
	// Unread says why some of the frame could not be read, if that may hide IPv6
	// or something that a diagnosis needs.
	Unread string
	Fields []Field
	// DataAt is where the bytes begin that only the application understands.
	DataAt int

	// A MAC address is zero if the link does not give it.
	SrcMAC, DstMAC nd.MAC
	Src, Dst       netip.Addr
	HopLimit       uint8

	// Via names the wrappings, such as VLANs and tunnels, the outermost first.
	Via []string
	// LinkID differs between the links that the frame's headers tell apart.
	// AnyLink is set if packets with one LinkID may still be from several.
	LinkID  string
	AnyLink bool
	// Network is the part of LinkID that an answer shares with its question, even
	// if it takes another port of a bridge, or a tunnel that goes only one way.
	Network string
	// Aggregate is set if the frame's end may hold other packets.
	Aggregate bool

	// At most one of these is set.
	ICMP *ICMP
	DHCP *DHCP
	TCP  *Segment
	// Query is set for a DNS query.
	Query bool

	wantFields, intoTunnels bool
	layers                  int  // read so far
	cut                     bool // the frame ends before the packet does
	subframe                int  // which of an aggregate's packets this is
	moreSubframes           bool
}

// Types of ICMPv6 (RFC 4443 §2.1).
const (
	PacketTooBig = 2
	EchoRequest  = 128
	EchoReply    = 129
)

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
	Advert         Advert
	Joined, Left   []netip.Addr
	// Sequence is an echo's.
	Sequence uint16
	// MTU is that of a Packet Too Big. From and To are the ends of the packet
	// that an error is about.
	MTU      uint32
	From, To netip.Addr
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
	// Success is set if some status code says so.
	Success bool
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
	// Len counts the data, and Size the whole IPv6 packet.
	Len, Size int
	// Window is not scaled. MSS is zero without the option.
	Window, MSS int
	SACK        [][2]uint32
}

// Frame dissects a frame as a stack sees it, to which a tunnel's packet is just a
// packet. Fields costs most of the time, so it stays empty unless wanted.
func Frame(link Link, frame []byte, wantFields bool) *Packet {
	p := &Packet{wantFields: wantFields}
	p.read(link, frame)
	return p
}
