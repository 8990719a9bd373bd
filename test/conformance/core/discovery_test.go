package core

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

var routerAdvertDamages = damages(16, map[string]damage{
	"global source":      invalid(fromAddr("2001:db8:1::1")),
	"unspecified source": invalid(fromAddr("::")),
})

// seeds are for tests of what is random.
func seeds(body func(*lab)) func(*testing.T) {
	return func(t *testing.T) {
		for seed := range uint64(8) {
			t.Run(fmt.Sprint("seed ", seed+1), starting(sixstack.Config{Seed: seed + 1})(body))
		}
	}
}

// RFC 4861 §6.3.7, RFC 7559 §2
func TestRouterSolicitation(t *testing.T) {
	t.Run("v6LC.2.2.1 solicitations", seeds(func(l *lab) {
		seen := l.Collect(12*hour, w.RouterSolicit)
		between(l.t, seen[0].At, 0, w.SettleTime)
		between(l.t, seen[1].At-seen[0].At, 4*second, 4400*time.Millisecond)
		for i, rs := range seen {
			l.wellFormed(rs, w.SourceMAC(l.Self().MAC))
			require.Equal(l.t, [3]any{l.Self().Addr, w.AllRouters().Addr, uint32(0)}, [3]any{rs.From.Addr, rs.To.Addr, rs.Word()})
			if i >= 2 { // they do not stop at three, but double up to an hour
				last := seen[i-1].At - seen[i-2].At
				between(l.t, rs.At-seen[i-1].At, min(last*19/10, 54*minute), min(last*21/10, 66*minute))
			}
		}
		between(l.t, seen[len(seen)-1].At, 12*hour-66*minute, 12*hour)
	}))
	t.Run("v6LC.2.2.2 an advertisement ends them", func(t *testing.T) {
		asking := starting(sixstack.Config{})
		advert := func(to w.Node, ra w.RA) w.Packet { return router1.RouterAdvert(to, ra) }
		t.Run("invalid", each(asking, routerAdvertDamages, func(l *lab, d damage) {
			l.Boot()
			l.ignores(d.reason, d.apply(advert(w.AllNodes(), defaultRouter)))
			l.Expect(5*second, w.RouterSolicit)
			l.Send(advert(l.Self(), defaultRouter))
			l.ExpectNone(2*hour, w.RouterSolicit)
		}))
		t.Run("not from a default router", loneHost(func(l *lab) {
			l.tell(router1, w.RA{})
			l.Expect(5*second, w.RouterSolicit)
			l.tell(router1, defaultRouter, w.SourceMAC(router1.MAC))
			l.ExpectNone(2*hour, w.RouterSolicit)
		}))
		t.Run("before the first", asking(func(l *lab) {
			l.tell(router1, defaultRouter)
			l.Expect(w.SettleTime, w.RouterSolicit)
		}))
		t.Run("until the link returns", host(func(l *lab) {
			l.Device.SetCarrier(false)
			l.Device.SetCarrier(true)
			l.Expect(w.SettleTime, w.RouterSolicit)
		}))
	})
	t.Run("v6LC.2.2.3 a host ignores them", host(func(l *lab) {
		l.ignores("ipv6.not_for_us", stranger.RouterSolicit(w.AllRouters(), w.SourceMAC(stranger.MAC)))
		for _, to := range []w.Node{w.AllNodes(), l.local} {
			l.ignores("icmpv6.unhandled", stranger.RouterSolicit(to, w.SourceMAC(stranger.MAC)))
		}
		l.ExpectNone(hour, w.RouterAdvert)
		require.Equal(l.t, entry{state: noEntry}, l.observe(stranger, stranger))
	}))
	t.Run("a router that only answers", func(t *testing.T) {
		for _, resolicit := range []bool{false, true} {
			t.Run(fmt.Sprint("Resolicit ", resolicit), starting(sixstack.Config{Resolicit: resolicit})(func(l *lab) {
				l.Respond(func(rs *w.Seen) []w.Packet {
					return []w.Packet{router1.RouterAdvert(rs.From, w.RA{Lifetime: 10 * minute}, w.SLAAC(prefix1))}
				}, w.RouterSolicit)
				l.boot()
				l.Sleep(w.SettleTime)
				l.global = l.In(prefix1)
				for range 9 {
					l.Sleep(minute)
					l.sendsVia(far, router1)
				}
				for range 30 {
					if l.Sleep(minute); resolicit {
						l.sendsVia(far, router1)
					} else {
						l.cannotReach(far)
					}
				}
			}))
		}
	})
}

// staysReachable measures ReachableTime, to the second, from a confirmation.
func (l *lab) staysReachable(n w.Node) time.Duration {
	l.t.Helper()
	l.Send(n.Echo(l.local, ""), l.advert(n, w.Solicited|w.Override, w.TargetMAC(n.MAC)))
	start := l.Now()
	for range 1000 {
		l.Send(n.Echo(l.local, ""))
		if asked := l.Collect(second, w.NeighborSolicit, w.Target(n.Addr)); asked != nil {
			return asked[0].At - 5*second - start
		}
	}
	return w.Forever
}

// RFC 4861 §6.1.2, §6.3.4 to §6.3.6
func TestRouterAdvertisement(t *testing.T) {
	t.Run("v6LC.2.2.11 default router switch", hostWithoutRouter(func(l *lab) {
		l.tell(silentRouter, defaultRouter, w.SourceMAC(silentRouter.MAC))
		l.tell(router2, defaultRouter, w.SourceMAC(router2.MAC))
		l.sendsVia(far, silentRouter)
		require.Len(l.t, l.Collect(8*second, w.NeighborSolicit, w.To(silentRouter.Addr)), 3)
		l.sendsVia(far, router2)
	}))
	t.Run("v6LC.2.2.12 validity", func(t *testing.T) {
		valid := router2.RouterAdvert(w.AllNodes(), defaultRouter, w.SourceMAC(router2.MAC), w.SLAAC(prefix2))
		t.Run("invalid", each(hostWithoutRouter, routerAdvertDamages, func(l *lab, d damage) {
			l.ignores(d.reason, d.apply(valid))
			l.cannotReach(far)
			l.Send(valid)
			l.sendsVia(far, router2)
		}))
		t.Run("odd", each(hostWithoutRouter, oddities(5, 0x27), func(l *lab, odd func(w.Packet) w.Packet) {
			l.Send(odd(appendBytes(2, 1, 2, 0, 0, 0, 0, 99)(valid))) // with an option of another message
			l.sendsVia(far, router2)
		}))
	})
	t.Run("v6LC.2.2.13 hop limit", anyNode(func(l *lab) {
		for _, step := range []struct{ told, want uint8 }{{0, 64}, {100, 100}, {0, 100}, {15, 15}} {
			if l.tell(router1, w.RA{HopLimit: step.told, Lifetime: hour}); l.beyond != nil {
				step.want = 64 // a router keeps its own
			}
			require.Equal(l.t, step.want, l.answers(far.Echo(l.global, "")).IP.HopLimit)
		}
	}))
	t.Run("v6LC.2.2.14 router lifetime", hostWithoutRouter(func(l *lab) {
		l.cannotReach(far)
		l.tell(router1, w.RA{Lifetime: 20 * second})
		l.Sleep(15 * second)
		l.tell(router1, w.RA{Lifetime: 20 * second})
		l.Sleep(20*second - moment)
		l.sendsVia(far, router1)
		l.Sleep(moment)
		l.cannotReach(far)

		l.tell(router1, defaultRouter)
		l.tell(router2, w.RA{Lifetime: 65535 * second})
		l.sendsVia(far, router1)
		l.tell(router1, w.RA{})
		l.sendsVia(far, router2)
		l.Sleep(65534 * second)
		l.sendsVia(far, router2)
		l.tell(router2, w.RA{})
		l.cannotReach(far)
		l.sendsVia(globalPeer, peer) // the prefix has a lifetime of its own
	}))
	t.Run("v6LC.2.2.15 reachable time", func(t *testing.T) {
		drawn := map[time.Duration]bool{}
		t.Run("host", seeds(func(l *lab) {
			l.boot()
			drawn[l.staysReachable(stranger)] = true
			for _, step := range []struct{ told, base time.Duration }{{0, 30 * second}, {6 * second, 6 * second}, {0, 6 * second}, {100 * second, 100 * second}} {
				l.tell(router1, w.RA{Lifetime: hour, Reachable: step.told})
				between(l.t, l.staysReachable(stranger), step.base/2, step.base*3/2+second)
			}
		}))
		require.Greater(t, len(drawn), 3, "hosts differ")
		t.Run("router", routerReachableTime)
	})
	t.Run("v6LC.2.2.16 neighbor cache", func(t *testing.T) {
		for from := range advertOutcomes {
			t.Run(string(from), hintTable(hostWithoutRouter, from, silentRouter,
				func(l *lab, h hint) { l.tell(silentRouter, defaultRouter, h.options(silentRouter, w.SourceMAC)...) },
				func(l *lab, want entry) { require.Equal(l.t, want, l.observe(far, silentRouter)) }))
		}
	})
	t.Run("v6LC.2.2.17 IsRouter flag", each(hostWithoutRouter, map[string]hint{"none": noMAC, "same": sameMAC, "new": newMAC}, func(l *lab, h hint) {
		l.drive(stranger, reachable) // as a host
		l.tell(stranger, defaultRouter, h.options(stranger, w.SourceMAC)...)
		l.answers(far.Echo(l.global, ""))
		l.Send(l.advert(stranger, w.Solicited)) // only a flag that was set can be cleared
		l.cannotReach(far)
	}))
	t.Run("v6LC.2.2.18 next-hop determination", hostWithoutRouter(func(l *lab) {
		l.cannotReach(far) // and it is not assumed on-link (RFC 5942 §4)
		l.tell(silentRouter, defaultRouter)
		l.Send(far.Echo(l.global, ""))
		l.Expect(0, w.NeighborSolicit, w.Target(silentRouter.Addr))
		l.Send(l.advert(silentRouter, w.Solicited, w.TargetMAC(silentRouter.MAC)))
		l.Expect(0, w.EchoReply, w.To(far.Addr), w.Via(silentRouter))
		l.sendsVia(globalPeer, peer)
	}))
	t.Run("unreachable routers are tried in turn", hostWithoutRouter(func(l *lab) {
		routers := []w.Node{silentRouter, w.NewRouter(5), w.NewRouter(6)}
		for _, r := range routers {
			l.tell(r, defaultRouter)
		}
		for i := range 7 {
			l.Send(far.Echo(l.global, ""))
			require.Equal(l.t, routers[i%3].Addr, l.Expect(0, w.NeighborSolicit).Target())
			l.Sleep(4 * second)
		}
	}))
}
