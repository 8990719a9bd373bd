package core

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

const (
	hopByHop    = layers.IPProtocolIPv6HopByHop
	destOptions = layers.IPProtocolIPv6Destination
	routing     = layers.IPProtocolIPv6Routing
	fragment    = layers.IPProtocolIPv6Fragment
	noNext      = layers.IPProtocolNoNextHeader
)

// Bodies of eight-byte extension headers.
var (
	padding = []byte{1, 4, 0, 0, 0, 0}
	atomic  = []byte{0, 0, 0, 0, 0, 1}
)

func option(kind byte) []byte { return []byte{kind, 4, 0, 0, 0, 0} }

func withNext(p w.Packet, next layers.IPProtocol) w.Packet {
	p.Next = next
	return p
}

func withLength(p w.Packet, length uint16) []byte {
	frame := p.Frame()
	binary.BigEndian.PutUint16(frame[14+4:], length)
	return frame
}

// unknownProtocols sends a packet for each Next Header that we do not speak.
func (l *lab) unknownProtocols(wrap func(w.Packet) w.Packet, pointer int) {
	l.t.Helper()
	for next := range layers.IPProtocol(255) {
		if next++; !slices.Contains([]layers.IPProtocol{6, 17, 58, routing, fragment, noNext, destOptions}, next) {
			l.Sleep(moment / 5) // within the rate limit
			l.rejects("ipv6.unknown_protocol", wrap(withNext(l.echo(16), next)), problem(1, pointer))
		}
	}
	l.answers(wrap(l.echo(16)))
}

// RFC 8200 §3
func TestHeader(t *testing.T) {
	t.Run("v6LC.1.1.1 version", anyNode(func(l *lab) {
		for version := range byte(16) {
			if frame := l.echo(16).Frame(); version != 6 {
				frame[14] = version << 4
				l.ignoresFrame("ipv6.bad_header", frame)
			}
		}
		l.answers(l.echo(16))
	}))
	t.Run("v6LC.1.1.2 traffic class", anyNode(func(l *lab) {
		p := l.echo(16)
		for _, p.TrafficClass = range []uint8{1, 32, 255} {
			require.Zero(l.t, l.answers(p).IP.TrafficClass)
		}
	}))
	t.Run("v6LC.1.1.4 flow label", anyNode(func(l *lab) {
		p := l.echo(16)
		p.FlowLabel = 0x34567
		require.Zero(l.t, l.answers(p).IP.FlowLabel)
		if l.beyond != nil {
			p = l.transit(16)
			p.FlowLabel = 0x34567
			l.forwards(p)
		}
	}))
	t.Run("v6LC.1.1.5 payload length", anyNode(func(l *lab) {
		require.EqualValues(l.t, 33, l.answers(l.echo(33)).IP.Length)
		l.ignoresFrame("ipv6.bad_header", withLength(l.echo(32), 33))
		l.ignoresFrame("icmpv6.checksum", withLength(l.echo(32), 31))
		l.ignoresFrame("icmpv6.short", withLength(l.echo(32), 0))
		l.SendFrame(append(l.echo(32).Frame(), "the link's padding"...))
		require.EqualValues(l.t, 32, l.Expect(0, w.EchoReply).IP.Length)
		if l.beyond != nil {
			l.forwards(l.transit(33))
			l.ignoresFrame("ipv6.bad_header", withLength(l.transit(32), 33))
		}
	}))
	t.Run("v6LC.1.1.6 no next header", anyNode(func(l *lab) {
		l.ignores("ipv6.no_next_header", withNext(l.echo(16), noNext))
		l.answers(l.echo(16))
		if l.beyond != nil {
			l.forwards(withNext(l.transit(16), noNext))
		}
	}))
	t.Run("v6LC.1.1.7 unrecognized next header", anyNode(func(l *lab) {
		l.unknownProtocols(func(p w.Packet) w.Packet { return p }, 6)
	}))
	t.Run("v6LC.1.1.8 hop limit zero", anyNode(func(l *lab) {
		require.EqualValues(l.t, 64, l.answers(l.echo(16).WithHopLimit(0)).IP.HopLimit)
	}))
}

// optionActions tries each kind of option in a header (RFC 8200 §4.2).
func optionActions(header layers.IPProtocol) func(*lab) {
	return func(l *lab) {
		unicast, multicast := l.echo(16), peer.Echo(w.AllNodes(), "")
		for _, p := range []w.Packet{unicast, multicast} {
			for _, skipped := range [][]byte{make([]byte, 6), padding, option(0x17), option(0x37)} {
				l.answers(p.Behind(header, skipped...))
			}
			l.ignores("ipv6.unknown_option", p.Behind(header, option(0x47)...))
			l.rejects("ipv6.unknown_option", p.Behind(header, option(0x87)...), problem(2, 42))
			l.ignores("ipv6.bad_extension", p.Behind(header, 1, 5, 0, 0, 0, 0))
			l.ignores("ipv6.bad_extension", p.Behind(header, 0, 0, 0, 0, 0, 1))
		}
		l.rejects("ipv6.unknown_option", unicast.Behind(header, option(0xc7)...), problem(2, 42))
		l.ignores("ipv6.unknown_option", multicast.Behind(header, option(0xc7)...))
	}
}

// routingHeader names one more address to visit.
func routingHeader(kind, segmentsLeft byte) []byte {
	return slices.Concat([]byte{kind, segmentsLeft, 0, 0, 0, 0}, far.Addr.AsSlice())
}

// RFC 8200 §4
func TestExtensionHeaders(t *testing.T) {
	t.Run("v6LC.1.2.1 next header zero", anyNode(func(l *lab) {
		inner := l.echo(16).Behind(hopByHop, padding...)
		l.answers(inner)
		l.rejects("ipv6.unknown_protocol", inner.Behind(hopByHop, padding...), problem(1, 40))
		l.rejects("ipv6.unknown_protocol", inner.Behind(destOptions, padding...), problem(1, 40))
	}))
	t.Run("v6LC.1.2.2 no next header after an extension header", anyNode(func(l *lab) {
		l.ignores("ipv6.no_next_header", withNext(l.echo(16), noNext).Behind(destOptions, padding...))
		l.answers(l.echo(16).Behind(destOptions, padding...))
		if l.beyond != nil {
			l.forwards(withNext(l.transit(16), noNext).Behind(destOptions, padding...))
		}
	}))
	t.Run("v6LC.1.2.3 unrecognized next header in an extension header", anyNode(func(l *lab) {
		l.unknownProtocols(func(p w.Packet) w.Packet { return p.Behind(destOptions, padding...) }, 40)
		// A fragment header, mislabelled, reads as an option that must be understood.
		mislabelled := withNext(l.echo(16).Behind(fragment, 0x87, 0, 0, 0, 0, 0), destOptions)
		l.rejects("ipv6.unknown_option", mislabelled.Behind(destOptions, padding...), problem(2, 50))
	}))
	t.Run("v6LC.1.2.4 order of extension headers", anyNode(func(l *lab) {
		chain := func(first, middle, last []byte) w.Packet {
			return l.echo(13).Behind(destOptions, last...).Behind(fragment, middle...).Behind(destOptions, first...).Behind(hopByHop, padding...)
		}
		bad, uneven := option(0x87), []byte{0, 1, 0, 0, 0, 1} // more fragments follow one of 21 bytes
		l.rejects("ipv6.unknown_option", chain(bad, uneven, bad), problem(2, 50))
		l.rejects("ipv6.bad_fragment", chain(padding, uneven, bad), problem(0, 4))
		l.rejects("ipv6.unknown_option", chain(padding, atomic, bad), problem(2, 66))
		l.answers(chain(padding, atomic, padding))
	}))
	t.Run("v6LC.1.2.5 order of options", anyNode(func(l *lab) {
		three := func(a, b, c byte) w.Packet {
			return l.echo(16).Behind(destOptions, slices.Concat(option(a), option(b), option(c), []byte{1, 2, 0, 0})...)
		}
		l.ignores("ipv6.unknown_option", three(0x17, 0x47, 0x87))
		l.rejects("ipv6.unknown_option", three(0x17, 0x87, 0x47), problem(2, 48))
		l.rejects("ipv6.unknown_option", three(0x17, 0x17, 0xc7), problem(2, 54))
		l.answers(three(0x17, 0x17, 0x17))
	}))
	t.Run("v6LC.1.2.6 hop-by-hop options", anyNode(optionActions(hopByHop)))
	t.Run("v6LC.1.2.8 destination options", anyNode(optionActions(destOptions)))
	t.Run("v6LC.1.2.9 unrecognized routing type, no segments left", anyNode(func(l *lab) {
		for _, kind := range []byte{0, 33} {
			l.answers(l.echo(16).Behind(routing, routingHeader(kind, 0)...))
		}
	}))
	t.Run("v6LC.1.2.10 unrecognized routing type, segments left", anyNode(func(l *lab) {
		for _, kind := range []byte{0, 33} { // type 0 is unrecognized too (RFC 5095 §3)
			l.rejects("ipv6.routing_header", l.echo(16).Behind(routing, routingHeader(kind, 1)...), problem(0, 42))
			l.ExpectNone(0, w.To(far.Addr))
		}
	}))
	t.Run("limits of RFC 8504 §5.3", anyNode(func(l *lab) {
		p := l.echo(16)
		for range 16 {
			p = p.Behind(destOptions, padding...)
		}
		l.answers(p)
		l.ignores("ipv6.extension_limit", p.Behind(destOptions, padding...))
		l.answers(l.echo(16).Behind(destOptions, make([]byte, 30)...))
		l.ignores("ipv6.extension_limit", l.echo(16).Behind(destOptions, make([]byte, 38)...))
	}))
}

func TestMalformedFrames(t *testing.T) {
	t.Run("link and addresses", anyNode(func(l *lab) {
		good := l.echo(16)
		l.ignoresFrame("link.short", good.Frame()[:13])
		l.ignoresFrame("link.not_ipv6", slices.Replace(good.Frame(), 12, 14, 8, 0))
		l.ignoresFrame("link.other_mac", slices.Replace(good.Frame(), 0, 6, otherMAC.MAC...))
		for _, src := range []string{"::1", "ff02::1", "::ffff:192.0.2.1"} {
			l.ignores("ipv6.bad_source", fromAddr(src)(good))
		}
		for _, dst := range []string{"::", "::1", "ff00::1", "ff01::1", "::ffff:192.0.2.1"} {
			l.ignores("ipv6.bad_destination", good.Between(globalPeer, l.global.At(dst)))
		}
		l.answers(good)
	}))
	t.Run("cut short at each byte", anyNode(func(l *lab) {
		for _, p := range []w.Packet{
			l.echo(16).Behind(destOptions, padding...).Behind(fragment, atomic...).Behind(routing, routingHeader(33, 0)...).Behind(hopByHop, padding...),
			globalPeer.UDP(l.global, 1, 2, "data"),
			router2.RouterAdvert(w.AllNodes(), defaultRouter, w.SLAAC(prefix2)),
			stranger.NeighborSolicit(l.local, l.local.Addr, w.SourceMAC(stranger.MAC)),
		} {
			for size := range len(p.Payload) {
				cut, before, drops := p, l.State(), l.allDrops()
				cut.Payload = p.Payload[:size]
				l.Send(cut)
				l.ExpectNone(0)
				require.Equal(l.t, drops+1, l.allDrops())
				require.Equal(l.t, before, l.State())
			}
		}
	}))
}

func (l *lab) allDrops() (sum uint64) {
	for _, n := range l.Host.Counters().Drops {
		sum += n
	}
	return sum
}
