package core

import (
	"net/netip"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// The router's second link has prefix2, a smaller MTU, and a node that answers.
const beyondMTU = 1400

var (
	yonder  = w.NewNode(20).At("2001:db8:2::20")
	anycast = w.Addr("2001:db8:1::")
)

func addresses(prefix string) stack.InterfaceConfig {
	return stack.InterfaceConfig{Addresses: []netip.Prefix{netip.MustParsePrefix(prefix)}}
}

func virtualRouter(eth0 stack.InterfaceConfig, body func(*lab)) func(*testing.T) {
	return func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			l := &lab{Lab: w.NewStackLab(t, stack.Config{Forward: true}, eth0), t: t}
			l.beyond = &lab{Lab: l.AddLink(tun.Info{Name: "eth1", MTU: beyondMTU}, addresses("2001:db8:2::100/64")), t: t}
			body(l)
		})
	}
}

// startingRouter has just been switched on.
func startingRouter(body func(*lab)) func(*testing.T) {
	return virtualRouter(stack.InterfaceConfig{}, body)
}

var defaultRoute = ipv6.Route{Prefix: netip.MustParsePrefix("::/0"), Router: router1.Addr}

// router is placed like host, but by configuration. It does not advertise yet.
func router(body func(*lab)) func(*testing.T) {
	eth0 := addresses("2001:db8:1::100/64")
	eth0.Routes = []ipv6.Route{defaultRoute}
	return virtualRouter(eth0, func(l *lab) {
		l.beyond.Alive(yonder)
		l.boot()
		l.global = l.In(prefix1)
		l.Sleep(second) // for the last MLD report
		l.Forget()
		body(l)
	})
}

func (l *lab) eth0() *stack.Interface { return l.Host.Interface("eth0") }

// through addresses a packet to a node behind the router.
func (l *lab) through(dst w.Node) w.Node { return l.local.At(dst.Addr.String()) }

// transit is a ping to the other link, with size bytes from the ICMPv6 header on.
func (l *lab) transit(size int) w.Packet { return globalPeer.Echo(l.through(yonder), data(size-8)) }

// forwards wants a packet on the other link, unchanged but for its hop limit.
func (l *lab) forwards(p w.Packet) {
	l.t.Helper()
	l.beyond.Forget()
	l.holds(p)
	out := l.beyond.Expect(0, w.To(p.To.Addr), w.Via(yonder))
	require.Equal(l.t, p.WithHopLimit(p.HopLimit-1).Bytes(), out.Bytes)
	require.Equal(l.t, l.beyond.Self().MAC, out.From.MAC)
}

// stops wants a packet in transit refused, with an error.
func (l *lab) stops(reason string, p w.Packet, want complaint) {
	l.t.Helper()
	require.Equal(l.t, l.toward(p.From).Addr, l.rejects(reason, p, want).From.Addr)
	l.beyond.ExpectNone(0, w.To(p.To.Addr))
}

var hopLimitExceeded = complaint{3, 0, 0}

// hazards are the ways in which a router can fail to pass on what build makes.
func (l *lab) hazards(build func(to w.Node, size int) w.Packet) map[string]w.Packet {
	require.NoError(l.t, l.eth0().AddRoute(ipv6.Route{Prefix: netip.MustParsePrefix(prefix3), Reject: true}))
	return map[string]w.Packet{
		"forward.hop_limit":   build(l.through(yonder), 64).WithHopLimit(1),
		"ipv6.too_big":        build(l.through(yonder), 1400),
		"forward.rejected":    build(l.local.At("2001:db8:3::1"), 64),
		"ipv6.unknown_option": build(l.through(yonder), 64).Behind(hopByHop, option(0x87)...),
		"nd.unresolved":       build(l.local.At("2001:db8:2::99"), 64),
	}
}

func pingsFrom(from w.Node) func(w.Node, int) w.Packet {
	return func(to w.Node, size int) w.Packet { return from.Echo(to, data(size)) }
}

// survivesInSilence sends packets into each hazard, each beside a ping that earns an error.
func (l *lab) survivesInSilence(build func(to w.Node, size int) w.Packet) {
	l.t.Helper()
	twins := l.hazards(pingsFrom(globalPeer))
	for hazard, p := range l.hazards(build) {
		l.counted(hazard, func() {
			l.Send(twins[hazard])
			l.Expect(3*second, answer)
		})
		drops := l.allDrops()
		l.Send(p)
		l.ExpectNone(5*second, answer)
		l.beyond.ExpectNone(0, w.To(p.To.Addr))
		require.Equal(l.t, drops+1, l.allDrops(), hazard)
	}
}

func (l *lab) neverComplainsOnTheWay(from w.Node) {
	l.t.Helper()
	if l.beyond != nil {
		l.survivesInSilence(pingsFrom(from))
	}
}

// RFC 4443 §3.1
func unreachableOnTheWay(t *testing.T) {
	t.Run("no route", router(func(l *lab) {
		require.NoError(l.t, l.eth0().RemoveRoute(defaultRoute))
		l.stops("forward.no_route", globalPeer.Echo(l.through(far), ""), unreachable(0))
		l.forwards(l.transit(16))
	}))
	t.Run("beyond scope", router(func(l *lab) {
		l.stops("forward.beyond_scope", peer.Echo(l.through(yonder), ""), unreachable(2))
	}))
	t.Run("rejected", router(func(l *lab) {
		l.stops("forward.rejected", l.hazards(pingsFrom(globalPeer))["forward.rejected"], unreachable(6))
	}))
	t.Run("address", router(func(l *lab) {
		absent := l.local.At("2001:db8:2::99")
		l.listen(":53") // the router's own sockets and pings must not claim the error
		for _, p := range []w.Packet{globalPeer.Echo(absent, ""), globalPeer.UDP(absent, 53, 9, ""), setBytes(0, 129)(globalPeer.Echo(absent, ""))} {
			start := l.Now()
			l.Send(p)
			require.Equal(l.t, 3*second, l.complains(3*second, p, unreachable(3)).At-start)
		}
	}))
}

// RFC 8200 §3, RFC 4291 §2.5, RFC 4443 §3
func TestForwarding(t *testing.T) {
	t.Run("v6LC.1.1.3 traffic class", router(func(l *lab) {
		p := l.transit(16)
		for _, p.TrafficClass = range []uint8{1, 32, 255} {
			l.forwards(p)
		}
	}))
	t.Run("v6LC.1.1.9 hop limit", router(func(l *lab) {
		for _, hops := range []uint8{2, 64, 255} {
			l.forwards(l.transit(16).WithHopLimit(hops))
		}
	}))
	t.Run("v6LC.1.1.10 source and destination", router(func(l *lab) {
		good := l.transit(16)
		for _, src := range []string{"::", "::1", "ff0e::1"} {
			l.ignores("ipv6.bad_source", fromAddr(src)(good))
		}
		l.stops("forward.beyond_scope", fromAddr("fe80::a")(good), unreachable(2))
		for dst, reason := range map[string]string{
			"::": "ipv6.bad_destination", "::1": "ipv6.bad_destination", "ff00::5": "ipv6.bad_destination", "ff01::5": "ipv6.bad_destination",
			"fe80::14": "ipv6.not_for_us", "ff02::5": "ipv6.not_for_us", l.beyond.Self().Addr.String(): "ipv6.not_for_us",
			"ff0e::5": "ipv6.not_for_us", // there is no multicast routing
		} {
			l.ignores(reason, good.Between(globalPeer, l.local.At(dst)))
		}
		l.ignores("ipv6.not_for_us", good.Between(globalPeer, w.AllNodes().At(yonder.Addr.String()))) // in a multicast frame
		for _, src := range []string{"2001:db8:f::1", "fd00::1", "fec0::1"} {
			l.forwards(fromAddr(src)(good))
		}
	}))
	t.Run("v6LC.1.2.7 hop-by-hop options", router(func(l *lab) {
		p := l.transit(16)
		for _, skipped := range [][]byte{make([]byte, 6), padding, option(0x17), option(0x37)} {
			l.forwards(p.Behind(hopByHop, skipped...))
		}
		l.ignores("ipv6.unknown_option", p.Behind(hopByHop, option(0x47)...))
		l.stops("ipv6.unknown_option", p.Behind(hopByHop, option(0x87)...), problem(2, 42))
		l.stops("ipv6.unknown_option", p.Behind(hopByHop, option(0xc7)...), problem(2, 42))
	}))
	t.Run("other headers are the destination's affair", router(func(l *lab) {
		p := l.transit(96)
		for _, p := range []w.Packet{
			p.Behind(destOptions, option(0x87)...), p.Behind(routing, routingHeader(33, 1)...), p.Fragment(1, 32, 64), withNext(p, 253),
		} {
			l.forwards(p)
		}
	}))
	t.Run("a host forwards nothing", host(func(l *lab) {
		l.ignores("ipv6.not_for_us", globalPeer.Echo(l.through(far), ""))
	}))
	t.Run("the longest prefix wins, of any length", router(func(l *lab) { // RFC 7608
		route := ipv6.Route{Prefix: netip.MustParsePrefix("2001:db8:f::/127"), Router: yonder.Addr}
		require.NoError(l.t, l.Host.Interface("eth1").AddRoute(route))
		l.forwards(globalPeer.Echo(l.through(far), ""))
		l.Send(globalPeer.Echo(l.local.At("2001:db8:f::2"), ""))
		l.Expect(0, w.EchoRequest, w.Via(router1))
	}))

	t.Run("v6LC.5.1.4 packet too big", router(func(l *lab) {
		l.forwards(l.transit(beyondMTU - 40))
		for _, p := range []w.Packet{l.transit(beyondMTU - 39), l.transit(1460), l.transit(2000).Fragment(1, 0, 1448)} {
			l.stops("ipv6.too_big", p, complaint{2, 0, beyondMTU})
		}
	}))
	t.Run("v6LC.5.1.5 hop limit exceeded", router(func(l *lab) {
		for hops := range uint8(2) {
			l.stops("forward.hop_limit", l.transit(16).WithHopLimit(hops), hopLimitExceeded)
			l.stops("forward.hop_limit", l.transit(1300).WithHopLimit(hops), hopLimitExceeded)
		}
		l.forwards(l.transit(16).WithHopLimit(2))
	}))
	t.Run("v6LC.5.1.9 no error about an error", each(router, map[string]byte{
		"unreachable": 1, "too big": 2, "time exceeded": 3, "parameter problem": 4, "unknown": 127,
	}, func(l *lab, kind byte) {
		l.survivesInSilence(func(to w.Node, size int) w.Packet { return setBytes(0, kind)(globalPeer.Echo(to, data(size))) })
		l.forwards(setBytes(0, kind)(l.transit(64)))
	}))
	t.Run("v6LC.5.1.13 no error to an anycast address", router(func(l *lab) {
		from := peer.At(anycast.String())
		l.neverComplains(from, l.global, "")
		l.neverComplainsOnTheWay(from)
	}))
}

// RFC 4861 §7.2.7, RFC 4291 §2.6.1
func TestAnycast(t *testing.T) {
	t.Run("v6LC.2.1.14 solicitation", router(func(l *lab) {
		shared := l.local.At(anycast.String())
		delays := map[int64]bool{}
		for range 8 {
			start := l.Now()
			l.Send(peer.NeighborSolicit(w.SolicitedNode(anycast), anycast, w.SourceMAC(peer.MAC)))
			na := l.Expect(second, w.NeighborAdvert, w.Target(anycast), w.To(peer.Addr))
			l.wellFormed(na, w.TargetMAC(shared.MAC))
			require.Equal(l.t, uint32(w.IsRouter|w.Solicited)<<24, na.Word(), "it does not override")
			delays[int64(na.At-start)] = true
		}
		require.Len(l.t, delays, 8, "each after a random delay")
		require.Equal(l.t, l.global.Addr, l.answers(globalPeer.Echo(shared, "")).From.Addr)
	}))
	t.Run("it is joined, and never probed", startingRouter(func(l *lab) {
		require.NoError(l.t, l.eth0().AddAddress(netip.MustParsePrefix("2001:db8:1::100/64")))
		l.ExpectNone(minute, w.Probe, w.Target(anycast))
		require.Subset(l.t, l.reported(), []record{{toExclude, w.SolicitedNode(anycast).Addr, 0}, {toExclude, w.AllRouters().Addr, 0}})
	}))
	t.Run("all routers, in each scope", router(func(l *lab) { // RFC 4291 §2.8
		l.answers(peer.Echo(w.AllRouters(), ""))
		l.answers(globalPeer.Echo(w.Group("ff05::2"), ""))
	}))
	t.Run("a host has none", host(func(l *lab) {
		l.ignores("nd.not_our_target", peer.NeighborSolicit(l.local, anycast))
	}))
}

// RFC 4861 §8.2
func TestRouterRedirects(t *testing.T) {
	redirects := func(l *lab, p w.Packet, target w.Node, options ...w.Option) *w.Seen {
		l.t.Helper()
		l.Send(p)
		l.Expect(0, w.EchoRequest, w.Via(target), w.To(p.To.Addr)) // it is forwarded all the same
		r := l.Expect(0, w.Redirect, w.From(l.local.Addr), w.To(p.From.Addr))
		l.wellFormed(r, options...)
		require.Equal(l.t, append(append(make([]byte, 4), target.Addr.AsSlice()...), p.To.Addr.AsSlice()...), r.ICMP.Payload[:36])
		return r
	}
	t.Run("v6LC.2.3.16 sending", func(t *testing.T) {
		neighbor := stranger.At("2001:db8:1::11")
		t.Run("valid", each(router, map[string][2]w.Node{"on-link": {neighbor, neighbor}, "router": {far, router1}}, func(l *lab, r [2]w.Node) {
			dst, target := r[0], r[1]
			l.Alive(neighbor)
			p := globalPeer.Echo(l.through(dst), "")
			redirects(l, p, target, w.Quoting(p.Bytes()))
			redirects(l, p, target, w.Quoting(p.Bytes()), w.TargetMAC(target.MAC))
			require.Len(l.t, redirects(l, globalPeer.Echo(l.through(dst), data(1400)), target).Bytes, 1280)
		}))
		t.Run("none", router(func(l *lab) {
			l.Send(router2.At("2001:db8:e::1").Echo(l.through(far), ""), l.transit(16), globalPeer.Echo(w.Group("ff0e::5"), ""))
			l.Expect(0, w.EchoRequest, w.Via(router1))
			l.ExpectNone(minute, w.Redirect) // the source is no neighbor; the way is another link; a group
		}))
		t.Run("rate limit", router(func(l *lab) {
			for range 200 {
				l.Inject(globalPeer.Echo(l.through(far), ""))
			}
			require.Len(l.t, l.Collect(0, w.Redirect), 50)
		}))
	})
	t.Run("v6LC.2.3.17 receiving", router(func(l *lab) {
		l.sendsVia(far, router1)
		l.ignores("icmpv6.unhandled", l.redirect(router2, w.TargetMAC(router2.MAC)))
		l.sendsVia(far, router1)
	}))
}
