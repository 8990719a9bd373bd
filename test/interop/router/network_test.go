package router

import (
	"context"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

var (
	oldBlock = netip.MustParsePrefix("2001:db8:100::/40")
	newBlock = netip.MustParsePrefix("2001:db8:200::/40")
	// The provider's lasting prefix is too small to delegate from.
	core = netip.MustParsePrefix("2001:db8:ff::/63")
)

// network is a provider with www.example.net on one link, and on another a home
// router that has two LANs.
type network struct {
	*testing.T
	internet, access, lan, guests *vswitch.Switch
	provider, home                *sixstack.Router
	www                           *sixstack.Host
	wan                           *vswitch.Port
	wanMTU                        int
	providerConfig                sixstack.RouterConfig
	homeConfig                    sixstack.RouterConfig
	seed                          uint64

	mu     sync.Mutex
	events []stack.Detail // the home router's
}

func virtual(t *testing.T, adjust func(*network), body func(*network)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := &network{T: t, wanMTU: 1500}
		n.internet, n.access = vswitch.New(1, vswitch.Offloads()), vswitch.New(2)
		n.lan, n.guests = vswitch.New(3, vswitch.Offloads()), vswitch.New(4)
		n.homeConfig = sixstack.RouterConfig{
			LANs: make([]sixstack.LAN, 2), Leases: new(server.MemoryStore), StateFile: t.TempDir() + "/router.json",
			Config: sixstack.Config{Client: client.Config{Store: new(client.MemoryStore)}, OnEvent: n.record},
		}
		if adjust != nil {
			adjust(n)
		}
		n.providerConfig = sixstack.RouterConfig{
			Prefixes: []netip.Prefix{core, oldBlock}, Domain: "example.net",
			LANs: []sixstack.LAN{
				{Device: n.internet.Port("internet"), NoSLAAC: true},
				{Device: n.access.Port("access", vswitch.MTU(n.wanMTU)), Delegate: 56},
			},
		}
		n.provider = n.router(n.providerConfig)
		n.www = n.host(n.internet, "www", sixstack.Config{Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8:ff::80/64")}})
		n.startHome()
		n.ready(n.home.Host)
		body(n)
	})
}

// providerWith returns the provider's settings, with another length to delegate.
func (n *network) providerWith(bits int) sixstack.RouterConfig {
	n.providerConfig.LANs[1].Delegate = bits
	return n.providerConfig
}

func (n *network) record(e stack.Event) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.events = append(n.events, e.Detail)
}

func (n *network) warnings() (all []string) {
	synctest.Wait()
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, d := range n.events {
		if w, ok := d.(sixstack.WarningEvent); ok {
			all = append(all, w.Error)
		}
	}
	return all
}

func (n *network) router(cfg sixstack.RouterConfig) *sixstack.Router {
	n.seed++
	cfg.Seed = n.seed
	r, err := sixstack.OpenRouter(cfg)
	require.NoError(n, err)
	n.Cleanup(func() { require.NoError(n, r.Close()) })
	return r
}

func (n *network) startHome() {
	n.wan = n.access.Port("wan", vswitch.MTU(n.wanMTU))
	n.homeConfig.WAN, n.homeConfig.LANs[0].Device, n.homeConfig.LANs[1].Device = n.wan, n.lan.Port("lan"), n.guests.Port("guests")
	n.home = n.router(n.homeConfig)
}

// host returns a host that is ready, and serves echo.
func (n *network) host(link *vswitch.Switch, name string, cfg sixstack.Config) *sixstack.Host {
	return n.hostOn(link.Port("eth0"), name, cfg)
}

func (n *network) hostOn(port *vswitch.Port, name string, cfg sixstack.Config) *sixstack.Host {
	n.seed++
	cfg.Seed, cfg.Client.Hostname = n.seed, name
	cfg.TCP.KeepAlive.Idle = -1 // or an idle connection would rightly end during a long outage
	h, err := sixstack.Open(port, cfg)
	require.NoError(n, err)
	n.Cleanup(func() { require.NoError(n, h.Close()) })
	require.NoError(n, services.Start(h, []string{"echo"}))
	time.Sleep(10 * time.Second)
	n.ready(h)
	return h
}

func (n *network) ready(h *sixstack.Host) {
	n.Helper()
	ctx, cancel := context.WithTimeout(n.Context(), time.Minute)
	defer cancel()
	require.NoError(n, h.WaitReady(ctx))
}

// addresses returns a host's addresses in a prefix, by origin.
func addresses(h *sixstack.Host, in netip.Prefix) map[nd.Origin]nd.Address {
	synctest.Wait()
	found := map[nd.Origin]nd.Address{}
	for _, a := range h.Snapshot()[0].Addresses {
		if in.Contains(a.Addr) {
			found[a.Origin] = a
		}
	}
	return found
}

func hasDefaultRoute(h *sixstack.Host) bool {
	synctest.Wait()
	return isOnline(h.Snapshot()[0])
}

func isOnline(link stack.InterfaceState) bool {
	return slices.ContainsFunc(link.Routes, func(r ipv6.Route) bool { return r.Prefix.Bits() == 0 })
}

const wwwEcho = "[2001:db8:ff::80]:7"

func (n *network) dial(from *sixstack.Host, network, address string) net.Conn {
	n.Helper()
	c, err := from.Dial(network, address)
	require.NoError(n, err)
	return c
}

func echo(c net.Conn, size int) error {
	if err := c.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		return err
	}
	written := make(chan error, 1)
	go func() { _, err := c.Write(make([]byte, size)); written <- err }()
	if _, err := io.ReadFull(c, make([]byte, size)); err != nil {
		return err
	}
	return <-written
}

// reach opens a flow, and has a few bytes echoed.
func reach(from *sixstack.Host, network, address string) error {
	c, err := from.Dial(network, address)
	if err != nil {
		return err
	}
	defer c.Close()
	return echo(c, 10)
}

func echoPort(a nd.Address) string { return netip.AddrPortFrom(a.Addr, 7).String() }
