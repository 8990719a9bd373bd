package core

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// silentRouter answers no solicitation by itself.
var silentRouter = w.NewRouter(4)

// hostWithoutRouter has an address in prefix1, and no default route.
func hostWithoutRouter(body func(*lab)) func(*testing.T) {
	return host(func(l *lab) {
		l.tell(router1, w.RA{})
		body(l)
	})
}

// solicitations wants three for a neighbor from now on, evenly apart.
func (l *lab) solicitations(n, to w.Node, first, interval time.Duration) {
	l.t.Helper()
	start := l.Now()
	seen := l.Collect(first+10*interval, w.NeighborSolicit, w.Target(n.Addr))
	require.Equal(l.t, []time.Duration{first, first + interval, first + 2*interval}, times(start, seen))
	for _, ns := range seen {
		l.wellFormed(ns, w.SourceMAC(l.local.MAC))
		require.Equal(l.t, [2]any{to.Addr, to.MAC}, [2]any{ns.To.Addr, ns.To.MAC})
		require.Equal(l.t, l.toward(n).Addr, ns.From.Addr, "the source of the waiting packet")
		require.Zero(l.t, ns.Word())
	}
}

// RFC 4861 §5.2, §6.3.4
func TestOnLink(t *testing.T) {
	inPrefix2, inPrefix3 := stranger.At("2001:db8:2::11"), stranger.At("2001:db8:3::11")
	t.Run("v6LC.2.1.1 on-link determination", anyNode(func(l *lab) {
		for _, n := range strangers {
			l.asksFor(n)
		}
		l.sendsVia(inPrefix3, router1)
		l.ExpectNone(5*second, w.Target(inPrefix3.Addr))
	}))
	t.Run("v6LC.2.1.3 on-link flag", host(func(l *lab) {
		l.tell(router1, defaultRouter, w.Prefix(prefix2, w.OnLink, hour, hour), w.Prefix(prefix3, 0, hour, hour))
		l.asksFor(inPrefix2)
		l.sendsVia(inPrefix3, router1)
		l.Sleep(5 * second)
		l.tell(router1, defaultRouter, w.Prefix(prefix2, 0, 0, 0)) // a clear flag says nothing
		l.asksFor(inPrefix2)
	}))
	t.Run("v6LC.2.1.4 prefix list", host(func(l *lab) {
		l.Alive(inPrefix2)
		l.Alive(inPrefix3)
		l.tell(router1, defaultRouter, w.Prefix(prefix2, w.OnLink, 20*second, 0), w.Prefix(prefix3, w.OnLink, 40*second, 0))
		l.Sleep(20*second - moment)
		l.sendsVia(inPrefix2, stranger)
		l.Sleep(moment)
		l.sendsVia(inPrefix2, router1)
		l.sendsVia(inPrefix3, stranger)
		l.tell(router1, defaultRouter, w.Prefix(prefix3, w.OnLink, w.Forever, 0))
		l.Sleep(2 * hour)
		l.sendsVia(inPrefix3, stranger)
		l.tell(router1, defaultRouter, w.Prefix(prefix3, w.OnLink, 0, 0)) // no two-hour rule here
		l.sendsVia(inPrefix3, router1)
	}))
	t.Run("v6LC.2.2.19 on-link determination from advertisements", host(func(l *lab) {
		l.tell(router1, defaultRouter, w.Prefix("2001:db8:2::ffff/120", w.OnLink, hour, hour), w.Prefix(prefix3, w.Autonomous, hour, hour))
		l.Sleep(w.SettleTime)
		l.asksFor(stranger.At("2001:db8:2::ff11")) // the bits past the length are ignored
		l.sendsVia(inPrefix2, router1)
		// Neither an address of ours nor a solicitation makes anything on-link (RFC 5942 §4, §6).
		l.In(prefix3)
		l.Send(inPrefix3.NeighborSolicit(l.global, l.global.Addr, w.SourceMAC(stranger.MAC)))
		l.sendsVia(inPrefix3, router1)
		l.tell(router1, defaultRouter, w.Prefix("fe80::/64", w.OnLink, 0, 0))
		l.sendsVia(peer, peer)
	}))
}

// RFC 4861 §7.2.2, §7.3.3
func TestResolution(t *testing.T) {
	t.Run("v6LC.2.1.2 wait queue", anyNode(func(l *lab) {
		a, b := stranger, w.NewNode(12)
		for i := range 70 {
			l.Send(a.Echo(l.local, fmt.Sprint(i)))
		}
		l.Send(b.Echo(l.local, "0"), b.Echo(l.local, "1"))
		for n, first := range map[*w.Node][2]int{&a: {6, 64}, &b: {0, 2}} {
			l.Send(l.advert(*n, w.Solicited, w.TargetMAC(n.MAC)))
			replies := l.Collect(0, w.EchoReply)
			require.Len(l.t, replies, first[1])
			for i, reply := range replies {
				require.Equal(l.t, n.MAC, reply.To.MAC)
				require.Equal(l.t, fmt.Sprint(first[0]+i), string(reply.ICMP.Payload[4:]), "the newest stay, in order")
			}
		}
		require.Equal(l.t, 6, l.Drops("nd.queue_limit"))
	}))
	t.Run("v6LC.2.1.5 solicitations to resolve", each(anyNode, strangers, func(l *lab, n w.Node) {
		resolve := func(interval time.Duration) {
			l.Send(n.Echo(l.toward(n), ""), n.Echo(l.toward(n), ""))
			l.solicitations(n, w.SolicitedNode(n.Addr), 0, interval)
		}
		resolve(second)
		require.Equal(l.t, 2, l.Drops("nd.unresolved"))
		if l.beyond == nil {
			l.tell(router1, w.RA{Lifetime: hour, Retrans: 5 * second})
			resolve(5 * second)
			l.tell(router1, defaultRouter) // zero changes nothing
			resolve(5 * second)
		}
		start := l.Now()
		_, err := l.Host.Ping(l.t.Context(), l.zoned(n), nil)
		require.ErrorIs(l.t, err, syscall.EHOSTUNREACH)
		between(l.t, l.Now()-start, 3*second, 15*second)
	}))
	t.Run("v6LC.2.1.6 solicitations to confirm", each(anyNode, strangers, func(l *lab, n w.Node) {
		l.drive(n, stale)
		l.ExpectNone(hour, w.Target(n.Addr)) // an idle entry costs no traffic
		l.sendsVia(n, n)
		l.solicitations(n, n, 5*second, second)
		require.Equal(l.t, entry{state: noEntry}, l.observe(n, n))
	}))
	t.Run("never two solicitations within RetransTimer", host(func(l *lab) {
		l.tell(router1, w.RA{Lifetime: hour, Retrans: 20 * second})
		l.drive(stranger, incomplete)
		l.Send(l.advert(stranger, 0, w.TargetMAC(stranger.MAC)))
		l.solicitations(stranger, stranger, 20*second, 20*second)
	}))
}

// RFC 4861 §7.1
func TestNeighborMessages(t *testing.T) {
	solicit := func(l *lab) w.Packet {
		return stranger.NeighborSolicit(w.SolicitedNode(l.local.Addr), l.local.Addr, w.SourceMAC(stranger.MAC))
	}
	t.Run("v6LC.2.1.7 invalid solicitation", each(anyNode, damages(24, map[string]damage{
		"multicast target":            multicastTarget,
		"another's target":            {"nd.not_our_target", setBytes(8, peer.Addr.AsSlice()...)},
		"unspecified source with MAC": invalid(fromAddr("::")),
		"multicast MAC":               invalid(setBytes(26, 0x33, 0x33)),
		"unspecified source, not to the solicited-node group": invalid(func(p w.Packet) w.Packet {
			return p.Edit(func(m []byte) []byte { return m[:24] }).Between(nobody, w.AllNodes())
		}),
	}), func(l *lab, d damage) {
		l.ignores(d.reason, d.apply(solicit(l)))
		l.Send(solicit(l))
		l.advertises(l.local, stranger, w.Solicited|w.Override)
	}))
	t.Run("odd solicitation", each(anyNode, oddities(4, 0xff, 0xff, 0xff, 0xff), func(l *lab, odd func(w.Packet) w.Packet) {
		l.Send(odd(appendBytes(2, 1, 0xff, 0, 0, 0, 0, 0)(solicit(l)))) // with an option of another message
		require.Equal(l.t, stranger.MAC, l.advertises(l.local, stranger, w.Solicited|w.Override).To.MAC)
	}))
	t.Run("v6LC.2.1.15 invalid advertisement", each(anyNode, advertDamages, func(l *lab, d damage) {
		l.drive(stranger, incomplete)
		valid := l.advert(stranger, w.Solicited|w.Override, w.TargetMAC(stranger.MAC))
		l.ignores(d.reason, d.apply(valid))
		l.Expect(second, w.NeighborSolicit, w.Target(stranger.Addr))
		l.answers(valid)
	}))
	t.Run("odd advertisement", each(anyNode, oddities(4, 0x7f, 0xff, 0xff, 0xff), func(l *lab, odd func(w.Packet) w.Packet) {
		l.drive(stranger, incomplete)
		l.answers(odd(l.advert(stranger, w.Solicited, w.TargetMAC(stranger.MAC), w.SourceMAC(otherMAC.MAC))))
		require.Equal(l.t, at(reachable, stranger), l.observe(stranger, stranger))
	}))

	t.Run("v6LC.2.1.13 a solicitation leaves IsRouter alone", each(host, map[string]hint{"none": noMAC, "same": sameMAC, "new": newMAC}, func(l *lab, h hint) {
		l.Send(router1.NeighborSolicit(l.local, l.local.Addr, h.options(router1, w.SourceMAC)...))
		l.answers(far.Echo(l.global, ""))
		// The flag is still set, or clearing it would not cost the route.
		l.Send(router1.NeighborAdvert(l.local, router1.Addr, 0))
		l.cannotReach(far)
	}))
	type change struct {
		flags uint8
		hint  hint
	}
	changes := map[string]change{}
	for flags := range uint8(4) {
		for _, h := range []hint{noMAC, sameMAC, newMAC} {
			changes[fmt.Sprintf("%s S=%d O=%d", h, flags/2, flags%2)] = change{flags * w.Override, h}
		}
	}
	t.Run("v6LC.2.1.21 a router becomes a host", each(host, changes, func(l *lab, c change) {
		options := c.hint.options(router1, w.TargetMAC)
		l.Send(router1.NeighborAdvert(l.local, router1.Addr, w.IsRouter|c.flags, w.TargetMAC(router1.MAC)))
		l.sendsVia(far, router1)
		l.Send(router1.NeighborAdvert(l.local, router1.Addr, c.flags, options...))
		if c.hint == newMAC && c.flags&w.Override == 0 {
			l.sendsVia(far, router1) // it was not believed
		} else {
			l.cannotReach(far)
		}
	}))
}

var advertDamages = damages(24, map[string]damage{
	"multicast target": multicastTarget,
	"multicast MAC":    invalid(setBytes(26, 0x33, 0x33)),
	"solicited, yet to a group": invalid(func(p w.Packet) w.Packet {
		return setBytes(4, w.Solicited|w.Override)(p).Between(p.From, w.AllNodes())
	}),
})
