package core

import (
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// bigEcho sends a ping that is size bytes long, in fragments if need be.
func (l *lab) bigEcho(from w.Node, size int) w.Packet {
	const piece = 1232
	p := from.Echo(l.toward(from), data(size-48))
	l.Forget()
	for at := 0; at < len(p.Payload); at += piece {
		l.Inject(p.Fragment(7, at, at+piece))
	}
	return p
}

// largestInReply pings with a packet of some size. It checks that the reply is
// whole, or that its fragments fit together, and returns the longest packet.
func (l *lab) largestInReply(from w.Node, size int) (largest int) {
	l.t.Helper()
	request := l.bigEcho(from, size)
	pieces := l.Collect(0, w.Fragment)
	if pieces == nil {
		return len(l.Expect(0, w.EchoReply).Bytes)
	}
	var whole []byte
	for i, s := range pieces {
		f := w.Layer[*layers.IPv6Fragment](s)
		require.Equal(l.t, len(whole), 8*int(f.FragmentOffset))
		require.Equal(l.t, i < len(pieces)-1, f.MoreFragments)
		require.Equal(l.t, w.Layer[*layers.IPv6Fragment](pieces[0]).Identification, f.Identification)
		whole, largest = append(whole, f.Payload...), max(largest, len(s.Bytes))
	}
	require.Equal(l.t, setBytes(0, 129)(request).Between(request.To, from).Payload, whole)
	return largest
}

// pathMTU wants packets to dst to be whole up to mtu, a multiple of 8 or 1500,
// and in fragments beyond.
func (l *lab) pathMTU(dst w.Node, mtu int) {
	l.t.Helper()
	require.Equal(l.t, mtu&^7, l.largestInReply(dst, mtu+1))
	l.bigEcho(dst, mtu)
	require.Len(l.t, l.Expect(0, w.EchoReply).Bytes, mtu)
}

// tooBig has router1 complain about a reply to dst.
func (l *lab) tooBig(dst w.Node, code uint8, mtu uint32) w.Packet {
	l.t.Helper()
	l.bigEcho(dst, 1500)
	reply := l.Expect(0, w.To(dst.Addr), w.Match{Name: "reply", Test: func(s *w.Seen) bool { return w.EchoReply.Test(s) || w.Fragment.Test(s) }})
	return router1.At("2001:db8:1::1").Error(reply, 2, code, mtu)
}

// multicastMTU sends to a group, has routers complain, and wants the least.
func multicastMTU(routers [3]w.Node) func(*lab) {
	return func(l *lab) {
		c, group := l.listen(":5000"), w.Addr("ff1e::1:2%eth0")
		sent := l.write(c, group, 1452)
		require.Len(l.t, sent.Bytes, 1500)
		for i, step := range []struct{ told, want int }{{1400, 1400}, {1304, 1304}, {1352, 1304}} {
			l.Send(routers[i].Error(sent, 2, 0, uint32(step.told)))
			sent = l.write(c, group, 1452)
			require.Len(l.t, sent.Bytes, step.want)
		}
		require.Len(l.t, l.write(c, w.Addr("ff1e::1:3%eth0"), 1452).Bytes, 1500)
	}
}

// RFC 8201
func TestPathMTU(t *testing.T) {
	reduce := func(dst w.Node) func(*lab) {
		return func(l *lab) {
			for _, mtu := range []int{1400, 1280} {
				l.Send(l.tooBig(dst, 0, uint32(mtu)))
				l.pathMTU(dst, mtu)
			}
		}
	}
	t.Run("v6LC.4.1.1 pings of each size", anyNode(func(l *lab) {
		for _, size := range []int{64, 1280, 1500} {
			require.Len(l.t, l.answers(far.Echo(l.global, data(size-48))).Bytes, size)
		}
	}))
	t.Run("v6LC.4.1.2 stored for each path", anyNode(func(l *lab) {
		far2 := far.At("2001:db8:f::2")
		l.Send(l.tooBig(far, 0, 1400))
		l.pathMTU(far2, 1500)
		l.Send(l.tooBig(far2, 0, 1280))
		l.pathMTU(globalPeer, 1500)
		l.pathMTU(far, 1400)
		l.pathMTU(far2, 1280)
	}))
	t.Run("v6LC.4.1.3 the code is ignored", anyNode(func(l *lab) {
		l.Send(l.tooBig(far, 0xff, 1280))
		l.pathMTU(far, 1280)
	}))
	t.Run("v6LC.4.1.4 reduced on-link", each(anyNode, map[string]w.Node{"link-local": peer, "global": globalPeer},
		func(l *lab, dst w.Node) { reduce(dst)(l) }))
	t.Run("v6LC.4.1.5 reduced off-link", anyNode(reduce(far)))
	t.Run("v6LC.4.1.6 below the minimum", anyNode(func(l *lab) {
		// RFC 8201 §4 discards it, and RFC 8021 forbids the fragment header of old.
		for _, mtu := range []uint32{0, 56, 1279} {
			l.ignores("icmpv6.bad_mtu", l.tooBig(far, 0, mtu))
			l.pathMTU(far, 1500)
		}
		reduce(far)(l)
	}))
	t.Run("v6LC.4.1.7 never raised by a message", anyNode(func(l *lab) {
		l.Send(l.tooBig(far, 0, 1304))
		for _, mtu := range []uint32{1400, 1500, 1<<32 - 1} {
			l.Send(l.tooBig(far, 0, mtu))
			l.pathMTU(far, 1304)
		}
		l.Send(l.tooBig(globalPeer, 0, 9000))
		l.pathMTU(globalPeer, 1500)
	}))
	t.Run("v6LC.4.1.8 MTU option", host(func(l *lab) {
		for _, step := range []struct{ told, want int }{{1280, 1280}, {1400, 1400}, {1279, 1400}, {1501, 1400}, {0, 1400}, {1500, 1500}} {
			l.tell(router1, defaultRouter, w.MTU(uint32(step.told)))
			l.pathMTU(far, step.want)
			l.pathMTU(peer, step.want)
		}
		require.Equal(l.t, 2, l.Drops("nd.bad_option"))
	}))
	t.Run("v6LC.4.1.9 an increase is tried after ten minutes", anyNode(func(l *lab) {
		l.Send(l.tooBig(far, 0, 1304))
		l.Sleep(10*minute - second)
		l.pathMTU(far, 1304)
		l.Sleep(second)
		l.pathMTU(far, 1500)
	}))
	t.Run("v6LC.4.1.10 multicast, one router", anyNode(multicastMTU([3]w.Node{far, far, far})))
	t.Run("v6LC.4.1.11 multicast, two routers", anyNode(multicastMTU([3]w.Node{far, router2.At("2001:db8:e::1"), far})))
	t.Run("a message about another's packet", anyNode(func(l *lab) {
		const quotedSource = 8 + 8
		l.ignores("icmpv6.unmatched", setBytes(quotedSource, globalPeer.Addr.AsSlice()...)(l.tooBig(far, 0, 1280)))
		l.pathMTU(far, 1500)
	}))
}
