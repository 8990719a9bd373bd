package core

import (
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// thirds cuts a packet with a payload of 96 bytes.
func thirds(p w.Packet, id uint32) (a, b, c w.Packet) {
	return p.Fragment(id, 0, 32), p.Fragment(id, 32, 64), p.Fragment(id, 64, 96)
}

// holds sends fragments that complete nothing.
func (l *lab) holds(fragments ...w.Packet) {
	l.t.Helper()
	l.Send(fragments...)
	l.ExpectNone(0, answer)
}

var reassemblyTimeExceeded = complaint{3, 1, 0}

// RFC 8200 §4.5
func TestFragments(t *testing.T) {
	t.Run("v6LC.1.3.1 reassembly", func(t *testing.T) {
		t.Run("in any order", anyNode(func(l *lab) {
			a, b, c := thirds(l.echo(96), 1)
			for _, order := range [][]w.Packet{{a, b, c}, {a, c, b}, {b, a, c}, {b, c, a}, {c, a, b}, {c, b, a}} {
				require.Equal(l.t, l.echo(96).Payload[4:], l.answers(order...).ICMP.Payload)
			}
		}))
		t.Run("not of one packet", each(anyNode, map[string]func(*lab) w.Packet{
			"identification": func(l *lab) w.Packet { return l.echo(96).Fragment(2, 32, 64) },
			"source":         func(l *lab) w.Packet { return far.Echo(l.global, data(88)).Fragment(1, 32, 64) },
			"destination":    func(l *lab) w.Packet { return globalPeer.Echo(l.local, data(88)).Fragment(1, 32, 64) },
		}, func(l *lab, stray func(*lab) w.Packet) {
			a, b, c := thirds(l.echo(96), 1)
			l.holds(a, stray(l), c)
			l.answers(b)
		}))
		t.Run("1,500 bytes and the most there can be", anyNode(func(l *lab) {
			p := l.echo(1460)
			require.Len(l.t, l.answers(p.Fragment(1, 0, 1232), p.Fragment(1, 1232, 1460)).Bytes, 1500)
			require.Equal(l.t, 1496, l.largestInReply(globalPeer, 40+65535))
		}))
	})
	t.Run("v6LC.1.3.2 reassembly time", func(t *testing.T) {
		t.Run("just in time", anyNode(func(l *lab) {
			a, b, c := thirds(l.echo(96), 1)
			l.holds(a)
			l.Sleep(minute - moment)
			l.answers(b, c)
			l.ExpectNone(2*minute, answer)
		}))
		t.Run("too late", each(anyNode, map[string]w.Node{"global": globalPeer, "link-local": peer}, func(l *lab, from w.Node) {
			a, b, c := thirds(from.Echo(l.toward(from), data(88)), 1)
			start := l.Now()
			l.holds(b)
			l.Sleep(30 * second) // the clock runs from the first to arrive
			l.holds(a)
			require.Equal(l.t, minute, l.complains(minute, a, reassemblyTimeExceeded).At-start)
			require.Equal(l.t, 1, l.Drops("ipv6.fragment_timeout"))
			l.holds(c)
		}))
		t.Run("without the first fragment", anyNode(func(l *lab) {
			_, b, c := thirds(l.echo(96), 1)
			l.holds(b, c)
			l.ExpectNone(2*minute, answer)
			require.Equal(l.t, 1, l.Drops("ipv6.fragment_timeout"))
		}))
	})
	t.Run("v6LC.1.3.3 more fragments after an uneven length", anyNode(func(l *lab) {
		p := l.echo(96)
		for size := 9; size < 16; size++ {
			l.rejects("ipv6.bad_fragment", p.Fragment(1, 0, size), problem(0, 4))
		}
		l.answers(p.Fragment(1, 0, 16), p.Fragment(1, 16, 96))
	}))
	t.Run("v6LC.1.3.4 stub fragment header", anyNode(func(l *lab) {
		a, b, c := thirds(l.echo(96), 1)
		l.holds(a, b)
		// It stands apart from fragments with the same identification (RFC 6946 §4).
		require.Equal(l.t, layers.IPProtocolICMPv6, l.answers(l.echo(16).Fragment(1, 0, 16)).IP.NextHeader)
		l.answers(c)
	}))
	t.Run("overlap ends the packet", each(anyNode, map[string][2]int{
		"tail": {24, 40}, "head": {56, 72}, "inside": {8, 16}, "same start": {0, 40},
	}, func(l *lab, span [2]int) {
		a, b, c := thirds(l.echo(96), 1)
		l.holds(a, c)
		l.ignores("ipv6.fragment_overlap", l.echo(96).Fragment(1, span[0], span[1]))
		l.holds(b)
		l.answers(thirds(l.echo(96), 2))
	}))
	t.Run("an exact duplicate does not", anyNode(func(l *lab) {
		a, b, c := thirds(l.echo(96), 1)
		l.holds(a, b)
		l.ignores("ipv6.fragment_duplicate", b)
		l.answers(c)
	}))
	t.Run("beyond 65,535 bytes", anyNode(func(l *lab) {
		l.rejects("ipv6.bad_fragment", l.echo(8).Behind(fragment, 0xff, 0xf8, 0, 0, 0, 1), problem(0, 42))
	}))
	t.Run("the first fragment holds every header", anyNode(func(l *lab) {
		p := l.echo(16).Behind(destOptions, padding...)
		l.rejects("ipv6.bad_fragment", p.Fragment(1, 0, 8), problem(3, 0)) // RFC 7112 §5
		l.answers(p.Fragment(1, 0, 16), p.Fragment(1, 16, 24))
	}))
}
