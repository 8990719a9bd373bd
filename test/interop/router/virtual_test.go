package router

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func requireUnreachable(t require.TestingT, err error, code uint8) {
	var e *icmpv6.Error
	require.ErrorAs(t, err, &e)
	require.Equal(t, icmpv6.DestinationUnreachable, e.Type)
	require.Equal(t, code, e.Code)
}

func TestHostsGetAddressesNamesAndAWayOut(t *testing.T) {
	virtual(t, func(n *network) { n.homeConfig.LANs[1].DHCP = stack.DHCPStateless }, func(n *network) {
		laptop, guest := n.host(n.lan, "laptop", sixstack.Config{}), n.host(n.guests, "guest", sixstack.Config{})
		delegated := n.home.Prefixes()[0].Prefix
		require.Equal(n, 56, delegated.Bits())
		first := netip.PrefixFrom(delegated.Addr(), 64)
		assert.Len(n, addresses(laptop, first), 2, "SLAAC and a lease, in the first /64")
		assert.Len(n, addresses(guest, delegated), 1)
		assert.Empty(n, addresses(guest, first))
		assert.Equal(n, []string{"home.arpa", "example.net"}, guest.Snapshot()[0].Search)

		assert.NoError(n, reach(guest, "tcp", "laptop:7"))
		assert.NoError(n, reach(laptop, "udp", "www.example.net:7"))
		router, err := guest.Resolver().LookupAddrs(n.Context(), "router")
		assert.NoError(n, err)
		assert.Contains(n, router, first.Addr().Next())

		time.Sleep(72 * time.Hour)
		assert.Equal(n, delegated, n.home.Prefixes()[0].Prefix)
		assert.NoError(n, reach(guest, "tcp", "laptop:7"))
		assert.NoError(n, reach(laptop, "tcp", "www:7"))
		assert.Empty(n, n.warnings())
	})
}

func TestOffloadedSegmentsCrossANarrowUpstream(t *testing.T) {
	virtual(t, func(n *network) { n.wanMTU, n.homeConfig.LANs[0].MTU = 1400, 1500 }, func(n *network) {
		laptop := n.host(n.lan, "laptop", sixstack.Config{})
		require.NoError(n, echo(n.dial(laptop, "tcp", wwwEcho), 1<<20))
		assert.NotZero(n, n.home.Counters().Drops["ipv6.too_big"])
		assert.NotZero(n, n.provider.Counters().Drops["ipv6.too_big"])
		assert.Zero(n, laptop.Counters().Drops["tcp.checksum"])
		assert.NoError(n, echo(n.dial(laptop, "udp", wwwEcho), 3000), "fragments pass the firewall")
	})
}

func TestFirewall(t *testing.T) {
	for name, c := range map[string]struct {
		open     []sixstack.Opening
		tcp, udp bool
	}{
		"closed":       {},
		"another port": {open: []sixstack.Opening{{Protocol: "tcp", Port: 8}}},
		"another host": {open: []sixstack.Opening{{Host: netip.MustParseAddr("::11")}}},
		"one port":     {open: []sixstack.Opening{{Protocol: "tcp", Port: 7}}, tcp: true},
		"one host":     {open: []sixstack.Opening{{Protocol: "udp", Host: netip.MustParseAddr("::ff:fe00:10")}}, udp: true},
		"everything":   {open: []sixstack.Opening{{}}, tcp: true, udp: true},
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(n *network) { n.homeConfig.Open = c.open }, func(n *network) {
				laptop := n.host(n.lan, "laptop", sixstack.Config{EUI64: true, MAC: net.HardwareAddr{2, 0, 0, 0, 0, 0x10}})
				inside := addresses(laptop, oldBlock)[nd.SLAAC]
				for network, open := range map[string]bool{"tcp": c.tcp, "udp": c.udp} {
					assert.NoError(n, reach(laptop, network, wwwEcho))
					if err := reach(n.www, network, echoPort(inside)); open {
						assert.NoError(n, err, network)
					} else {
						requireUnreachable(n, err, icmpv6.CodeProhibited)
					}
				}
				_, err := n.www.Ping(n.Context(), inside.Addr, nil)
				assert.NoError(n, err)
				assert.ErrorIs(n, reach(laptop, "udp", "[2001:db8:ff::80]:9999"), syscall.ECONNREFUSED, "errors come in")
			})
		})
	}
}

func TestFirewallForgetsIdleFlows(t *testing.T) {
	virtual(t, nil, func(n *network) {
		laptop := n.host(n.lan, "laptop", sixstack.Config{})
		asker := n.dial(laptop, "udp", "[2001:db8:ff::80]:5000")
		answerer, err := n.www.UDP().Dial(netip.MustParseAddrPort("[2001:db8:ff::80]:5000"), asker.LocalAddr().(*net.UDPAddr).AddrPort())
		require.NoError(n, err)
		_, err = asker.Write([]byte("?"))
		require.NoError(n, err)
		for _, step := range []struct {
			idle    time.Duration
			refused uint64
		}{{4 * time.Minute, 0}, {4 * time.Minute, 0}, {6 * time.Minute, 1}} {
			time.Sleep(step.idle)
			_, err = answerer.Write([]byte("!"))
			require.NoError(n, err)
			time.Sleep(time.Second)
			assert.Equal(n, step.refused, n.home.Counters().Drops["filter.prohibited"])
		}
	})
}

func TestRouterKeepsItsOwnServicesAndAddressesInside(t *testing.T) {
	ula := netip.MustParsePrefix("fd00:1::/48")
	virtual(t, func(n *network) { n.homeConfig.Prefixes = []netip.Prefix{ula} }, func(n *network) {
		laptop, guest := n.host(n.lan, "laptop", sixstack.Config{}), n.host(n.guests, "guest", sixstack.Config{})
		delegated := n.home.Prefixes()[1].Prefix
		for _, network := range []string{"tcp", "udp"} {
			requireUnreachable(n, reach(n.www, network, netip.AddrPortFrom(delegated.Addr().Next(), 53).String()), icmpv6.CodeProhibited)
		}
		unused := delegated.Addr().As16()
		unused[7], unused[15] = 0x42, 1
		for _, from := range []*sixstack.Host{n.www, laptop} {
			_, err := from.Ping(n.Context(), netip.AddrFrom16(unused), nil)
			requireUnreachable(n, err, icmpv6.CodeRejectRoute)
		}
		_, err := laptop.TCP().Dial(n.Context(), netip.AddrPortFrom(addresses(laptop, ula)[nd.SLAAC].Addr, 0), netip.MustParseAddrPort(wwwEcho))
		requireUnreachable(n, err, icmpv6.CodeSourcePolicy)

		require.NoError(n, n.www.Interface("eth0").AddAddress(netip.PrefixFrom(netip.AddrFrom16(unused), 128)))
		time.Sleep(2 * time.Second)
		forged, err := n.www.UDP().Dial(netip.AddrPortFrom(netip.AddrFrom16(unused), 0), netip.AddrPortFrom(addresses(laptop, delegated)[nd.SLAAC].Addr, 7))
		require.NoError(n, err)
		assert.ErrorIs(n, echo(forged, 1), os.ErrDeadlineExceeded)
		assert.EqualValues(n, 1, n.home.Counters().Drops["filter.discarded"])

		// Without the WAN there is no default route, but the LANs reach each other.
		n.wan.SetCable(false)
		time.Sleep(5 * time.Second)
		assert.False(n, hasDefaultRoute(laptop))
		time.Sleep(3 * time.Hour)
		assert.NoError(n, reach(guest, "tcp", "laptop:7"))
		assert.Empty(n, addresses(laptop, delegated))
		n.wan.SetCable(true)
		time.Sleep(time.Minute)
		assert.NoError(n, reach(guest, "tcp", wwwEcho))
	})
}

func TestRenumbering(t *testing.T) {
	virtual(t, nil, func(n *network) {
		hosts := []*sixstack.Host{
			n.host(n.lan, "laptop", sixstack.Config{}),
			n.host(n.lan, "", sixstack.Config{DHCP: stack.DHCPOff}),
			n.host(n.guests, "guest", sixstack.Config{}),
		}
		var conns []net.Conn
		for _, h := range hosts {
			conns = append(conns, n.dial(h, "tcp", wwwEcho))
		}
		end := time.Now().Add(2 * time.Hour)
		require.NoError(n, n.provider.SetPrefixes(
			common.Prefix{Prefix: core}, common.Prefix{Prefix: newBlock},
			common.Prefix{Prefix: oldBlock, Lifetimes: common.Lifetimes{PreferredUntil: time.Now(), ValidUntil: end}},
		))

		// Far sooner than any renewal, so it is Reconfigure's doing.
		time.Sleep(15 * time.Second)
		for at, h := range hosts {
			old, fresh := addresses(h, oldBlock), addresses(h, newBlock)
			require.Len(n, fresh, len(old), at)
			for origin := range old {
				assert.Equal(n, nd.Deprecated, old[origin].State, origin)
				assert.Equal(n, nd.Preferred, fresh[origin].State, origin)
			}
			assert.True(n, newBlock.Contains(n.dial(h, "tcp", wwwEcho).LocalAddr().(*net.TCPAddr).AddrPort().Addr()))
		}
		for time.Until(end) > 2*time.Minute {
			time.Sleep(time.Minute)
			for at, c := range conns {
				require.NoError(n, echo(c, 10), "%v before the end", time.Until(end))
				for _, a := range addresses(hosts[at], oldBlock) {
					require.False(n, a.ValidUntil.After(end))
				}
			}
		}
		time.Sleep(2 * time.Minute)
		for at, c := range conns {
			assert.ErrorIs(n, echo(c, 10), syscall.EADDRNOTAVAIL)
			assert.NoError(n, reach(hosts[at], "tcp", "laptop:7"))
		}
		assert.Empty(n, n.warnings())
	})
}

func TestSuddenRenumberingReachesAHostThatSlept(t *testing.T) {
	virtual(t, nil, func(n *network) {
		port := n.lan.Port("eth0")
		awake, sleeper := n.host(n.lan, "laptop", sixstack.Config{}), n.hostOn(port, "", sixstack.Config{DHCP: stack.DHCPOff})
		conn := n.dial(awake, "udp", wwwEcho)
		port.Impair(vswitch.Impairment{Loss: 1})
		require.NoError(n, n.provider.SetPrefixes(common.Prefix{Prefix: core}, common.Prefix{Prefix: newBlock}))
		time.Sleep(time.Minute)
		assert.Equal(n, nd.Deprecated, addresses(awake, oldBlock)[nd.SLAAC].State)
		assert.NotContains(n, addresses(awake, oldBlock), nd.DHCP)
		assert.Len(n, addresses(awake, newBlock), 2)
		assert.Error(n, echo(conn, 1))
		stale, err := awake.UDP().Dial(netip.AddrPortFrom(addresses(awake, oldBlock)[nd.SLAAC].Addr, 0), netip.MustParseAddrPort(wwwEcho))
		require.NoError(n, err)
		requireUnreachable(n, echo(stale, 1), icmpv6.CodeSourcePolicy)

		// Even a restart does not make the router forget what it must retire.
		require.NoError(n, n.home.Close())
		n.startHome()
		time.Sleep(10 * time.Minute)
		assert.Equal(n, nd.Preferred, addresses(sleeper, oldBlock)[nd.SLAAC].State)
		port.Impair(vswitch.Impairment{})
		time.Sleep(10 * time.Minute)
		assert.Equal(n, nd.Deprecated, addresses(sleeper, oldBlock)[nd.SLAAC].State)
		assert.NoError(n, reach(sleeper, "tcp", wwwEcho))

		time.Sleep(2 * time.Hour)
		saved, err := os.ReadFile(n.homeConfig.StateFile)
		require.NoError(n, err)
		assert.NotContains(n, string(saved), "retire_until")
	})
}

func TestRestart(t *testing.T) {
	for name, renumbered := range map[string]bool{"same prefix": false, "renumbered meanwhile": true} {
		t.Run(name, func(t *testing.T) {
			virtual(t, nil, func(n *network) {
				laptop := n.host(n.lan, "laptop", sixstack.Config{})
				before, conn := addresses(laptop, oldBlock), n.dial(laptop, "tcp", wwwEcho)
				require.NoError(n, n.home.Close())
				assert.False(n, hasDefaultRoute(laptop), "the last advertisement")
				if renumbered {
					require.NoError(n, n.provider.SetPrefixes(common.Prefix{Prefix: core}, common.Prefix{Prefix: newBlock}))
				}
				time.Sleep(5 * time.Minute)
				n.startHome()
				time.Sleep(time.Minute)
				assert.NoError(n, reach(laptop, "tcp", "www.example.net:7"))
				assert.NoError(n, reach(n.host(n.guests, "guest", sixstack.Config{}), "tcp", "laptop:7"))
				after := addresses(laptop, oldBlock)
				if renumbered {
					assert.Equal(n, nd.Deprecated, after[nd.SLAAC].State)
					assert.NotContains(n, after, nd.DHCP)
					return
				}
				assert.Equal(n, nd.Preferred, after[nd.SLAAC].State)
				assert.Equal(n, before[nd.DHCP].Addr, after[nd.DHCP].Addr)
				assert.NoError(n, echo(conn, 10))
			})
		})
	}
}

func TestRouterBehindARouterThatHasOneSubnetToSpare(t *testing.T) {
	virtual(t, func(n *network) { n.homeConfig.LANs[0].Delegate = 64 }, func(n *network) {
		// Of a /62, the LANs take two subnets and another client the third.
		require.NoError(n, n.provider.Reload(n.providerWith(62)))
		time.Sleep(time.Minute)
		other := sixstack.Config{Client: client.Config{Prefixes: 1}}
		require.Len(n, n.host(n.lan, "", other).Snapshot()[0].DHCP.Prefixes, 1)
		attic, cellar := vswitch.New(5), vswitch.New(6)
		var warnings []string
		inner := n.router(sixstack.RouterConfig{
			WAN: n.lan.Port("wan"), LANs: []sixstack.LAN{{Device: attic.Port("attic")}, {Device: cellar.Port("cellar")}},
			Config: sixstack.Config{OnEvent: func(e stack.Event) {
				if w, ok := e.Detail.(sixstack.WarningEvent); ok {
					warnings = append(warnings, w.Error)
				}
			}},
		})
		assert.NoError(n, reach(n.host(attic, "pi", sixstack.Config{}), "tcp", "www.example.net:7"))
		require.NoError(n, inner.Close())
		require.Len(n, warnings, 1)
		assert.Contains(n, warnings[0], "room for only 1 of the 2 LANs")
	})
}

func TestHostFollowsThePFlag(t *testing.T) {
	prefer := func(n *network) { n.homeConfig.LANs[0].Delegate, n.homeConfig.LANs[0].PreferDelegation = 64, true }
	virtual(t, prefer, func(n *network) {
		laptop := n.host(n.lan, "", sixstack.Config{})
		have := addresses(laptop, oldBlock)
		require.Len(n, have, 1)
		own := laptop.Snapshot()[0].DHCP.Prefixes[0].Prefix
		assert.True(n, own.Contains(have[nd.Delegated].Addr))
		assert.NoError(n, reach(laptop, "tcp", wwwEcho))
		assert.Contains(n, laptop.Snapshot()[0].Routes, ipv6.Route{Prefix: own, Reject: true})
		assert.Contains(n, addresses(n.host(n.lan, "", sixstack.Config{DHCP: stack.DHCPOff}), oldBlock), nd.SLAAC)

		require.NoError(n, n.provider.SetPrefixes(common.Prefix{Prefix: core}, common.Prefix{Prefix: newBlock}))
		time.Sleep(time.Minute)
		assert.Empty(n, addresses(laptop, oldBlock))
		assert.Contains(n, addresses(laptop, newBlock), nd.Delegated)
		assert.NoError(n, reach(laptop, "tcp", wwwEcho))
	})
}

func TestHostFallsBackIfThePFlagBringsNoPrefix(t *testing.T) {
	// A /56 has no room for /48s.
	prefer := func(n *network) { n.homeConfig.LANs[0].Delegate, n.homeConfig.LANs[0].PreferDelegation = 48, true }
	virtual(t, prefer, func(n *network) {
		laptop := n.host(n.lan, "", sixstack.Config{})
		time.Sleep(10 * time.Second)
		assert.Contains(n, addresses(laptop, oldBlock), nd.SLAAC)
		assert.Contains(n, addresses(laptop, oldBlock), nd.DHCP)
	})
}

func TestAnonymousHostLooksNewEachTime(t *testing.T) {
	virtual(t, func(n *network) { n.homeConfig.LANs[1].NoSLAAC = true }, func(n *network) {
		cfg := sixstack.Config{Client: client.Config{Anonymous: true, Store: new(client.MemoryStore)}}
		first, second := n.host(n.lan, "", cfg), n.host(n.lan, "", cfg)
		assert.NotEqual(n, first.Snapshot()[0].MAC, second.Snapshot()[0].MAC)
		assert.Contains(n, addresses(second, oldBlock), nd.SLAAC)
		assert.NotContains(n, addresses(second, oldBlock), nd.DHCP)
		assert.Contains(n, addresses(n.host(n.guests, "", cfg), oldBlock), nd.DHCP, "where there is no SLAAC")
	})
}

func TestStateFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "router.json")
	open := func(content string) error {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		r, err := sixstack.OpenRouter(sixstack.RouterConfig{LANs: []sixstack.LAN{{Device: vswitch.New(1).Port("lan")}}, StateFile: path})
		if err == nil {
			err = r.Close()
		}
		return err
	}
	assert.ErrorContains(t, open(`{"version": 2}`), "upgrade it")
	kept, _ := os.ReadFile(path)
	assert.JSONEq(t, `{"version": 2}`, string(kept))

	assert.NoError(t, open(`{"version": 1, "subnets": [{"link": "lan", "prefix": "10.0.0.0/8"}]}`))
	assert.FileExists(t, path+".damaged")

	assert.NoError(t, open(`{"version": 1, "subnets": [{"link": "lan", "prefix": "2001:db8::/64", "parent": "2001:db8::/56"}]}`))
	kept, _ = os.ReadFile(path)
	assert.Contains(t, string(kept), "retire_until")
}

func TestBadConfigurationsAreExplainedAndCloseTheDevices(t *testing.T) {
	for want, change := range map[string]func(*sixstack.RouterConfig){
		"is not a domain":     func(c *sixstack.RouterConfig) { c.Domain = "my home" },
		"64 bits or fewer":    func(c *sixstack.RouterConfig) { c.Prefixes = []netip.Prefix{netip.MustParsePrefix("2001:db8::/80")} },
		"overlap":             func(c *sixstack.RouterConfig) { c.Prefixes = []netip.Prefix{core, core} },
		"use tcp or udp":      func(c *sixstack.RouterConfig) { c.Open = []sixstack.Opening{{Protocol: "ssh"}} },
		"to delegate":         func(c *sixstack.RouterConfig) { c.LANs[0].PreferDelegation = true },
		"set both":            func(c *sixstack.RouterConfig) { c.Lifetimes.Valid = time.Hour },
		"keep its identity":   func(c *sixstack.RouterConfig) { c.Client.Anonymous = true },
		"has no device":       func(c *sixstack.RouterConfig) { c.LANs = append(c.LANs, sixstack.LAN{}) },
		"give each device it": func(c *sixstack.RouterConfig) { c.WAN = vswitch.New(2).Port("lan") },
	} {
		port := vswitch.New(1).Port("lan")
		cfg := sixstack.RouterConfig{LANs: []sixstack.LAN{{Device: port}}}
		change(&cfg)
		_, err := sixstack.OpenRouter(cfg)
		assert.ErrorContains(t, err, want)
		_, err = port.Read()
		assert.ErrorIs(t, err, net.ErrClosed)
	}
}
