package core

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

const bothFlags = w.OnLink | w.Autonomous

// With this configuration, addresses are known beforehand (RFC 2464 §4).
var (
	eui64     = sixstack.Config{EUI64: true, MAC: net.HardwareAddr{0, 0x11, 0x22, 0x33, 0x44, 0x55}}
	eui64Node = w.Node{MAC: eui64.MAC, Addr: w.Addr("fe80::211:22ff:fe33:4455")}
)

// probed waits for the node's next DAD probe, and returns it at that address.
func (l *lab) probed() w.Node {
	l.t.Helper()
	ns := l.Expect(second, w.Probe)
	l.wellFormed(ns)
	require.Equal(l.t, w.SolicitedNode(ns.Target()).Addr, ns.To.Addr)
	require.Len(l.t, ns.Options(), 1)
	require.EqualValues(l.t, 14, ns.Options()[0].Type, "a nonce, and no MAC")
	return w.Node{MAC: ns.From.MAC, Addr: ns.Target()}
}

// has reports whether the node answers a solicitation for an address.
func (l *lab) has(self w.Node) bool {
	l.Send(peer.NeighborSolicit(w.SolicitedNode(self.Addr), self.Addr, w.SourceMAC(peer.MAC)))
	return l.Collect(0, w.NeighborAdvert, w.Target(self.Addr)) != nil
}

// keeps lets DAD end, and checks whether the node took the address.
func (l *lab) keeps(self w.Node, want bool) {
	l.t.Helper()
	l.Sleep(w.SettleTime)
	require.Equal(l.t, want, l.has(self))
	l.Send(peer.Echo(self, ""))
	require.Equal(l.t, want, l.Collect(0, w.EchoReply) != nil)
}

func rivalProbe(self w.Node, options ...w.Option) w.Packet {
	return nobody.NeighborSolicit(w.SolicitedNode(self.Addr), self.Addr, options...)
}

func rivalAdvert(self w.Node) w.Packet {
	return stranger.At(self.Addr.String()).NeighborAdvert(w.AllNodes(), self.Addr, w.Override, w.TargetMAC(stranger.MAC))
}

// tentative runs a test on addresses of each origin, just after their probe.
func tentative(body func(l *lab, self w.Node)) func(*testing.T) {
	static := func(l *lab) {
		require.NoError(l.t, l.Host.Interface("eth0").AddAddress(netip.MustParsePrefix("2001:db8:3::3/64")))
		body(l, l.probed())
	}
	return func(t *testing.T) {
		link := func(l *lab) { body(l, l.probed()) }
		t.Run("link-local", starting(sixstack.Config{})(link))
		t.Run("link-local, EUI-64", starting(eui64)(link))
		t.Run("link-local, router", startingRouter(link))
		t.Run("SLAAC", loneHost(func(l *lab) {
			l.tell(router1, defaultRouter, w.SLAAC(prefix1))
			body(l, l.probed())
		}))
		t.Run("static", anyNode(static))
	}
}

// rivalTable shows each invalid message harmless, and its valid twin fatal.
func rivalTable(rival func(w.Node) w.Packet, bad map[string]damage, odd map[string]func(w.Packet) w.Packet) func(*testing.T) {
	return func(t *testing.T) {
		t.Run("invalid", tentative(func(l *lab, self w.Node) {
			for _, d := range bad {
				l.ignores(d.reason, d.apply(rival(self)))
			}
			l.keeps(self, true)
		}))
		for name, change := range odd {
			t.Run(name, tentative(func(l *lab, self w.Node) {
				l.Send(change(rival(self)))
				l.keeps(self, false)
			}))
		}
	}
}

// RFC 4862 §5.4
func TestDuplicateAddressDetection(t *testing.T) {
	bareProbe := func(self w.Node) w.Packet { return rivalProbe(self) }
	t.Run("v6LC.3.1.1 autoconfiguration and DAD", func(t *testing.T) {
		t.Run("unique", tentative(func(l *lab, self w.Node) {
			l.ExpectNone(second-moment, w.Probe, w.Target(self.Addr))
			require.False(l.t, l.has(self))
			l.Sleep(moment)
			require.True(l.t, l.has(self))
			l.Send(rivalProbe(self))
			na := l.Expect(0, w.NeighborAdvert, w.To(w.AllNodes().Addr), w.Target(self.Addr))
			require.EqualValues(l.t, w.Override, na.Word()>>24&^w.IsRouter, "it defends the address")
		}))
		t.Run("several probes", starting(sixstack.Config{DADProbes: 3})(func(l *lab) {
			self, start := l.probed(), l.Now()
			require.Equal(l.t, []time.Duration{second, 2 * second}, times(start, l.Collect(3*second-moment, w.Probe)))
			require.False(l.t, l.has(self))
			l.keeps(self, true)
		}))
		t.Run("a duplicate MAC silences the interface", starting(eui64)(func(l *lab) {
			require.Equal(l.t, eui64Node, l.probed())
			l.Send(rivalAdvert(eui64Node))
			l.ignores("link.down", router1.RouterAdvert(w.AllNodes(), defaultRouter, w.SLAAC(prefix1)))
			l.ExpectNone(hour)
		}))
	})
	t.Run("v6LC.3.1.2 rival solicitations and advertisements", func(t *testing.T) {
		for name, rival := range map[string]func(w.Node) w.Packet{
			"probe": bareProbe, "advertisement": rivalAdvert,
			"probe with another nonce": func(self w.Node) w.Packet { return rivalProbe(self, w.RawOption(14, []byte("theirs"))) },
		} {
			t.Run(name, tentative(func(l *lab, self w.Node) {
				l.Send(rival(self))
				l.ExpectNone(0, w.NeighborAdvert)
				l.keeps(self, false)
			}))
			t.Run(name+" for another address", tentative(func(l *lab, self w.Node) {
				other := self.Addr.As16()
				other[8]++ // in the same solicited-node group
				l.Send(rival(self.At(netip.AddrFrom16(other).String())))
				l.keeps(self, true)
			}))
			t.Run(name+" after DAD", tentative(func(l *lab, self w.Node) {
				l.Sleep(second)
				l.Send(rival(self))
				l.keeps(self, true)
			}))
			t.Run(name+" before our probe", starting(eui64)(func(l *lab) {
				l.Send(rival(eui64Node))
				l.keeps(eui64Node, false)
			}))
		}
	})
	t.Run("v6LC.3.1.3 validation of solicitations", rivalTable(bareProbe, damages(24, map[string]damage{
		"multicast target": multicastTarget,
		"with a MAC":       invalid(appendBytes(1, 1, 2, 0, 0, 0, 0, 11)),
		"to all nodes":     invalid(func(p w.Packet) w.Packet { return p.Between(nobody, w.AllNodes()) }),
		"to the address": {"ipv6.not_for_us", func(p w.Packet) w.Packet {
			return p.Between(nobody, p.To.At(netip.AddrFrom16([16]byte(p.Payload[8:])).String()))
		}},
	}), oddities(4, 0xff, 0xff, 0xff, 0xff)))
	t.Run("v6LC.3.1.4 validation of advertisements", rivalTable(rivalAdvert, advertDamages, oddities(4, 0x3f, 0xff, 0xff, 0xff)))
	t.Run("v6LC.3.1.5 address resolution for a tentative address", tentative(func(l *lab, self w.Node) {
		l.ignores("nd.not_our_target", stranger.NeighborSolicit(w.SolicitedNode(self.Addr), self.Addr, w.SourceMAC(stranger.MAC)))
		l.ignores("ipv6.not_for_us", stranger.NeighborSolicit(w.AllNodes().At(self.Addr.String()), self.Addr))
		l.keeps(self, true)
	}))

	t.Run("the link reflects our probe", starting(eui64)(func(l *lab) {
		ns := l.Expect(second, w.Probe)
		l.ignoresFrame("nd.own_probe", ns.Frame)
		l.keeps(eui64Node, true)
	}))
	t.Run("a clone with our MAC is a rival", starting(eui64)(func(l *lab) {
		l.probed()
		l.Send(rivalProbe(eui64Node, w.RawOption(14, []byte("theirs"))).Between(eui64Node.At("::"), w.SolicitedNode(eui64Node.Addr)))
		l.keeps(eui64Node, false)
	}))
	t.Run("again when the link returns", host(func(l *lab) {
		l.Device.SetCarrier(false)
		l.Device.SetCarrier(true)
		require.ElementsMatch(l.t, []w.Node{l.local, l.global}, []w.Node{l.probed(), l.probed()})
		l.Send(rivalAdvert(l.global))
		l.keeps(l.global, false)
		l.keeps(l.local, true)
	}))
}

// form advertises a prefix, and returns the node at the address that it probes.
func (l *lab) form(prefix string, valid, preferred time.Duration) w.Node {
	l.t.Helper()
	l.tell(router1, defaultRouter, w.Prefix(prefix, bothFlags, valid, preferred))
	self := l.probed()
	require.True(l.t, netip.MustParsePrefix(prefix).Contains(self.Addr), self.Addr)
	l.Sleep(second)
	return self
}

// livesUntil wants an address to end at a moment.
func (l *lab) livesUntil(self w.Node, end time.Duration) {
	l.t.Helper()
	l.Sleep(end - moment - l.Now())
	l.answers(peer.Echo(self, ""))
	l.Sleep(moment)
	l.ignores("ipv6.not_for_us", peer.Echo(self, ""))
	require.False(l.t, l.has(self))
}

// source returns the address from which the node starts talking to dst.
func (l *lab) source(dst string) netip.Addr {
	l.t.Helper()
	return l.write(l.listen(":0"), w.Addr(dst), 1).From.Addr
}

// RFC 4862 §5.5
func TestAutoconfiguration(t *testing.T) {
	t.Run("v6LC.3.2.1 global address", func(t *testing.T) {
		t.Run("EUI-64", starting(eui64)(func(l *lab) {
			l.boot()
			self := l.form(prefix1, hour, hour)
			require.Equal(l.t, w.Addr("2001:db8:1::211:22ff:fe33:4455"), self.Addr)
			l.keeps(self, true)

			l.tell(router1, defaultRouter, w.SLAAC(prefix2))
			taken := l.probed()
			l.Send(rivalAdvert(taken))
			l.tell(router1, defaultRouter, w.SLAAC(prefix2))
			l.ExpectNone(minute, w.Probe)
			l.keeps(taken, false)
			l.keeps(self, true)
		}))
		t.Run("stable", loneHost(func(l *lab) { l.keeps(l.form(prefix1, hour, hour), true) }))
		t.Run("static", anyNode(func(l *lab) {
			require.NoError(l.t, l.Host.Interface("eth0").AddAddress(netip.MustParsePrefix("2001:db8:3::3/64")))
			l.keeps(l.probed(), true)
		}))
	})
	t.Run("v6LC.3.2.2 lifetime expiry", loneHost(func(l *lab) {
		end := l.Now() + 40*second
		l.livesUntil(l.form(prefix1, 40*second, 20*second), end) // it answers while deprecated
		_, err := l.Host.Ping(l.t.Context(), far.Addr, nil)
		require.Error(l.t, err)
		l.ExpectNone(0, w.EchoRequest)
	}))
	t.Run("v6LC.3.2.3 renumbering", loneHost(func(l *lab) {
		end := l.Now() + 60*second
		old, fresh := l.form(prefix1, 60*second, 30*second), l.form(prefix2, hour, hour)
		require.Equal(l.t, old.Addr, l.source(globalPeer.Addr.String()))
		l.Sleep(30 * second)
		require.Equal(l.t, fresh.Addr, l.source(globalPeer.Addr.String()), "new flows avoid a deprecated address")
		require.Equal(l.t, old.Addr, l.answers(far.Echo(old, "")).From.Addr)
		l.livesUntil(old, end)
		l.keeps(fresh, true)
	}))
	t.Run("v6LC.3.2.4 prefix option", func(t *testing.T) {
		type row struct {
			option  w.Option
			counted int
		}
		t.Run("ignored", each(loneHost, map[string]row{
			"not autonomous":        {w.Prefix(prefix2, w.OnLink, hour, hour), 0},
			"valid lifetime zero":   {w.Prefix(prefix2, bothFlags, 0, 0), 0},
			"link-local":            {w.SLAAC("fe80:0:0:1::/64"), 1},
			"multicast":             {w.SLAAC("ff0e::/64"), 1},
			"preferred above valid": {w.Prefix(prefix2, bothFlags, hour, hour+second), 1},
			"length 0":              {w.Prefix("::/0", w.Autonomous, hour, hour), 1},
			"length 63":             {w.SLAAC("2001:db8:2::/63"), 1},
			"length 65":             {w.SLAAC("2001:db8:2::/65"), 1},
			"length 128":            {w.SLAAC("2001:db8:2::1/128"), 1},
			"length 129":            {w.RawOption(3, []byte{129}, w.SLAAC(prefix2).Data[1:]), 1},
			"cut short":             {w.RawOption(3, w.SLAAC(prefix2).Data[:22]), 1},
		}, func(l *lab, r row) {
			l.tell(router1, defaultRouter, r.option, w.SLAAC(prefix1))
			require.True(l.t, netip.MustParsePrefix(prefix1).Contains(l.probed().Addr), "the next option counts")
			l.ExpectNone(minute, w.Probe)
			require.Equal(l.t, r.counted, l.Drops("nd.bad_option"))
		}))
		t.Run("used", each(loneHost, map[string]w.Option{
			"not on-link":          w.Prefix(prefix2, w.Autonomous, hour, hour),
			"reserved bits":        w.Prefix(prefix2, 0xef, hour, hour),
			"bits past the length": w.SLAAC("2001:db8:2:0:ffff:ffff:ffff:ffff/64"),
			"deprecated at once":   w.Prefix(prefix2, bothFlags, hour, 0),
			"unique local":         w.SLAAC("fd00:1::/64"),
		}, func(l *lab, o w.Option) {
			l.tell(router1, w.RA{}, o, o) // from no default router, and twice
			self := l.probed()
			require.Equal(l.t, o.Data[14:22], self.Addr.AsSlice()[:8])
			l.ExpectNone(minute, w.Probe)
			l.keeps(self, true)
		}))
	})
	type lifetimes struct{ first, told, want time.Duration }
	t.Run("v6LC.3.2.5 the two-hour rule", each(loneHost, map[string]lifetimes{
		"longer than what is left":       {minute, 5 * minute, 5 * minute},
		"above two hours":                {10 * hour, 3 * hour, 3 * hour},
		"shorter, with little left":      {hour, minute, hour - 10*second},
		"zero, with little left":         {hour, 0, hour - 10*second},
		"shorter, with much left":        {10 * hour, minute, 2 * hour},
		"zero, with much left":           {10 * hour, 0, 2 * hour},
		"shorter, with infinitely much":  {w.Forever, minute, 2 * hour},
		"just above two hours, infinite": {w.Forever, 2*hour + second, 2*hour + second},
	}, func(l *lab, r lifetimes) {
		start := l.Now() + 10*second
		self := l.form(prefix1, r.first, r.first)
		l.Sleep(start - l.Now())
		l.tell(router1, defaultRouter, w.Prefix(prefix1, bothFlags, r.told, r.told))
		l.livesUntil(self, start+r.want)
	}))
	t.Run("the preferred lifetime has no such rule", host(func(l *lab) {
		other := l.form(prefix2, hour, hour)
		for preferred, want := range []w.Node{other, l.global} {
			l.tell(router1, defaultRouter, w.Prefix(prefix1, bothFlags, hour, time.Duration(preferred)*hour))
			require.Equal(l.t, want.Addr, l.source(globalPeer.Addr.String()))
		}
	}))
}
