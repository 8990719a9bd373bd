package core

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
)

const day = 24 * hour

var toAll = w.To(w.AllNodes().Addr)

func (l *lab) advertise(a nd.Advertisement) {
	l.t.Helper()
	require.NoError(l.t, l.eth0().Advertise(a))
}

// advertising is a router whose first advertisements are over. The next that
// nobody asked for is more than two minutes away.
func advertising(body func(*lab)) func(*testing.T) {
	return router(func(l *lab) {
		l.advertise(nd.Advertisement{})
		require.Len(l.t, l.Collect(minute, w.RouterAdvert), 3)
		body(l)
	})
}

// describes wants an advertisement to all nodes, with exactly this content.
func (l *lab) describes(within time.Duration, ra w.RA, options ...w.Option) {
	l.t.Helper()
	want := l.local.RouterAdvert(w.AllNodes(), ra, append([]w.Option{w.SourceMAC(l.local.MAC)}, options...)...)
	require.Equal(l.t, want.Frame(), l.Expect(within, w.RouterAdvert).Frame)
}

func routerReachableTime(t *testing.T) {
	router(func(l *lab) {
		between(l.t, l.staysReachable(stranger), 15*second, 46*second)
		l.advertise(nd.Advertisement{ReachableTime: 6 * second})
		between(l.t, l.staysReachable(stranger), 3*second, 10*second)
	})(t)
}

// RFC 4861 §6.2
func TestAdvertiser(t *testing.T) {
	solicit := stranger.RouterSolicit(w.AllRouters(), w.SourceMAC(stranger.MAC))
	anonymous := nobody.RouterSolicit(w.AllRouters())
	usual := w.RA{HopLimit: 64, Lifetime: 30 * minute}

	t.Run("v6LC.2.2.4 invalid solicitations", each(advertising, damages(8, map[string]damage{
		"unspecified source with MAC": invalid(fromAddr("::")),
	}), func(l *lab, d damage) {
		l.ignores(d.reason, d.apply(solicit))
		l.ExpectNone(10*second, w.RouterAdvert)
		l.Send(solicit)
		l.Expect(second/2, w.RouterAdvert)
	}))
	t.Run("odd solicitations", each(advertising, oddities(4, 0xff, 0xff, 0xff, 0xff), func(l *lab, odd func(w.Packet) w.Packet) {
		l.Send(odd(solicit))
		l.Expect(second/2, w.RouterAdvert)
	}))
	t.Run("v6LC.2.2.5 valid advertisements", router(func(l *lab) {
		l.advertise(nd.Advertisement{Prefixes: []nd.AdvertisedPrefix{{Prefix: netip.MustParsePrefix(prefix1)}}})
		l.describes(0, usual, w.Prefix(prefix1, bothFlags, 30*day, 7*day))
		l.advertise(nd.Advertisement{
			Managed: true, Other: true, Preference: ipv6.Low, RouterLifetime: 9000 * second,
			HopLimit: 255, MTU: 1280, ReachableTime: hour, RetransTimer: 2 * second,
			Prefixes: []nd.AdvertisedPrefix{
				{Prefix: netip.MustParsePrefix(prefix1), OffLink: true, Valid: nd.Lifetime{For: nd.Forever}, Preferred: nd.Lifetime{For: nd.Forever}},
				{Prefix: netip.MustParsePrefix("2001:db8:3::1/80"), NoSLAAC: true, Valid: nd.Lifetime{Until: time.Now().Add(hour + 3*second)}},
			},
			Routes: []nd.AdvertisedRoute{{Prefix: netip.MustParsePrefix(farPrefix), Preference: ipv6.High}},
			DNS:    []netip.Addr{far.Addr}, Search: []string{"lab.example"},
		})
		l.describes(3*second, w.RA{HopLimit: 255, Flags: w.Managed | w.Other | w.Low, Lifetime: 9000 * second, Reachable: hour, Retrans: 2 * second},
			w.MTU(1280), w.Prefix(prefix1, w.Autonomous, w.Forever, w.Forever), w.Prefix("2001:db8:3::/80", w.OnLink, hour, hour),
			w.Route(farPrefix, w.High, 30*minute), w.RDNSS(30*minute, far.Addr.String()), w.DNSSL(30*minute, "lab.example"))
	}))
	t.Run("too much for one packet", router(func(l *lab) {
		var a nd.Advertisement
		for i := range 100 {
			a.Prefixes = append(a.Prefixes, nd.AdvertisedPrefix{Prefix: netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::/64", i))})
		}
		l.advertise(a)
		prefixes := 0
		for _, s := range l.Collect(0, w.RouterAdvert) {
			prefixes += len(s.Options()) - 1
		}
		require.Equal(l.t, 100, prefixes)
	}))
	t.Run("v6LC.2.2.6 not an advertising interface", router(func(l *lab) {
		l.Send(solicit, anonymous)
		l.ExpectNone(hour, w.RouterAdvert)
		l.advertise(nd.Advertisement{})
		l.Expect(0, w.RouterAdvert)
		l.beyond.Send(solicit, anonymous)
		l.beyond.ExpectNone(hour, w.RouterAdvert)
		l.ExpectNone(0, w.RouterSolicit)
	}))
	t.Run("v6LC.2.2.7 unsolicited advertisements", func(t *testing.T) {
		type row struct{ set, least, most time.Duration }
		t.Run("intervals", each(router, map[string]row{
			"default": {0, 200 * second, 600 * second}, "shortest": {4 * second, 3 * second, 4 * second}, "longest": {1800 * second, 600 * second, 1800 * second},
		}, func(l *lab, r row) {
			l.advertise(nd.Advertisement{MaxInterval: r.set})
			seen, gaps := l.Collect(30*r.most, w.RouterAdvert, toAll), map[time.Duration]bool{}
			for i := 1; i < len(seen); i++ {
				gap := seen[i].At - seen[i-1].At
				if gaps[gap] = true; i < 3 {
					between(l.t, gap, 3*second, min(16*second, r.most))
				} else {
					between(l.t, gap, r.least, r.most)
				}
			}
			require.Greater(l.t, len(gaps), 25)
		}))
		t.Run("bounds", router(func(l *lab) {
			for _, a := range []nd.Advertisement{
				{MaxInterval: 3 * second}, {MaxInterval: 1801 * second}, {MinInterval: 2 * second}, {MinInterval: 451 * second},
				{RouterLifetime: 599 * second}, {RouterLifetime: 9001 * second}, {ReachableTime: hour + second}, {MTU: 1279}, {MTU: 1501},
				{Prefixes: []nd.AdvertisedPrefix{{Prefix: netip.MustParsePrefix("fe80::/64")}}},
			} {
				require.Error(l.t, l.eth0().Advertise(a), "%+v", a)
			}
			l.ExpectNone(hour, w.RouterAdvert)
		}))
		t.Run("after DAD, and when the link returns", startingRouter(func(l *lab) {
			l.advertise(nd.Advertisement{})
			for range 2 {
				l.local = l.probed()
				l.ExpectNone(second-moment, w.RouterAdvert)
				l.describes(moment, usual)
				require.Len(l.t, l.Collect(minute, w.RouterAdvert), 2)
				l.Device.SetCarrier(false)
				l.Device.SetCarrier(true)
			}
		}))
	})
	t.Run("v6LC.2.2.8 ceasing to advertise", each(advertising, map[string]func(*lab){
		"stopped": func(l *lab) { l.eth0().StopAdvertising() },
		"closed":  func(l *lab) { require.NoError(l.t, l.Host.Close()) },
	}, func(l *lab, stop func(*lab)) {
		stop(l)
		l.describes(0, w.RA{HopLimit: 64})
		l.Send(solicit, anonymous)
		l.ExpectNone(hour, w.RouterAdvert)
	}))
	t.Run("v6LC.2.2.9 answering solicitations", func(t *testing.T) {
		t.Run("after a random delay", advertising(func(l *lab) {
			delays := map[time.Duration]bool{}
			for range 4 {
				for _, p := range []w.Packet{solicit, anonymous} {
					start, to := l.Now(), w.Via(stranger) // alone if it can (RFC 7772 §5.1)
					if l.Send(p); p.From.Addr.IsUnspecified() {
						to = toAll
					}
					delays[l.Expect(second/2, w.RouterAdvert, to).At-start] = true
					l.ExpectNone(3*second, w.RouterAdvert)
				}
			}
			require.Len(l.t, delays, 8)
		}))
		t.Run("to all nodes at most every three seconds", advertising(func(l *lab) {
			for range 300 {
				l.Inject(anonymous)
				l.Sleep(moment)
			}
			seen := l.Collect(0, w.RouterAdvert)
			require.GreaterOrEqual(l.t, len(seen), 8)
			for i := 1; i < len(seen); i++ {
				between(l.t, seen[i].At-seen[i-1].At, 3*second, 3500*time.Millisecond)
			}
		}))
	})
	t.Run("v6LC.2.2.10 solicitations and the neighbor cache", func(t *testing.T) {
		for from := range advertOutcomes {
			t.Run(string(from), hintTable(router, from, stranger,
				func(l *lab, h hint) {
					l.Send(stranger.RouterSolicit(w.AllRouters(), h.options(stranger, w.SourceMAC)...))
				},
				func(l *lab, want entry) { require.Equal(l.t, want, l.observe(stranger, stranger)) }))
		}
	})
	t.Run("a router learns nothing from advertisements", router(func(l *lab) {
		l.ignores("icmpv6.unhandled", router2.RouterAdvert(w.AllNodes(), preferring(w.High), w.SLAAC(prefix3)))
	}))
}
