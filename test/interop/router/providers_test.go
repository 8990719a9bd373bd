package router

import (
	"context"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/test/interop/router/provider"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// line is a home router with no settings, behind a scripted provider, with a
// host on each of its two LANs.
type line struct {
	*network
	isp   *provider.Provider
	hosts []*sixstack.Host
}

func onLine(t *testing.T, habits provider.Habits, body func(*line), access ...vswitch.Option) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := &network{T: t, wanMTU: 1500, access: vswitch.New(2, access...), lan: vswitch.New(3), guests: vswitch.New(4)}
		if len(access) > 0 {
			n.wanMTU = 1492
		}
		n.homeConfig = sixstack.RouterConfig{LANs: make([]sixstack.LAN, 2), Config: sixstack.Config{OnEvent: n.record}}
		l := &line{network: n, isp: provider.Start(t, n.access.Port("access", vswitch.MTU(n.wanMTU)), habits)}
		n.startHome()
		time.Sleep(time.Minute)
		l.hosts = []*sixstack.Host{n.host(n.lan, "laptop", sixstack.Config{}), n.host(n.guests, "guest", sixstack.Config{})}
		body(l)
	})
}

// subnet returns the one /64 in which a host has preferred addresses.
func (n *network) subnet(h *sixstack.Host) netip.Prefix {
	n.Helper()
	synctest.Wait()
	var found []netip.Prefix
	for _, a := range h.Snapshot()[0].Addresses {
		p, _ := a.Addr.Prefix(64)
		if a.State == nd.Preferred && a.Origin != nd.LinkLocal && !slices.Contains(found, p) {
			found = append(found, p)
		}
	}
	require.Len(n, found, 1)
	return found[0]
}

func (l *line) requireOnline(hosts ...*sixstack.Host) {
	l.Helper()
	for _, h := range append(hosts, l.hosts...) {
		ctx, cancel := context.WithTimeout(l.Context(), 5*time.Second)
		_, err := h.Ping(ctx, provider.WWW, nil)
		cancel()
		require.NoError(l, err)
	}
	for _, h := range l.hosts {
		require.True(l, l.isp.Block().Overlaps(l.subnet(h)))
	}
}

func (l *line) flap() {
	l.wan.SetCable(false)
	time.Sleep(5 * time.Second)
	l.wan.SetCable(true)
}

func TestProvidersThatNeedNoSetting(t *testing.T) {
	for name, habits := range map[string]provider.Habits{
		"advertises only when asked": {OnlyAnswers: true},
		"ignores IA_NA":              {PrefixOnly: true},
		"one subnet for each IA_PD":  {Bits: 64},
		"junk after the options":     {TrailingJunk: true},
	} {
		t.Run(name, func(t *testing.T) {
			onLine(t, habits, func(l *line) {
				for range 10 {
					l.requireOnline()
					time.Sleep(25 * time.Minute)
				}
				assert.Empty(l, l.warnings())
			})
		})
	}
}

func TestRouterAsksBeforeAnythingAdvertisedRunsOut(t *testing.T) {
	link, server := netip.MustParsePrefix("2001:db8:ffff::/64"), []netip.Addr{provider.WWW}
	lasting := func(d time.Duration) nd.Lifetime { return nd.Lifetime{For: d} }
	for name, c := range map[string]struct {
		advertisement nd.Advertisement
		kept          func(stack.InterfaceState) bool
	}{
		"a prefix": {
			nd.Advertisement{Prefixes: []nd.AdvertisedPrefix{{Prefix: link, Preferred: lasting(2 * time.Minute)}}},
			func(wan stack.InterfaceState) bool {
				return slices.ContainsFunc(wan.Addresses, func(a nd.Address) bool { return link.Contains(a.Addr) && a.State == nd.Preferred })
			},
		},
		"a name server": {
			nd.Advertisement{DNS: server, DNSLifetime: lasting(2 * time.Minute)},
			func(wan stack.InterfaceState) bool { return len(wan.DNS) > 0 },
		},
		"a route": {
			nd.Advertisement{Routes: []nd.AdvertisedRoute{{Prefix: link, Lifetime: lasting(2 * time.Minute)}}},
			func(wan stack.InterfaceState) bool {
				return slices.ContainsFunc(wan.Routes, func(r ipv6.Route) bool { return r.Prefix == link })
			},
		},
		"but not every second": {nd.Advertisement{DNS: server, DNSLifetime: lasting(time.Second)}, isOnline},
	} {
		t.Run(name, func(t *testing.T) {
			onLine(t, provider.Habits{OnlyAnswers: true}, func(l *line) {
				require.NoError(l, l.isp.Interface("access").Advertise(c.advertisement))
				l.flap()
				time.Sleep(time.Minute)
				before := l.isp.Counters().FramesIn
				for range 40 {
					time.Sleep(15 * time.Second)
					require.True(l, c.kept(l.home.Interface("wan").State()))
				}
				assert.Less(l, l.isp.Counters().FramesIn-before, uint64(60), "in ten minutes")
			})
		})
	}
}

func TestProvidersThatRenumber(t *testing.T) {
	for name, c := range map[string]struct {
		habits provider.Habits
		then   func(*line)
	}{
		"NoPrefixAvail after a flap":   {provider.Habits{Refusal: provider.NoPrefixAvail}, (*line).flap},
		"NoBinding at T1":              {provider.Habits{Refusal: provider.NoBinding}, func(*line) { time.Sleep(30 * time.Minute) }},
		"only the advertisement shows": {provider.Habits{NumbersLink: true}, func(*line) {}},
		"lifetimes of zero":            {provider.Habits{}, (*line).flap},
		"one subnet for each IA_PD":    {provider.Habits{Bits: 64}, (*line).flap},
	} {
		t.Run(name, func(t *testing.T) {
			onLine(t, c.habits, func(l *line) {
				l.isp.Renumber()
				c.then(l)
				time.Sleep(2 * time.Minute)
				l.requireOnline()
			})
		})
	}
}

func TestSolicitNamesTheWithdrawnPrefix(t *testing.T) {
	onLine(t, provider.Habits{}, func(l *line) {
		old := l.home.Prefixes()[0].Prefix
		l.isp.Renumber()
		l.isp.Heard()
		l.flap()
		time.Sleep(time.Minute)
		var hints []netip.Prefix
		for _, m := range l.isp.Heard() {
			for ia := range m.Options.IAs() {
				if hint, ok := dhcpv6.Get[dhcpv6.IAPrefix](ia.Options); ok && m.Type == dhcpv6.Solicit {
					hints = append(hints, hint.Prefix)
				}
			}
		}
		assert.Contains(l, hints, old)
	})
}

func TestTheWANsOwnSubnetNumbersNoLAN(t *testing.T) {
	first := provider.Habits{Bits: 62, UsesFirst64: true}
	for name, habits := range map[string]provider.Habits{
		"excluded": {Bits: 62, Excludes: true}, "on-link": first, "on-link later": {Bits: 62},
	} {
		t.Run(name, func(t *testing.T) {
			onLine(t, habits, func(l *line) {
				if name == "on-link later" {
					l.isp.SetHabits(first)
					time.Sleep(time.Minute)
				}
				l.requireOnline()
				assert.Equal(l, "2001:db8:1:2::/64", l.subnet(l.hosts[0]).String())
				assert.Equal(l, "2001:db8:1:1::/64", l.subnet(l.hosts[1]).String(), "it keeps its number")
			})
		})
	}
}

func TestProviderThatNeverAdvertisesEarnsAWarning(t *testing.T) {
	onLine(t, provider.Habits{Silent: true}, func(l *line) {
		time.Sleep(3 * time.Hour)
		require.Len(l, l.warnings(), 1)
		assert.Contains(l, l.warnings()[0], "gateway")

		l.homeConfig.Gateway = l.isp.Gateway()
		l.reload()
		l.requireOnline()
	})
}

func TestLANsHearTheMTUOfATunnel(t *testing.T) {
	onLine(t, provider.Habits{Silent: true}, func(l *line) {
		l.requireOnline()
		assert.Equal(l, 1492, l.hosts[0].Snapshot()[0].MTU)
		assert.Empty(l, l.warnings())
	}, vswitch.Bare())
}

func TestLANsFollowTheMTUThatUpstreamAdvertises(t *testing.T) {
	onLine(t, provider.Habits{}, func(l *line) {
		for _, mtu := range []int{1400, 1500} {
			l.isp.SetHabits(provider.Habits{MTU: mtu})
			time.Sleep(10 * time.Second)
			assert.Equal(l, mtu, l.hosts[0].Snapshot()[0].MTU)
		}
	})
}

func TestRouterBelowGetsASubnetWithNoSetting(t *testing.T) {
	onLine(t, provider.Habits{}, func(l *line) {
		attic := vswitch.New(5)
		l.router(sixstack.RouterConfig{WAN: l.lan.Port("wan"), LANs: []sixstack.LAN{{Device: attic.Port("attic")}}})
		l.requireOnline(l.host(attic, "pi", sixstack.Config{}))
	})
}

func TestGlobalPrefixIsDelegatedBeforeTheLocalOne(t *testing.T) {
	ula := netip.MustParsePrefix("fd00:1::/48")
	virtual(t, func(n *network) { n.homeConfig.Prefixes, n.homeConfig.LANs[0].Delegate = []netip.Prefix{ula}, 60 }, func(n *network) {
		cfg := sixstack.Config{}
		cfg.Client.Prefixes = 1
		got := n.host(n.lan, "", cfg).Snapshot()[0].DHCP.Prefixes
		require.Len(n, got, 2)
		assert.True(n, oldBlock.Overlaps(got[0].Prefix) && ula.Overlaps(got[1].Prefix), got)
	})
}

func TestMostOfThePrefixCanBeDelegated(t *testing.T) {
	virtual(t, func(n *network) { n.homeConfig.LANs[1].Delegate = 60 }, func(n *network) {
		cfg := sixstack.Config{}
		cfg.Client.Prefixes, cfg.Client.NoAddress = 16, true
		assert.Len(n, n.host(n.guests, "", cfg).Snapshot()[0].DHCP.Prefixes, 15, "the LANs are in the sixteenth")
	})
}

func TestUpstreamCannotMakeTheRouterRememberWithoutEnd(t *testing.T) {
	onLine(t, provider.Habits{Silent: true}, func(l *line) {
		l.homeConfig.StateFile = l.TempDir() + "/router.json"
		require.NoError(l, l.home.Close())
		l.startHome()
		time.Sleep(time.Minute)
		next := netip.MustParseAddr("2001:db8:1:ff::")
		for range 10 {
			a := nd.Advertisement{NotDefault: true}
			for range 20 {
				a.Prefixes = append(a.Prefixes, nd.AdvertisedPrefix{Prefix: netip.PrefixFrom(next, 127), Valid: nd.Lifetime{For: 2 * time.Second}})
				next = next.Next().Next()
			}
			require.NoError(l, l.isp.Interface("access").Advertise(a))
			time.Sleep(5 * time.Second)
		}
		state, err := subnets.Load(l.homeConfig.StateFile)
		require.NoError(l, err)
		assert.NotEmpty(l, state.Upstream)
		assert.Less(l, len(state.Upstream), 100)
	})
}
