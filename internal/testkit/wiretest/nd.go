package wiretest

import (
	"encoding/binary"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/google/gopacket/layers"
)

// Flags of a Neighbor Advertisement.
const (
	IsRouter  = 0x80
	Solicited = 0x40
	Override  = 0x20
)

// Flags of a Router Advertisement. The preferences are those of [Route] too.
const (
	Managed = 0x80
	Other   = 0x40
	High    = 0x08
	Medium  = 0x00
	Low     = 0x18
)

// Flags of a [Prefix] option.
const (
	OnLink     = 0x80
	Autonomous = 0x40
)

// Forever is the lifetime that does not end.
const Forever = math.MaxUint32 * time.Second

// Option is an option of Neighbor Discovery.
type Option = layers.ICMPv6Option

// RA is the fixed part of a Router Advertisement.
type RA struct {
	HopLimit, Flags              uint8
	Lifetime, Reachable, Retrans time.Duration
}

// inOrder makes up for gopacket, which writes options last first.
func inOrder(options []Option) layers.ICMPv6Options {
	options = slices.Clone(options)
	slices.Reverse(options)
	return options
}

// RouterSolicit builds a Router Solicitation.
func (n Node) RouterSolicit(to Node, options ...Option) Packet {
	return n.ICMP(to, layers.ICMPv6TypeRouterSolicitation, 0, &layers.ICMPv6RouterSolicitation{Options: inOrder(options)}).WithHopLimit(255)
}

// RouterAdvert builds a Router Advertisement.
func (n Node) RouterAdvert(to Node, ra RA, options ...Option) Packet {
	return n.ICMP(to, layers.ICMPv6TypeRouterAdvertisement, 0, &layers.ICMPv6RouterAdvertisement{
		HopLimit: ra.HopLimit, Flags: ra.Flags, RouterLifetime: uint16(ra.Lifetime / time.Second),
		ReachableTime: uint32(ra.Reachable.Milliseconds()), RetransTimer: uint32(ra.Retrans.Milliseconds()), Options: inOrder(options),
	}).WithHopLimit(255)
}

// NeighborSolicit builds a Neighbor Solicitation.
func (n Node) NeighborSolicit(to Node, target netip.Addr, options ...Option) Packet {
	return n.ICMP(to, layers.ICMPv6TypeNeighborSolicitation, 0,
		&layers.ICMPv6NeighborSolicitation{TargetAddress: target.AsSlice(), Options: inOrder(options)}).WithHopLimit(255)
}

// NeighborAdvert builds a Neighbor Advertisement.
func (n Node) NeighborAdvert(to Node, target netip.Addr, flags uint8, options ...Option) Packet {
	return n.ICMP(to, layers.ICMPv6TypeNeighborAdvertisement, 0,
		&layers.ICMPv6NeighborAdvertisement{Flags: flags, TargetAddress: target.AsSlice(), Options: inOrder(options)}).WithHopLimit(255)
}

// Redirect builds a Redirect, which names target as the first hop to dst.
func (n Node) Redirect(to Node, target, dst netip.Addr, options ...Option) Packet {
	return n.ICMP(to, layers.ICMPv6TypeRedirect, 0,
		&layers.ICMPv6Redirect{TargetAddress: target.AsSlice(), DestinationAddress: dst.AsSlice(), Options: inOrder(options)}).WithHopLimit(255)
}

// RawOption joins parts into an option, and pads it with zeros.
func RawOption(kind uint8, parts ...[]byte) Option {
	data := slices.Concat(parts...)
	return Option{Type: layers.ICMPv6Opt(kind), Data: append(data, make([]byte, -(len(data)+2)&7)...)}
}

func seconds(d time.Duration) []byte {
	return binary.BigEndian.AppendUint32(nil, uint32(d/time.Second))
}

// SourceMAC is the Source Link-Layer Address option.
func SourceMAC(mac net.HardwareAddr) Option { return RawOption(1, mac) }

// TargetMAC is the Target Link-Layer Address option.
func TargetMAC(mac net.HardwareAddr) Option { return RawOption(2, mac) }

// Prefix is the Prefix Information option.
func Prefix(prefix string, flags uint8, valid, preferred time.Duration) Option {
	p := netip.MustParsePrefix(prefix)
	return RawOption(3, []byte{byte(p.Bits()), flags}, seconds(valid), seconds(preferred), make([]byte, 4), p.Addr().AsSlice())
}

// SLAAC is a prefix that is on-link and autonomous for ever.
func SLAAC(prefix string) Option { return Prefix(prefix, OnLink|Autonomous, Forever, Forever) }

// MTU is the MTU option.
func MTU(mtu uint32) Option { return RawOption(5, binary.BigEndian.AppendUint32([]byte{0, 0}, mtu)) }

// Route is the Route Information option (RFC 4191 §2.3), at its shortest.
func Route(prefix string, preference uint8, lifetime time.Duration) Option {
	p := netip.MustParsePrefix(prefix)
	return RawOption(24, []byte{byte(p.Bits()), preference}, seconds(lifetime), p.Addr().AsSlice()[:(p.Bits()+63)/64*8])
}

// RDNSS is the option that lists name servers (RFC 8106 §5.1).
func RDNSS(lifetime time.Duration, servers ...string) Option {
	var list []byte
	for _, server := range servers {
		list = append(list, Addr(server).AsSlice()...)
	}
	return RawOption(25, []byte{0, 0}, seconds(lifetime), list)
}

// DNSSL is the option that lists search domains (RFC 8106 §5.2).
func DNSSL(lifetime time.Duration, domains ...string) Option {
	var list []byte
	for _, domain := range domains {
		for label := range strings.SplitSeq(domain+".", ".") {
			list = append(append(list, byte(len(label))), label...)
		}
	}
	return RawOption(31, []byte{0, 0}, seconds(lifetime), list)
}

// Quoting is the Redirected Header option.
func Quoting(packet []byte) Option { return RawOption(4, make([]byte, 6), packet) }

// Options returns the options of a Neighbor Discovery message.
func (s *Seen) Options() []Option {
	for _, layer := range s.packet.Layers() {
		switch m := layer.(type) {
		case *layers.ICMPv6RouterSolicitation:
			return m.Options
		case *layers.ICMPv6RouterAdvertisement:
			return m.Options
		case *layers.ICMPv6NeighborSolicitation:
			return m.Options
		case *layers.ICMPv6NeighborAdvertisement:
			return m.Options
		case *layers.ICMPv6Redirect:
			return m.Options
		}
	}
	return nil
}
