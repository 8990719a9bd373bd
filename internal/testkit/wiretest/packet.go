package wiretest

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

const ethernetLen = 14

// Addr parses an address.
func Addr(text string) netip.Addr { return netip.MustParseAddr(text) }

// Node is one end of a packet: a station or a group.
type Node struct {
	MAC  net.HardwareAddr
	Addr netip.Addr
	// Router sets the R flag in the answers of [Link.Alive].
	Router bool
}

// NewNode returns the node fe80::n, whose MAC address ends in n too.
func NewNode(n byte) Node {
	return Node{MAC: net.HardwareAddr{2, 0, 0, 0, 0, n}, Addr: netip.AddrFrom16([16]byte{0xfe, 0x80, 15: n})}
}

// NewRouter is like NewNode, for a router.
func NewRouter(n byte) Node {
	r := NewNode(n)
	r.Router = true
	return r
}

// At returns the same station with another address: one of its own, or for a
// router, that of a node behind it.
func (n Node) At(addr string) Node {
	n.Addr = Addr(addr)
	return n
}

// Group returns a multicast destination.
func Group(addr string) Node {
	return Node{MAC: append(net.HardwareAddr{0x33, 0x33}, Addr(addr).AsSlice()[12:]...), Addr: Addr(addr)}
}

// AllNodes returns the group ff02::1.
func AllNodes() Node { return Group("ff02::1") }

// AllRouters returns the group ff02::2.
func AllRouters() Node { return Group("ff02::2") }

// SolicitedNode returns the group in which to ask for an address.
func SolicitedNode(addr netip.Addr) Node {
	group := Addr("ff02::1:ff00:0").As16()
	copy(group[13:], addr.AsSlice()[13:])
	return Group(netip.AddrFrom16(group).String())
}

// Packet is an IPv6 packet to send. Its checksum is in Payload already, so a
// test may change any field to damage it.
type Packet struct {
	From, To     Node
	HopLimit     uint8
	TrafficClass uint8
	FlowLabel    uint32
	Next         layers.IPProtocol
	Payload      []byte
}

func serialize(all ...gopacket.SerializableLayer) []byte {
	b := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...); err != nil {
		panic(err) // a mistake in the test
	}
	return b.Bytes()
}

func (p Packet) header() *layers.IPv6 {
	return &layers.IPv6{
		Version: 6, TrafficClass: p.TrafficClass, FlowLabel: p.FlowLabel, NextHeader: p.Next, HopLimit: p.HopLimit,
		SrcIP: p.From.Addr.AsSlice(), DstIP: p.To.Addr.AsSlice(),
	}
}

// Bytes returns the packet from its IPv6 header on.
func (p Packet) Bytes() []byte { return serialize(p.header(), gopacket.Payload(p.Payload)) }

// Frame returns the packet in an Ethernet frame.
func (p Packet) Frame() []byte {
	return serialize(&layers.Ethernet{SrcMAC: p.From.MAC, DstMAC: p.To.MAC, EthernetType: layers.EthernetTypeIPv6}, gopacket.Payload(p.Bytes()))
}

// WithHopLimit returns the packet with another hop limit.
func (p Packet) WithHopLimit(hops uint8) Packet {
	p.HopLimit = hops
	return p
}

// Behind puts an extension header in front of the payload. body is what follows
// its Next Header and length bytes, so it has 6, 14, 22... bytes.
func (p Packet) Behind(header layers.IPProtocol, body ...byte) Packet {
	p.Next, p.Payload = header, slices.Concat([]byte{byte(p.Next), byte(len(body) / 8)}, body, p.Payload)
	return p
}

// Fragment returns the fragment that holds Payload[from:to].
func (p Packet) Fragment(id uint32, from, to int) Packet {
	word := uint16(from)
	if to < len(p.Payload) {
		word |= 1
	}
	p.Payload = p.Payload[from:min(to, len(p.Payload))]
	return p.Behind(layers.IPProtocolIPv6Fragment, binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(nil, word), id)...)
}

// Transport is a layer whose checksum covers the addresses.
type Transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

// Packet builds any packet, with a hop limit of 64.
func (n Node) Packet(to Node, next layers.IPProtocol, header Transport, rest ...gopacket.SerializableLayer) Packet {
	p := Packet{From: n, To: to, HopLimit: 64, Next: next}
	_ = header.SetNetworkLayerForChecksum(p.header()) // IPv6 is always accepted
	p.Payload = serialize(append([]gopacket.SerializableLayer{header}, rest...)...)
	return p
}

// UDP builds a datagram.
func (n Node) UDP(to Node, fromPort, toPort uint16, data string) Packet {
	return n.Packet(to, layers.IPProtocolUDP, &layers.UDP{SrcPort: layers.UDPPort(fromPort), DstPort: layers.UDPPort(toPort)}, gopacket.Payload(data))
}

// ICMP builds a message from what follows its checksum.
func (n Node) ICMP(to Node, kind, code uint8, rest ...gopacket.SerializableLayer) Packet {
	return n.Packet(to, layers.IPProtocolICMPv6, &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(kind, code)}, rest...)
}

// Echo builds an Echo Request.
func (n Node) Echo(to Node, data string) Packet {
	return n.ICMP(to, layers.ICMPv6TypeEchoRequest, 0, &layers.ICMPv6Echo{Identifier: 7, SeqNumber: 1}, gopacket.Payload(data))
}

// EchoReply answers an Echo Request.
func (n Node) EchoReply(request *Seen) Packet {
	return n.ICMP(request.From, layers.ICMPv6TypeEchoReply, 0, gopacket.Payload(request.ICMP.Payload))
}

// Error builds an error message about a packet, for its sender.
func (n Node) Error(about *Seen, kind, code uint8, word uint32) Packet {
	const room = 1280 - 40 - 8
	quote := about.Bytes[:min(len(about.Bytes), room)]
	return n.ICMP(about.From, kind, code, gopacket.Payload(append(binary.BigEndian.AppendUint32(nil, word), quote...)))
}

// MLD builds a message with the Router Alert and hop limit that MLD requires.
func (n Node) MLD(to Node, kind uint8, message gopacket.SerializableLayer) Packet {
	return n.ICMP(to, kind, 0, message).Behind(layers.IPProtocolIPv6HopByHop, 5, 2, 0, 0, 1, 0).WithHopLimit(1)
}

// Edit changes an ICMPv6 message, and makes its checksum right again.
func (p Packet) Edit(change func(message []byte) []byte) Packet {
	m := change(slices.Clone(p.Payload))
	p.Payload = p.From.ICMP(p.To, m[0], m[1], gopacket.Payload(m[4:])).Payload
	return p
}

// Between returns an ICMPv6 message with other ends.
func (p Packet) Between(from, to Node) Packet {
	p.From, p.To = from, to
	return p.Edit(slices.Clone)
}

// Corrupt returns the packet with one bit of its payload flipped.
func (p Packet) Corrupt(at int) Packet {
	p.Payload = slices.Clone(p.Payload)
	p.Payload[at] ^= 1
	return p
}
