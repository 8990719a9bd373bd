package core

import (
	"testing"

	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// A detour is where a redirect for far can lead: to far itself, or to a router.
var (
	onLink    = stranger.At(far.Addr.String())
	alternate = silentRouter
)

func (l *lab) redirect(target w.Node, options ...w.Option) w.Packet {
	return router1.Redirect(l.global, target.Addr, far.Addr, options...)
}

// follows wants packets for far, and for far alone, to go to target.
func (l *lab) follows(redirect w.Packet, target w.Node) {
	l.t.Helper()
	l.Alive(target)
	l.Send(redirect)
	l.sendsVia(far, target)
	l.sendsVia(far.At("2001:db8:f::2"), router1)
}

func validRedirects(target w.Node) func(*testing.T) {
	type row struct{ mac, header bool }
	return each(host, map[string]row{"bare": {}, "MAC": {mac: true}, "header": {header: true}, "both": {true, true}}, func(l *lab, r row) {
		var options []w.Option
		if r.mac {
			options = append(options, w.TargetMAC(target.MAC))
		}
		if reply := l.answers(far.Echo(l.global, "")); r.header {
			options = append(options, w.Quoting(reply.Bytes))
		}
		l.Alive(target)
		l.Send(l.redirect(target, options...), far.Echo(l.global, ""))
		require.Equal(l.t, r.mac, l.Collect(0, w.NeighborSolicit, w.Target(target.Addr)) == nil, "it asks unless it was told")
		l.Expect(0, w.EchoReply, w.Via(target))
		l.sendsVia(far.At("2001:db8:f::2"), router1)
	})
}

func suspiciousRedirects(target w.Node) func(*testing.T) {
	rows := oddities(4, 0xff, 0xff, 0xff, 0xff)
	rows["quotes another packet"] = appendBytes(append([]byte{4, 7, 0, 0, 0, 0, 0, 0}, peer.Echo(router2, "").Bytes()...)...)
	rows["quotes nothing"] = appendBytes(4, 1, 0, 0, 0, 0, 0, 0)
	return each(host, rows, func(l *lab, odd func(w.Packet) w.Packet) {
		l.sendsVia(far, router1)
		l.follows(odd(l.redirect(target)), target)
	})
}

var redirectDamages = damages(40, map[string]damage{
	"global source":                 invalid(fromAddr("2001:db8:1::1")),
	"not from the first hop":        {"nd.wrong_router", fromAddr("fe80::2")},
	"multicast destination":         invalid(setBytes(24, w.AllNodes().Addr.AsSlice()...)),
	"multicast target":              multicastTarget,
	"global target that is not dst": invalid(setBytes(8, globalPeer.Addr.AsSlice()...)),
})

func invalidRedirects(target w.Node) func(*testing.T) {
	return each(host, redirectDamages, func(l *lab, d damage) {
		l.tell(router2, defaultRouter)
		l.sendsVia(far, router1)
		valid := l.redirect(target, w.TargetMAC(target.MAC))
		l.ignores(d.reason, d.apply(valid))
		l.sendsVia(far, router1)
		l.follows(valid, target)
	})
}

func redirectTable(from state) func(*testing.T) {
	return hintTable(host, from, alternate,
		func(l *lab, h hint) { l.Send(l.redirect(alternate, h.options(alternate, w.TargetMAC)...)) },
		func(l *lab, want entry) { require.Equal(l.t, want, l.observe(far, alternate)) })
}

// RFC 4861 §8.1, §8.3
func TestRedirect(t *testing.T) {
	t.Run("v6LC.2.3.1 on-link, valid", validRedirects(onLink))
	t.Run("v6LC.2.3.2 on-link, suspicious", suspiciousRedirects(onLink))
	t.Run("v6LC.2.3.3 on-link, invalid", invalidRedirects(onLink))
	t.Run("v6LC.2.3.4 to another router, valid", validRedirects(alternate))
	t.Run("v6LC.2.3.5 to another router, suspicious", suspiciousRedirects(alternate))
	t.Run("v6LC.2.3.6 to another router, invalid", invalidRedirects(alternate))
	t.Run("v6LC.2.3.7 twice", host(func(l *lab) {
		l.follows(l.redirect(router2), router2)
		l.ignores("nd.wrong_router", l.redirect(router3))
		l.follows(router2.Redirect(l.global, router3.Addr, far.Addr), router3)
	}))
	t.Run("v6LC.2.3.8 options of other messages", each(host, map[string]w.Option{
		"MTU": w.MTU(1280), "prefix": w.SLAAC(prefix2), "source MAC": w.SourceMAC(otherMAC.MAC),
	}, func(l *lab, o w.Option) {
		l.follows(l.redirect(alternate, o), alternate)
		l.ExpectNone(w.SettleTime, w.Probe)
		l.pathMTU(far, 1500)
	}))
	t.Run("v6LC.2.3.9 no destination entry", each(host, map[string]w.Node{"on-link": onLink, "router": alternate}, func(l *lab, target w.Node) {
		l.follows(l.redirect(target, w.TargetMAC(target.MAC)), target) // nothing was sent to far before
	}))
	t.Run("v6LC.2.3.10 neighbor cache, no entry", redirectTable(noEntry))
	t.Run("v6LC.2.3.11 neighbor cache, incomplete", redirectTable(incomplete))
	t.Run("v6LC.2.3.12 neighbor cache, reachable", redirectTable(reachable))
	t.Run("v6LC.2.3.13 neighbor cache, stale", redirectTable(stale))
	t.Run("neighbor cache, delay", redirectTable(delay))
	t.Run("v6LC.2.3.14 neighbor cache, probe", redirectTable(probe))
	t.Run("v6LC.2.3.15 an invalid one leaves the neighbor cache alone", each(host, redirectDamages, func(l *lab, d damage) {
		l.drive(alternate, reachable)
		valid := l.redirect(alternate, w.TargetMAC(otherMAC.MAC))
		l.ignores(d.reason, d.apply(valid))
		require.Equal(l.t, at(reachable, alternate), l.observe(alternate, alternate))
		l.Send(valid)
		require.Equal(l.t, at(stale, otherMAC), l.observe(alternate, alternate))
	}))

	t.Run("it ends when the target dies", host(func(l *lab) {
		l.Send(l.redirect(alternate, w.TargetMAC(alternate.MAC)))
		l.sendsVia(far, alternate)
		l.Sleep(8 * second)
		l.sendsVia(far, router1)
	}))
	t.Run("it ends when the target is no router", func(t *testing.T) {
		t.Run("known", host(func(l *lab) {
			l.Send(l.redirect(alternate, w.TargetMAC(alternate.MAC)), alternate.NeighborAdvert(l.local, alternate.Addr, 0))
			l.sendsVia(far, router1)
		}))
		t.Run("being resolved", host(func(l *lab) {
			l.Send(l.redirect(alternate), far.Echo(l.global, ""))
			l.Send(alternate.NeighborAdvert(l.local, alternate.Addr, w.Solicited, w.TargetMAC(alternate.MAC)))
			l.sendsVia(far, router1)
		}))
	})
}
