package router

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// narrowPort has less than the MTU that IPv6 needs.
type narrowPort struct{ *vswitch.Port }

func (p narrowPort) Info() tun.Info {
	info := p.Port.Info()
	info.MTU = 576
	return info
}

func TestRefusedDeviceLeavesTheOldOneWorking(t *testing.T) {
	reloadWith := func(change func(*network, *sixstack.RouterConfig)) func(*network) error {
		return func(n *network) error {
			cfg := n.homeConfig
			cfg.LANs = slices.Clone(cfg.LANs)
			change(n, &cfg)
			return n.home.Reload(cfg)
		}
	}
	for name, try := range map[string]func(*network) error{
		"a small MTU": func(n *network) error { return n.home.Attach(narrowPort{n.lan.Port("lan")}) },
		"a multicast MAC": reloadWith(func(n *network, cfg *sixstack.RouterConfig) {
			cfg.LANs[0].Device, cfg.LANs[0].MAC = n.lan.Port("lan"), net.HardwareAddr{1, 0, 0, 0, 0, 1}
		}),
		"a multicast address": reloadWith(func(n *network, cfg *sixstack.RouterConfig) {
			cfg.WAN, cfg.Addresses = n.access.Port("wan"), []netip.Prefix{netip.MustParsePrefix("ff02::5/64")}
		}),
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, nil, func(n *network) {
				laptop := n.host(n.lan, "", sixstack.Config{})
				require.Error(n, try(n))
				time.Sleep(time.Minute)
				assert.NoError(n, reach(laptop, "tcp", wwwEcho))
			})
		})
	}
}

func TestReloadThatChangesNothingSaysSo(t *testing.T) {
	virtual(t, nil, func(n *network) {
		for _, lans := range [][]sixstack.LAN{{{}}, {n.homeConfig.LANs[0], n.homeConfig.LANs[0]}} {
			cfg := n.homeConfig
			cfg.LANs = lans
			assert.ErrorAs(n, n.home.Reload(cfg), new(*sixstack.ConfigError))
		}
		cfg := n.homeConfig
		cfg.WAN, cfg.LANs = cfg.LANs[0].Device, []sixstack.LAN{{Device: cfg.WAN}}
		assert.ErrorAs(n, n.home.Reload(cfg), new(*sixstack.ConfigError))
		assert.NoError(n, reach(n.host(n.lan, "", sixstack.Config{}), "tcp", wwwEcho))
	})
}

func TestRemovedLANGivesUpItsSubnetAtOnce(t *testing.T) {
	virtual(t, nil, func(n *network) {
		first := netip.PrefixFrom(n.home.Prefixes()[0].Prefix.Addr(), 64)
		n.homeConfig.LANs[0].Device = vswitch.New(5).Port("attic")
		time.AfterFunc(2*time.Second, func() { // while the old LAN waits for its last advertisement
			assert.NotContains(n, n.home.Interface("lan").Addrs(), first.Addr().Next())
		})
		n.reload()
		assert.Contains(n, n.home.Interface("attic").Addrs(), first.Addr().Next())
		n.mu.Lock()
		defer n.mu.Unlock()
		assert.Contains(n, n.events, sixstack.SubnetEvent{Prefix: first, Retired: true})
	})
}

func TestReloadReachesTheRoutersOwnLookups(t *testing.T) {
	nobody := []netip.Addr{netip.MustParseAddr("2001:db8:ff::80")}
	virtual(t, func(n *network) { n.homeConfig.DNS = nobody }, func(n *network) {
		require.Error(n, reach(n.home.Host, "tcp", "www.example.net:7"))
		n.homeConfig.DNS, n.homeConfig.Search = nil, []string{"example.org", "example.net"}
		n.reload()
		assert.NoError(n, reach(n.home.Host, "tcp", "www:7"))
		servers, search := n.home.DNS()
		assert.NotEqual(n, nobody, servers)
		assert.Equal(n, n.homeConfig.Search, search)
	})
}

// This is for the race detector, and would hang on a deadlock.
func TestReloadAttachAndCloseAtOnce(t *testing.T) {
	virtual(t, func(n *network) { n.homeConfig.KeepRunning = true; withNAS(n) }, func(n *network) {
		n.host(n.lan, "", nasConfig(0))
		n.host(n.lan, "laptop", sixstack.Config{Client: client.Config{Prefixes: 2}})
		var all sync.WaitGroup
		untilClosed := func(do func(round int) error) {
			all.Go(func() {
				for round := 0; n.home.Err() == nil; round++ {
					if err := do(round); err != nil {
						assert.ErrorIs(n, err, net.ErrClosed)
					}
					time.Sleep(2 * time.Second)
				}
			})
		}
		for range 2 {
			untilClosed(func(round int) error {
				cfg := n.homeConfig
				cfg.WAN, cfg.LANs = n.access.Port("wan"), slices.Clone(cfg.LANs)
				cfg.LANs[0].Device, cfg.LANs[1].Device = n.lan.Port("lan"), n.guests.Port("guests")
				if round%3 == 1 {
					cfg.LANs = cfg.LANs[:1]
				}
				return n.home.Reload(cfg)
			})
		}
		untilClosed(func(int) error { return n.home.Attach(n.lan.Port("lan")) })
		untilClosed(func(int) error { n.home.ServerCounters(); n.home.DNS(); return n.home.SetPrefixes() })
		time.Sleep(20 * time.Second)
		require.NoError(n, n.home.Close())
		all.Wait()
	})
}
