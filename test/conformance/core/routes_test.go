package core

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

const (
	farPrefix          = "2001:db8:f::/48"
	reservedPreference = 0x10
)

func preferring(preference uint8) w.RA { return w.RA{Lifetime: 9000 * second, Flags: preference} }

// impartial is a host whose prefix came from none of its default routers, so
// that RFC 8028 favors none.
func impartial(body func(*lab)) func(*testing.T) {
	return loneHost(func(l *lab) {
		l.tell(router1, defaultRouter)
		l.Advertise(w.NewRouter(7), w.RA{}, w.SLAAC(prefix1))
		l.global = l.In(prefix1)
		body(l)
	})
}

// RFC 4191 §3
func TestPreferencesAndRoutes(t *testing.T) {
	elsewhere := far.At("2001:db8:e::1")
	t.Run("default router preference", impartial(func(l *lab) {
		for _, step := range []struct {
			router     w.Node
			preference uint8
			want       w.Node
		}{
			{router1, w.Low, router1}, {router2, reservedPreference, router2}, {router3, w.High, router3},
			{router1, w.High, router3}, {router3, w.Low, router1}, {router1, w.Low, router2},
		} {
			l.tell(step.router, preferring(step.preference))
			l.sendsVia(far, step.want)
		}
	}))
	t.Run("the longest prefix, then the preference", impartial(func(l *lab) {
		l.tell(router2, w.RA{}, w.Route("2001:db8::/32", w.High, hour), w.Route(farPrefix, w.Low, hour))
		l.tell(router3, w.RA{}, w.Route(farPrefix, w.Medium, minute))
		l.sendsVia(far, router3)
		l.sendsVia(elsewhere, router2)
		l.sendsVia(globalPeer, peer)
		l.tell(router1, defaultRouter, w.Route("2001:db8:f::1/128", w.Low, 30*second))
		l.sendsVia(far, router1)
		l.Sleep(minute)
		l.sendsVia(far, router2)
		l.tell(router2, w.RA{}, w.Route("2001:db8::/32", w.High, 0), w.Route(farPrefix, w.High, 0))
		l.sendsVia(far, router1)
	}))
	t.Run("a route to ::/0 overrules the header", impartial(func(l *lab) {
		l.tell(router2, preferring(w.High), w.Route("::/0", w.Low, hour))
		l.sendsVia(far, router1)
		l.tell(router2, w.RA{}, w.Route("::/0", w.High, hour))
		l.sendsVia(far, router2)
	}))
	good := w.Route(farPrefix, w.High, hour)
	t.Run("invalid options", each(impartial, map[string]w.Option{
		"reserved preference": w.Route(farPrefix, reservedPreference, hour),
		"length 129":          w.RawOption(24, []byte{129}, good.Data[1:], make([]byte, 8)),
		"prefix cut short":    w.RawOption(24, []byte{65}, good.Data[1:]),
		"too long":            w.RawOption(24, good.Data, make([]byte, 16)),
	}, func(l *lab, bad w.Option) {
		l.counted("nd.bad_option", func() { l.tell(router2, w.RA{}, bad) })
		l.sendsVia(far, router1)
		l.tell(router2, w.RA{}, good)
		l.sendsVia(far, router2)
	}))
	t.Run("a backup restarts while the preferred router lives", impartial(func(l *lab) {
		l.tell(router1, preferring(w.High))
		for _, ra := range []w.RA{defaultRouter, {}, defaultRouter} {
			l.tell(router2, ra, w.SourceMAC(router2.MAC))
			l.sendsVia(router2, router2) // so it is reachable, while router1 grows stale
			l.sendsVia(far, router1)
			l.Sleep(longestReachable + 10*second)
		}
	}))
	t.Run("reachability comes first, and the better router is probed", impartial(func(l *lab) {
		l.tell(silentRouter, preferring(w.High), w.SourceMAC(silentRouter.MAC))
		l.sendsVia(far, silentRouter)
		l.Sleep(8 * second)
		l.sendsVia(far, router1)
		l.ExpectNone(10*minute, w.Target(silentRouter.Addr)) // only when there is traffic for it
		traffic := func() (probes []*w.Seen) {
			for range 60 {
				l.Send(far.Echo(l.global, ""))
				probes = append(probes, l.Collect(10*second, w.Target(silentRouter.Addr))...)
			}
			return probes
		}
		probes := traffic()
		require.GreaterOrEqual(l.t, len(probes), 5)
		for i := 1; i < len(probes); i++ {
			between(l.t, probes[i].At-probes[i-1].At, minute, 2*minute)
		}
		l.Alive(silentRouter)
		traffic()
		l.sendsVia(far, silentRouter)
	}))
}

// RFC 8028 §3
func TestFirstHopBySource(t *testing.T) {
	host(func(l *lab) {
		l.Advertise(router2, preferring(w.High), w.SLAAC(prefix2))
		second := l.In(prefix2)
		require.Equal(l.t, router1.MAC, l.answers(far.Echo(l.global, "")).To.MAC)
		require.Equal(l.t, router2.MAC, l.answers(far.Echo(second, "")).To.MAC)
		// A new flow takes the better router, and its prefix (RFC 6724 rule 5.5).
		require.Equal(l.t, second.Addr, l.source("2001:db8:1:1::1"))

		l.tell(router3, preferring(w.Medium), w.Prefix(prefix1, 0, hour, hour)) // with neither flag, it still vouches
		l.tell(router1, w.RA{})
		require.Equal(l.t, router3.MAC, l.answers(far.Echo(l.global, "")).To.MAC)
		l.tell(router3, w.RA{})
		require.Equal(l.t, router2.MAC, l.answers(far.Echo(l.global, "")).To.MAC)
	})(t)
}

// RFC 6724
func TestAddressSelection(t *testing.T) {
	numbered := func(body func(*lab)) func(*testing.T) {
		return host(func(l *lab) {
			l.Advertise(router1, defaultRouter, w.SLAAC("2001:db8:8000::/64"), w.SLAAC("fd00:1::/64"), w.SLAAC("2002:c000:201::/64"),
				w.Prefix("2001:db8:f000::/64", bothFlags, hour, 0))
			body(l)
		})
	}
	t.Run("source", each(numbered, map[string][2]string{
		"rule 2, link scope":           {"fe80::a", "fe80::/64"},
		"rule 2, link-scope group":     {"ff02::5", "fe80::/64"},
		"rule 3, not deprecated":       {"2001:db8:f000:1::1", "2001:db8:8000::/64"},
		"rule 6, unique local":         {"fdff::1", "fd00:1::/64"},
		"rule 6, 6to4":                 {"2002:1::1", "2002:c000:201::/64"},
		"rule 6, before longest match": {"2003::1", prefix1},
		"rule 8, one prefix":           {"2001:db8:2::1", prefix1},
		"rule 8, another":              {"2001:db8:8001::1", "2001:db8:8000::/64"},
	}, func(l *lab, r [2]string) { require.Equal(l.t, l.In(r[1]).Addr, l.source(r[0])) }))
	t.Run("source, rule 5", host(func(l *lab) {
		other := l.AddLink(tun.Info{Name: "eth1"}, stack.InterfaceConfig{})
		other.Boot(router2)
		other.Advertise(router2, w.RA{}, w.SLAAC("2001:db8:8000::/64"), w.Route("2001:db8:2::/48", w.Medium, hour))
		_, err := l.listen(":0").WriteToUDPAddrPort(nil, netip.MustParseAddrPort("[2001:db8:2::1]:9"))
		require.NoError(l.t, err)
		other.Expect(0, w.UDP, w.From(other.In("2001:db8:8000::/64").Addr))
	}))
	t.Run("destination", each(host, map[string][2]string{
		"rule 2, matching scope": {"2001:db8:f::1", "fec0::1"},
		"rule 5, matching label": {"2001:db8:f::1", "2002:1::1"},
		"rule 6, precedence":     {"2002:1::1", "2001::1"},
		"rule 8, smaller scope":  {"fe80::a", "2001:db8:1::10"},
		"rule 9, longest match":  {"2001:db8:2::1", "2001:db8:8000::1"},
	}, func(l *lab, r [2]string) { l.sorts(r[0], r[1]) }))
	t.Run("destination, rule 1", hostWithoutRouter(func(l *lab) {
		l.tell(router1, w.RA{}, w.Route("2002::/16", w.Medium, hour))
		l.sorts("2002:1::1", "2001:db8:f::1")
	}))
}

func (l *lab) sorts(first, second string) {
	l.t.Helper()
	for _, addrs := range [][]netip.Addr{{w.Addr(first), w.Addr(second)}, {w.Addr(second), w.Addr(first)}} {
		l.Host.SortDestinations(addrs)
		require.Equal(l.t, first, addrs[0].String())
	}
}

// RFC 7217
func TestStableIdentifiers(t *testing.T) {
	identifiers := func(seed uint64, mac byte) (ids [3]string) {
		starting(sixstack.Config{Seed: seed, MAC: w.NewNode(mac).MAC})(func(l *lab) {
			l.boot()
			for i, self := range []w.Node{l.local, l.form(prefix1, hour, hour), l.form(prefix2, hour, hour)} {
				ids[i] = string(self.Addr.AsSlice()[8:])
			}
		})(t)
		return ids
	}
	first, other := identifiers(1, 50), identifiers(2, 50)
	require.Equal(t, first, identifiers(1, 51), "the secret decides, and the MAC does not")
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(append(first[:], other[:]...)))), 6, "one for each prefix and secret")

	t.Run("a duplicate is replaced three times", loneHost(func(l *lab) {
		l.tell(router1, defaultRouter, w.SLAAC(prefix1))
		tried := map[netip.Addr]bool{}
		for range 4 {
			self := l.probed()
			tried[self.Addr] = true
			l.Send(rivalAdvert(self))
		}
		require.Len(l.t, tried, 4)
		l.tell(router1, defaultRouter, w.SLAAC(prefix1))
		l.ExpectNone(hour, w.Probe)
	}))
}

// RFC 9131 §4.1
func TestRoutersHearOfNewAddresses(t *testing.T) {
	loneHost(func(l *lab) {
		l.tell(router1, defaultRouter, w.SLAAC(prefix1))
		self := l.probed()
		l.ExpectNone(second-moment, w.NeighborAdvert)
		l.Sleep(moment)
		l.advertises(self, w.AllRouters(), 0)
	})(t)
}

// RFC 8106 §5.3, §6
func TestDNSOptions(t *testing.T) {
	has := func(l *lab, servers []string, search ...string) {
		l.t.Helper()
		var got []string
		for _, a := range l.State().DNS {
			got = append(got, a.String())
		}
		require.Equal(l.t, servers, got)
		require.Equal(l.t, search, append([]string(nil), l.State().Search...))
	}
	const a, b = "2001:db8::a", "2001:db8::b"
	t.Run("order and lifetimes", loneHost(func(l *lab) {
		l.tell(router1, w.RA{}, w.RDNSS(minute, a, b), w.DNSSL(minute, "a.example", "b.example"))
		has(l, []string{a, b}, "a.example", "b.example")
		l.tell(router2, w.RA{}, w.RDNSS(w.Forever, "fe80::2"), w.RDNSS(hour, b), w.DNSSL(hour, "c.example"))
		l.Sleep(minute - moment)
		has(l, []string{"fe80::2%eth0", a, b}, "c.example", "a.example", "b.example")
		l.Sleep(moment)
		has(l, []string{"fe80::2%eth0", b}, "c.example")
		l.tell(router2, w.RA{}, w.RDNSS(0, b), w.DNSSL(0, "c.example"))
		l.Sleep(1000 * hour)
		has(l, []string{"fe80::2%eth0"})
	}))
	lifetime := w.DNSSL(hour).Data
	t.Run("a bad option costs only itself", each(loneHost, map[string]w.Option{
		"no server":         w.RDNSS(hour),
		"half a server":     w.RawOption(25, w.RDNSS(hour, b).Data, make([]byte, 8)),
		"multicast server":  w.RDNSS(hour, "ff02::1"),
		"no domain":         w.DNSSL(hour),
		"compressed name":   w.RawOption(31, lifetime, []byte{0xc0, 0}),
		"label overruns":    w.RawOption(31, lifetime, []byte{9, 'a'}),
		"control character": w.DNSSL(hour, "a\x1b[2Jb.example"),
	}, func(l *lab, bad w.Option) {
		l.counted("nd.bad_option", func() { l.tell(router1, defaultRouter, bad, w.RDNSS(hour, a), w.SLAAC(prefix1)) })
		has(l, []string{a})
		l.keeps(l.probed(), true)
	}))
	t.Run("garbage in the padding", each(loneHost, map[string]string{"after a zero": "\x00\xff\xfe", "at once": "\xff\xfe\xfd"}, func(l *lab, garbage string) {
		l.tell(router1, defaultRouter, w.RawOption(31, lifetime, []byte("\x03lan\x00"+garbage)), w.SLAAC(prefix1))
		has(l, nil, "lan")
		l.keeps(l.probed(), true)
	}))
}
