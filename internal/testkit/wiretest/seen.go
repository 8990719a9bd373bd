package wiretest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/sixstack/sixstack/tun"
)

// Seen is a packet that the stack sent, as gopacket reads it.
type Seen struct {
	// At is the link's [Link.Now] when the packet came.
	At       time.Duration
	From, To Node
	// Frame is all that was sent, and Bytes the part from the IPv6 header on.
	Frame, Bytes []byte
	Offload      tun.Offload
	IP           *layers.IPv6
	// ICMP, UDP and TCP are nil if the packet is none such, or a fragment.
	ICMP *layers.ICMPv6
	UDP  *layers.UDP
	TCP  *layers.TCP

	packet gopacket.Packet
}

// Layer returns the layer of a type such as *layers.IPv6Fragment, or nil.
func Layer[T gopacket.Layer](s *Seen) (found T) {
	for _, l := range s.packet.Layers() {
		if found, ok := l.(T); ok {
			return found
		}
	}
	return found
}

func ipAddr(b []byte) netip.Addr {
	a, _ := netip.AddrFromSlice(b)
	return a
}

func decode(f *tun.Frame, bare bool) *Seen {
	frame := slices.Concat(append([][]byte{f.Bytes()}, f.Tail...)...)
	s := &Seen{Frame: frame, Bytes: frame, Offload: f.Offload}
	first := layers.LayerTypeEthernet
	if bare {
		first = layers.LayerTypeIPv6
	}
	s.packet = gopacket.NewPacket(frame, first, gopacket.NoCopy)
	if e := Layer[*layers.Ethernet](s); e != nil {
		s.From.MAC, s.To.MAC, s.Bytes = e.SrcMAC, e.DstMAC, e.Payload
	}
	if s.IP = Layer[*layers.IPv6](s); s.IP != nil {
		s.From.Addr, s.To.Addr = ipAddr(s.IP.SrcIP), ipAddr(s.IP.DstIP)
	}
	s.ICMP, s.UDP, s.TCP = Layer[*layers.ICMPv6](s), Layer[*layers.UDP](s), Layer[*layers.TCP](s)
	return s
}

// check has gopacket work out the checksum again.
func (s *Seen) check() error {
	var sent, again []byte
	switch {
	case s.IP == nil || s.IP.Version != 6 || int(s.IP.Length)+40 != len(s.Bytes):
		return errors.New("not a whole IPv6 packet")
	case s.Offload.Checksum == tun.ChecksumPartial:
	case s.ICMP != nil:
		if bad := s.packet.ErrorLayer(); bad != nil {
			return bad.Error()
		}
		sent, again = s.ICMP.Contents[2:4], s.rebuild(new(*s.ICMP), s.ICMP.Payload)[2:4]
	case s.TCP != nil:
		sent, again = s.TCP.Contents[16:18], s.rebuild(new(*s.TCP), s.TCP.Payload)[16:18]
	case s.UDP != nil:
		sent, again = s.UDP.Contents[6:8], s.rebuild(new(*s.UDP), s.UDP.Payload)[6:8]
		if again[0]|again[1] == 0 {
			again = []byte{0xff, 0xff} // RFC 8200 §8.1
		}
	}
	if !bytes.Equal(sent, again) {
		return fmt.Errorf("the checksum is %x, and should be %x", sent, again)
	}
	return nil
}

func (s *Seen) rebuild(header Transport, payload []byte) []byte {
	return s.From.Packet(s.To, 0, header, gopacket.Payload(payload)).Payload
}

// String describes the packet in one line.
func (s *Seen) String() string {
	what := "other"
	switch {
	case s.ICMP != nil:
		what = s.ICMP.TypeCode.String()
	case s.UDP != nil:
		what = fmt.Sprintf("UDP %d > %d", s.UDP.SrcPort, s.UDP.DstPort)
	case s.TCP != nil:
		what = fmt.Sprintf("TCP %d > %d", s.TCP.SrcPort, s.TCP.DstPort)
	case s.IP != nil:
		what = s.IP.NextHeader.String()
	}
	if target := s.Target(); target.IsValid() {
		what += " for " + target.String()
	}
	return fmt.Sprintf("%v %v > %v via %v: %s, %d bytes", s.At, s.From.Addr, s.To.Addr, s.To.MAC, what, len(s.Bytes))
}

// Target returns the target of a Neighbor Solicitation or Advertisement.
func (s *Seen) Target() netip.Addr {
	if ns := Layer[*layers.ICMPv6NeighborSolicitation](s); ns != nil {
		return ipAddr(ns.TargetAddress)
	}
	if na := Layer[*layers.ICMPv6NeighborAdvertisement](s); na != nil {
		return ipAddr(na.TargetAddress)
	}
	return netip.Addr{}
}

// Word returns the four bytes after an ICMPv6 checksum: a pointer, an MTU or flags.
func (s *Seen) Word() uint32 { return binary.BigEndian.Uint32(s.ICMP.Payload) }

// Match is a condition on a packet.
type Match struct {
	Name string
	Test func(*Seen) bool
}

// String returns the name.
func (m Match) String() string { return m.Name }

func (s *Seen) matches(all []Match) bool {
	return !slices.ContainsFunc(all, func(m Match) bool { return !m.Test(s) })
}

// Kinds of packet.
var (
	Unreachable      = Type(layers.ICMPv6TypeDestinationUnreachable)
	TooBig           = Type(layers.ICMPv6TypePacketTooBig)
	TimeExceeded     = Type(layers.ICMPv6TypeTimeExceeded)
	ParameterProblem = Type(layers.ICMPv6TypeParameterProblem)
	EchoRequest      = Type(layers.ICMPv6TypeEchoRequest)
	EchoReply        = Type(layers.ICMPv6TypeEchoReply)
	RouterSolicit    = Type(layers.ICMPv6TypeRouterSolicitation)
	RouterAdvert     = Type(layers.ICMPv6TypeRouterAdvertisement)
	Redirect         = Type(layers.ICMPv6TypeRedirect)
	NeighborSolicit  = Type(layers.ICMPv6TypeNeighborSolicitation)
	NeighborAdvert   = Type(layers.ICMPv6TypeNeighborAdvertisement)
	ListenerReport   = Type(layers.ICMPv6TypeMLDv2MulticastListenerReportMessageV2)

	UDP      = Match{"UDP", func(s *Seen) bool { return s.UDP != nil }}
	TCP      = Match{"TCP", func(s *Seen) bool { return s.TCP != nil }}
	Fragment = Match{"fragment", func(s *Seen) bool { return Layer[*layers.IPv6Fragment](s) != nil }}
	// Probe is a solicitation of Duplicate Address Detection.
	Probe = Match{"DAD probe", func(s *Seen) bool { return NeighborSolicit.Test(s) && s.From.Addr.IsUnspecified() }}
)

// Type matches ICMPv6 messages of a type.
func Type(kind uint8) Match {
	return Match{layers.CreateICMPv6TypeCode(kind, 0).String(), func(s *Seen) bool { return s.ICMP != nil && s.ICMP.TypeCode.Type() == kind }}
}

// From matches the source address.
func From(a netip.Addr) Match {
	return Match{"from " + a.String(), func(s *Seen) bool { return s.From.Addr == a }}
}

// To matches the destination address.
func To(a netip.Addr) Match {
	return Match{"to " + a.String(), func(s *Seen) bool { return s.To.Addr == a }}
}

// Via matches frames to a node's MAC address.
func Via(n Node) Match {
	return Match{"via " + n.MAC.String(), func(s *Seen) bool { return bytes.Equal(s.To.MAC, n.MAC) }}
}

// Target matches the target of a Neighbor Solicitation or Advertisement.
func Target(a netip.Addr) Match {
	return Match{"for " + a.String(), func(s *Seen) bool { return s.Target() == a }}
}

// Port matches datagrams to a UDP port.
func Port(port uint16) Match {
	return Match{fmt.Sprint("to port ", port), func(s *Seen) bool { return s.UDP != nil && uint16(s.UDP.DstPort) == port }}
}
