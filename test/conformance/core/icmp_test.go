package core

import (
	"context"
	"net/netip"
	"syscall"
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// ping starts a ping from the node, and returns its request and later its result.
func (l *lab) ping(dst netip.Addr) (*w.Seen, <-chan error) {
	l.t.Helper()
	result := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(l.t.Context(), minute)
		defer cancel()
		_, err := l.Host.Ping(ctx, dst, []byte("data"))
		result <- err
	}()
	return l.Expect(0, w.EchoRequest, w.To(dst.WithZone(""))), result
}

// provocations are packets between two nodes that earn an error, by counter.
func provocations(from, to w.Node) map[string]w.Packet {
	p := from.Echo(to, data(88))
	return map[string]w.Packet{
		"udp.no_socket":         from.UDP(to, 5000, 9, ""),
		"ipv6.unknown_protocol": withNext(p, 253),
		"ipv6.unknown_option":   p.Behind(destOptions, option(0xc7)...),
		"ipv6.routing_header":   p.Behind(routing, routingHeader(33, 1)...),
		"ipv6.bad_fragment":     p.Fragment(1, 0, 13),
	}
}

// neverComplains sends each provocation between two nodes, and its twin.
func (l *lab) neverComplains(from, to w.Node, instead string) {
	l.t.Helper()
	for reason, p := range provocations(from, to) {
		l.Send(provocations(globalPeer, l.global)[reason])
		l.Expect(0, answer)
		if instead != "" {
			reason = instead
		}
		l.ignores(reason, p)
	}
	l.holds(from.Echo(to, data(88)).Fragment(1, 0, 32))
	l.ExpectNone(2*minute, answer)
}

// RFC 4443
func TestICMP(t *testing.T) {
	t.Run("v6LC.5.1.1 sending echo requests", anyNode(func(l *lab) {
		for _, dst := range []w.Node{peer.At("fe80::a%eth0"), globalPeer, far} {
			request, result := l.ping(dst.Addr)
			require.Equal(l.t, l.toward(dst).Addr, request.From.Addr)
			require.Equal(l.t, dst.MAC, request.To.MAC)
			require.Zero(l.t, request.ICMP.TypeCode.Code())
			require.Equal(l.t, "data", string(request.ICMP.Payload[4:]))
			l.ignores("icmpv6.unmatched", appendBytes(0)(dst.EchoReply(request)))
			l.Send(dst.EchoReply(request))
			require.NoError(l.t, <-result)
		}
	}))
	t.Run("v6LC.5.1.2 replying to echo requests", anyNode(func(l *lab) {
		l.listen("[ff05::1:2%eth0]:5000")
		for _, c := range []struct{ from, to, answerer w.Node }{
			{peer, l.local, l.local}, {globalPeer, l.global, l.global}, {far, l.global, l.global}, {peer, l.global, l.global},
			{peer, w.AllNodes(), l.local}, {globalPeer, w.AllNodes(), l.global},
			{peer, w.SolicitedNode(l.global.Addr), l.local}, {globalPeer, w.Group("ff05::1:2"), l.global},
		} {
			request := c.from.Echo(c.to, "data")
			reply := l.answers(request)
			require.Equal(l.t, c.answerer.Addr, reply.From.Addr)
			require.Equal(l.t, request.Payload[4:], reply.ICMP.Payload)
			require.Zero(l.t, reply.ICMP.TypeCode.Code())
		}
		for _, dst := range []string{"::", "::1", "ff00::1", "ff01::1"} {
			l.ignores("ipv6.bad_destination", peer.Echo(l.local.At(dst), ""))
		}
		l.ignores("ipv6.not_for_us", peer.Echo(w.Group("ff02::1:3"), ""))
		l.ignores("ipv6.no_route", nobody.Echo(l.local, ""))
	}))
	t.Run("v6LC.5.1.3 destination unreachable", func(t *testing.T) {
		t.Run("port", anyNode(func(l *lab) {
			for _, from := range []w.Node{peer, globalPeer, far} {
				for _, size := range []int{0, 1400} {
					l.rejects("udp.no_socket", from.UDP(l.toward(from), 5000, 9, data(size)), unreachable(4))
				}
			}
			l.listen(":9")
			l.holds(peer.UDP(l.local, 5000, 9, ""))
		}))
		t.Run("on the way", unreachableOnTheWay)
	})
	t.Run("v6LC.5.1.6 erroneous header field", anyNode(func(l *lab) {
		for _, from := range []w.Node{peer, globalPeer, far} {
			l.rejects("ipv6.bad_fragment", from.Echo(l.toward(from), data(1400)).Fragment(1, 0, 1301), problem(0, 4))
		}
	}))
	t.Run("v6LC.5.1.7 unrecognized next header", anyNode(func(l *lab) {
		for _, from := range []w.Node{peer, globalPeer, far} {
			p := withNext(from.Echo(l.toward(from), data(1400)), 252)
			l.rejects("ipv6.unknown_protocol", p.Behind(destOptions, padding...).Behind(hopByHop, padding...), problem(1, 48))
		}
	}))
	t.Run("v6LC.5.1.8 unknown informational message", anyNode(func(l *lab) {
		for kind := 138; kind < 256; kind++ {
			l.ignores("icmpv6.unhandled", setBytes(0, byte(kind))(l.echo(16)))
		}
		l.answers(l.echo(16))
	}))
	t.Run("v6LC.5.1.10 no error about multicast", anyNode(func(l *lab) {
		l.neverComplains(peer, w.AllNodes(), "")
		l.neverComplains(globalPeer, w.AllNodes().At(l.global.Addr.String()), "") // only the frame is multicast
	}))
	t.Run("v6LC.5.1.11 no error to the unspecified address", anyNode(func(l *lab) {
		l.neverComplains(nobody, l.global, "")
		l.neverComplainsOnTheWay(nobody)
	}))
	t.Run("v6LC.5.1.12 no error to a multicast address", anyNode(func(l *lab) {
		l.neverComplains(peer.At("ff02::1"), l.global, "ipv6.bad_source")
		l.neverComplainsOnTheWay(peer.At("ff1e::1"))
	}))
	t.Run("no error about an error or a redirect", anyNode(func(l *lab) {
		for _, kind := range []byte{1, 2, 3, 4, 127, 137} {
			l.ignores("ipv6.unknown_option", setBytes(0, kind)(l.echo(64)).Behind(destOptions, option(0x87)...))
		}
		l.rejects("ipv6.unknown_option", l.echo(64).Behind(destOptions, option(0x87)...), problem(2, 42))
	}))
	t.Run("errors are rate limited, and replies are not", anyNode(func(l *lab) {
		burst := func(p w.Packet) int {
			for range 200 {
				l.Inject(p)
			}
			return len(l.Collect(0, answer))
		}
		closed := peer.UDP(l.local, 5000, 9, "")
		l.answers(peer.Echo(l.local, ""))
		require.Equal(l.t, 50, burst(closed))
		require.Equal(l.t, 150, l.Drops("icmpv6.rate_limit"))
		require.Equal(l.t, 200, burst(peer.Echo(l.local, "")))
		l.Sleep(moment)
		require.Equal(l.t, 10, burst(closed))
	}))
}

// RFC 4443 §2.4 (a) and (d)
func TestErrorsReachSockets(t *testing.T) {
	type row struct {
		kind, code uint8
		errno      syscall.Errno
		hard       bool // only those fail a call on a UDP socket, as on Linux
	}
	each(host, map[string]row{
		"no route": {1, 0, syscall.ENETUNREACH, false}, "prohibited": {1, 1, syscall.EACCES, true},
		"beyond scope": {1, 2, syscall.EHOSTUNREACH, false}, "address": {1, 3, syscall.EHOSTUNREACH, false},
		"port": {1, 4, syscall.ECONNREFUSED, true}, "policy": {1, 5, syscall.EACCES, true},
		"hop limit": {3, 0, syscall.EHOSTUNREACH, false}, "parameter": {4, 1, syscall.EPROTO, true},
		"unknown type": {100, 0, syscall.EPROTO, false},
	}, func(l *lab, r row) {
		request, result := l.ping(far.Addr)
		l.Send(globalPeer.Error(request, r.kind, r.code, 0))
		require.ErrorIs(l.t, <-result, r.errno)

		c, err := l.Host.Dial("udp", "[2001:db8:f::1]:9")
		require.NoError(l.t, err)
		_, err = c.Write([]byte("data"))
		require.NoError(l.t, err)
		report := globalPeer.Error(l.Expect(0, w.UDP), r.kind, r.code, 0)
		const quotedPort = 8 + 40 + 2
		l.ignores("icmpv6.unmatched", setBytes(quotedPort, 0, 10)(report))
		l.ignores("icmpv6.short", report.Edit(func(m []byte) []byte { return m[:47] }))
		l.Send(report)
		_, err = c.Write([]byte("data"))
		if !r.hard {
			require.NoError(l.t, err)
			return
		}
		require.ErrorIs(l.t, err, r.errno)
		var told *icmpv6.Error
		require.ErrorAs(l.t, err, &told)
		require.Equal(l.t, globalPeer.Addr, told.From)
		_, err = c.Write([]byte("data"))
		require.NoError(l.t, err, "an error is told once")
	})(t)
}

// RFC 6437 §3
func TestFlowLabels(t *testing.T) {
	host(func(l *lab) {
		seen := map[uint32]bool{}
		var ones [20]int
		for range 256 {
			c := l.listen(":0")
			label := l.write(c, far.Addr, 1).IP.FlowLabel
			require.NotZero(l.t, label)
			require.Equal(l.t, label, l.write(c, far.Addr, 3000).IP.FlowLabel)
			rest := l.Collect(0, w.Fragment)
			require.Len(l.t, rest, 2)
			require.Equal(l.t, label, rest[1].IP.FlowLabel, "in every fragment")
			seen[label], seen[1<<20+w.Layer[*layers.IPv6Fragment](rest[0]).Identification>>12] = true, true
			for bit := range ones {
				ones[bit] += int(label >> bit & 1)
			}
		}
		require.Greater(l.t, len(seen), 500, "labels and fragment identifications (RFC 7739) are spread out")
		for _, n := range ones {
			require.InDelta(l.t, 128, n, 40)
		}
	})(t)
}
