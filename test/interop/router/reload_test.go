package router

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// reload applies homeConfig, and gives the network far less time than a renewal takes.
func (n *network) reload() {
	n.Helper()
	require.NoError(n, n.home.Reload(n.homeConfig))
	time.Sleep(15 * time.Second)
}

func TestReloadReachesTheNetwork(t *testing.T) {
	virtual(t, nil, func(n *network) {
		laptop := n.host(n.lan, "laptop", sixstack.Config{})
		inside, conn := echoPort(addresses(laptop, oldBlock)[nd.SLAAC]), n.dial(laptop, "tcp", wwwEcho)
		require.Error(n, reach(n.www, "tcp", inside))
		ula, c := netip.MustParsePrefix("fd00:1::/48"), &n.homeConfig
		c.Open, c.Prefixes, c.Search = []sixstack.Opening{{Port: 7}}, []netip.Prefix{ula}, []string{"example.org"}
		c.Lifetimes.Preferred, c.Lifetimes.Valid = 5*time.Minute, 10*time.Minute
		n.reload()
		assert.NoError(n, reach(n.www, "tcp", inside))
		assert.NoError(n, echo(conn, 10))
		assert.Len(n, addresses(laptop, ula), 2)
		assert.Contains(n, laptop.Snapshot()[0].Search, "example.org")
		assert.Less(n, time.Until(addresses(laptop, oldBlock)[nd.DHCP].ValidUntil), 10*time.Minute)

		c.LANs[0].DHCP, c.DNS = stack.DHCPStateless, []netip.Addr{netip.MustParseAddr("2001:db8:ff::80")}
		n.reload()
		assert.NotContains(n, addresses(laptop, oldBlock), nd.DHCP)
		assert.Error(n, reach(laptop, "tcp", "www.example.net:7"), "that host is no name server")
		assert.Empty(n, n.warnings())
	})
}

func TestReloadNamesWhatItCannotChange(t *testing.T) {
	virtual(t, nil, func(n *network) {
		inside := echoPort(addresses(n.host(n.lan, "laptop", sixstack.Config{}), oldBlock)[nd.SLAAC])
		cfg, spare := n.homeConfig, vswitch.New(9).Port("spare")
		cfg.Open, cfg.Domain, cfg.LANs = []sixstack.Opening{{}}, "my home", append(slices.Clone(cfg.LANs), sixstack.LAN{Device: spare})
		require.ErrorAs(n, n.home.Reload(cfg), new(*sixstack.ConfigError))
		assert.Error(n, reach(n.www, "tcp", inside))
		_, err := spare.Read()
		assert.ErrorIs(n, err, net.ErrClosed)

		cfg.Domain, cfg.Client.Hostname, cfg.MTU, cfg.LANs = "example.org", "other", 1400, n.homeConfig.LANs
		err = n.home.Reload(cfg)
		require.ErrorIs(n, err, sixstack.ErrNeedsRestart)
		for _, named := range []string{"domain", "DHCPv6", "MTU"} {
			assert.ErrorContains(n, err, named)
		}
		assert.NoError(n, reach(n.www, "tcp", inside))
	})
}

func TestLANsComeAndGoAndTheOthersKeepTheirNumbers(t *testing.T) {
	virtual(t, nil, func(n *network) {
		laptop, guest := n.host(n.lan, "laptop", sixstack.Config{}), n.host(n.guests, "guest", sixstack.Config{})
		before, attic := n.subnet(guest), vswitch.New(5)
		n.homeConfig.LANs = []sixstack.LAN{n.homeConfig.LANs[1], {Device: attic.Port("attic")}}
		n.reload()
		assert.False(n, hasDefaultRoute(laptop))
		assert.Equal(n, nd.Deprecated, addresses(laptop, oldBlock)[nd.SLAAC].State)
		assert.Nil(n, n.home.Interface("lan"))
		assert.Equal(n, before, n.subnet(guest))
		assert.NoError(n, reach(n.host(attic, "pi", sixstack.Config{}), "tcp", "guest:7"))
		assert.NoError(n, reach(guest, "tcp", "pi:7"))
		assert.Empty(n, n.warnings())
	})
}

func TestNewDevicesTakeOverPrefixesAndRoutes(t *testing.T) {
	for name, failed := range map[string]bool{"after a failure": true, "while the old ones work": false} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(n *network) { n.homeConfig.KeepRunning = true }, func(n *network) {
				attic := vswitch.New(5)
				n.router(sixstack.RouterConfig{WAN: n.lan.Port("wan"), LANs: []sixstack.LAN{{Device: attic.Port("attic")}}})
				pi, before := n.host(attic, "pi", sixstack.Config{}), n.home.Prefixes()[0].Prefix
				if failed {
					for _, lan := range append(n.homeConfig.LANs, sixstack.LAN{Device: n.wan}) {
						lan.Device.Close()
					}
					time.Sleep(time.Minute)
				}
				require.NoError(n, n.home.Attach(n.access.Port("wan")))
				require.NoError(n, n.home.Attach(n.lan.Port("lan")))
				time.Sleep(10 * time.Second) // for two routers, one after the other
				assert.NoError(n, reach(pi, "tcp", wwwEcho))
				assert.Equal(n, before, n.home.Prefixes()[0].Prefix)
				assert.Contains(n, addresses(n.host(n.lan, "laptop", sixstack.Config{}), before), nd.DHCP)
				assert.Empty(n, n.warnings())
				n.mu.Lock()
				assert.False(n, slices.Contains(n.events, stack.Detail(sixstack.SubnetEvent{Prefix: netip.PrefixFrom(before.Addr(), 64), Retired: true})))
				n.mu.Unlock()
				assert.ErrorContains(n, n.home.Attach(attic.Port("other")), "no link named")
			})
		})
	}
}

func TestStaticLeasesAndNamesOutlastARenumbering(t *testing.T) {
	mac, duid := net.HardwareAddr{2, 0, 0, 0, 0, 0x10}, dhcpv6.NewDUIDEN(32473, []byte{7})
	hosts := []sixstack.StaticHost{
		{MAC: mac, Address: netip.MustParseAddr("::10"), Name: "nas"},
		{DUID: duid, Address: netip.MustParseAddr("::11"), Name: "tv"},
		{Address: netip.MustParseAddr("::12"), Name: "printer"},
	}
	virtual(t, func(n *network) { n.homeConfig.LANs[0].Hosts = hosts }, func(n *network) {
		n.host(n.guests, "printer", sixstack.Config{})
		nas := n.host(n.lan, "other", sixstack.Config{MAC: mac})
		n.host(n.lan, "other", sixstack.Config{Client: client.Config{DUID: duid}})
		check := func() {
			for _, h := range hosts {
				want := strings.Replace(n.subnet(nas).Addr().String(), "::", h.Address.String(), 1)
				found, err := nas.Resolver().LookupAddrs(n.Context(), h.Name)
				assert.NoError(n, err)
				assert.Equal(n, []netip.Addr{netip.MustParseAddr(want)}, found, h.Name)
			}
		}
		check()
		require.NoError(n, n.provider.SetPrefixes(common.Prefix{Prefix: core}, common.Prefix{Prefix: newBlock}))
		time.Sleep(2 * time.Minute)
		check()

		hosts[0].Name, hosts[1].Name = "tv", "nas"
		n.reload()
		time.Sleep(2 * time.Minute)
		check()
	})
}

func TestTheRoutersNameIsRefusedInTheReply(t *testing.T) {
	virtual(t, nil, func(n *network) {
		granted := func(name string) string {
			fqdn, _ := dhcpv6.Get[dhcpv6.FQDN](dhcpv6.FromConfig(n.host(n.lan, name, sixstack.Config{}).Snapshot()[0].DHCP))
			if fqdn.Flags&dhcpv6.FQDNServerUpdates == 0 {
				return ""
			}
			return fqdn.Name
		}
		assert.Contains(n, granted("laptop"), "laptop")
		assert.NotContains(n, granted("router"), "router")
	})
}

func TestDelegationsStayWhenTheSharesChange(t *testing.T) {
	virtual(t, func(n *network) { n.homeConfig.LANs[0].Delegate = 60 }, func(n *network) {
		prefixesOf := func(h *sixstack.Host) (all []netip.Prefix) {
			for _, p := range h.Snapshot()[0].DHCP.Prefixes {
				all = append(all, p.Prefix)
			}
			return all
		}
		first := n.host(n.lan, "", sixstack.Config{Client: client.Config{Prefixes: 10}})
		before := prefixesOf(first)
		require.Len(n, before, 10, "so some are in each half")
		n.homeConfig.LANs[1].Delegate = 60
		require.NoError(n, n.home.Close())
		n.startHome()
		time.Sleep(time.Minute)
		second := n.host(n.guests, "", sixstack.Config{Client: client.Config{Prefixes: 10}})
		time.Sleep(3 * time.Hour)
		assert.ElementsMatch(n, before, prefixesOf(first))
		assert.NotEmpty(n, prefixesOf(second))
		for _, p := range prefixesOf(second) {
			assert.NotContains(n, before, p)
		}
		require.NotEmpty(n, n.warnings(), "fifteen prefixes do not go round")
		for _, warning := range n.warnings() {
			assert.Contains(n, warning, `"guests" has no prefix left`)
		}
	})
}

func TestWholePrefixIsHandedOnWithAnExclusion(t *testing.T) {
	virtual(t, nil, func(n *network) {
		n.homeConfig.LANs = n.homeConfig.LANs[:1]
		n.homeConfig.LANs[0].DHCP, n.homeConfig.LANs[0].Delegate = stack.DHCPStateless, 56
		n.reload()
		attic, whole := vswitch.New(5), n.home.Prefixes()[0].Prefix
		lower := n.router(sixstack.RouterConfig{WAN: n.lan.Port("wan"), LANs: []sixstack.LAN{{Device: attic.Port("attic")}}})
		assert.NoError(n, reach(n.host(attic, "pi", sixstack.Config{}), "tcp", wwwEcho))
		require.Equal(n, whole, lower.Prefixes()[0].Prefix)
		assert.Equal(n, netip.PrefixFrom(whole.Addr(), 64), lower.Prefixes()[0].Excluded)
		assert.NoError(n, reach(n.host(n.lan, "", sixstack.Config{}), "tcp", wwwEcho))
	})
}

func TestStoredPrefixGainsNothingWhenTheClockGoesBack(t *testing.T) {
	path := t.TempDir() + "/router.json"
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(24 * time.Hour)
		life := common.Lifetimes{PreferredUntil: time.Now().Add(time.Minute), ValidUntil: time.Now().Add(time.Hour)}
		require.NoError(t, subnets.State{Delegated: []common.Prefix{{Prefix: oldBlock, Lifetimes: life}}}.Save(path))
	})
	for clock, left := range map[time.Duration]time.Duration{0: time.Hour, 24*time.Hour + time.Minute: 59 * time.Minute} {
		synctest.Test(t, func(t *testing.T) { // each begins at the same moment
			time.Sleep(clock)
			state, err := subnets.Load(path)
			require.NoError(t, err)
			assert.Equal(t, left, time.Until(state.Delegated[0].ValidUntil))
		})
	}
}
