// Package sixstack makes a Go program an IPv6 host of its own.
//
// A [Host] opens a TAP device, finds routers, configures its addresses by SLAAC
// or DHCPv6, learns its name servers, and then dials and listens with the
// standard net interfaces:
//
//	host, err := sixstack.OpenTAP("tap0", sixstack.Config{})
//	defer host.Close()
//	err = host.WaitReady(ctx)
//	ln, err := host.Listen("tcp", ":80")
//
// This package only wires the parts together. Package stack moves packets and
// runs Neighbor Discovery, dhcpv6/client gets leases, and they meet in package
// common. With devices from tun/vswitch, whole networks run in one process, and
// inside testing/synctest in virtual time.
package sixstack

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun"
)

// Config holds a host's settings. The zero value is a good host.
type Config struct {
	// MAC defaults to a private address that stays the same as long as the
	// Client's Store and the device's name do.
	MAC net.HardwareAddr
	// EUI64 forms addresses from the MAC address instead of from a secret.
	EUI64 bool
	// Addresses are static. Each one's prefix is on-link.
	Addresses []netip.Prefix
	// Routes are static.
	Routes []ipv6.Route
	// DADProbes is how often to ask whether an address is taken, a second
	// apart. Zero means once; a negative number trusts every address at once.
	DADProbes int
	// Resolicit asks for a new advertisement before the default route expires,
	// for routers that send none unasked.
	Resolicit bool

	// DHCP says when to use DHCPv6. By default the router's flags decide, unless
	// Client asks for prefixes or is Routerless, which no flag announces.
	DHCP stack.DHCPMode
	// Client says what to ask DHCPv6 for. Its Store keeps the host's identity
	// too, even with DHCP off.
	Client client.Config

	// DNS and Search, if not nil, replace the name servers and search domains
	// that the network gives.
	DNS    []netip.Addr
	Search []string

	// TCP holds the limits and choices of that protocol.
	TCP tcp.Config

	// NoOffload makes OpenTAP and OpenTUN exchange only finished frames with
	// the kernel, which is slower.
	NoOffload bool
	// Seed, if not zero, makes every random choice repeatable, and so
	// guessable. It is for tests, where each host needs its own.
	Seed uint64

	// OnEvent is subscribed before anything happens; see [stack.Stack.Subscribe].
	OnEvent func(stack.Event)
	// Logger gets every event, the routine ones at debug level. Nil is silent.
	Logger *slog.Logger
	// Trace adds events for each DHCPv6 packet and each decision of TCP.
	Trace bool
	// Capture sees every frame; see [stack.Config].
	Capture func(stack.Captured)
}

// Host is a stack with a DHCPv6 client and a resolver. The embedded stack gives it WaitReady,
// Ping, Snapshot, Counters, Subscribe, AddInterface and Close.
type Host struct {
	*stack.Stack
	client   *client.Client
	resolver *dns.Resolver
}

// OpenTAP starts a host on a TAP device, which is created if it does not exist.
func OpenTAP(name string, cfg Config) (*Host, error) {
	device, err := tun.OpenTAP(name, tun.Options{NoOffload: cfg.NoOffload})
	if err != nil {
		return nil, err
	}
	return Open(device, cfg)
}

// OpenTUN is like [OpenTAP], for a device without Ethernet. Whatever has no
// other route is sent into it.
func OpenTUN(name string, cfg Config) (*Host, error) {
	device, err := tun.OpenTUN(name, tun.Options{NoOffload: cfg.NoOffload})
	if err != nil {
		return nil, err
	}
	return Open(device, cfg)
}

// Open starts a host on any device, and returns while it configures itself. The
// host closes the device, also if Open fails.
func Open(device tun.Device, cfg Config) (*Host, error) {
	h, err := newHost(cfg, device.Info().Name)
	if err != nil {
		return nil, errors.Join(err, device.Close())
	}
	if cfg.DHCP == stack.DHCPAuto && (cfg.Client.Prefixes > 0 || cfg.Client.Routerless) {
		cfg.DHCP = stack.DHCPStateful
	}
	_, err = h.AddInterface(device, stack.InterfaceConfig{
		MAC: cfg.MAC, EUI64: cfg.EUI64, Addresses: cfg.Addresses, Routes: cfg.Routes,
		DHCP: cfg.DHCP, DADProbes: cfg.DADProbes, Resolicit: cfg.Resolicit,
	})
	if err != nil {
		return nil, errors.Join(err, h.Close(), device.Close())
	}
	return h, nil
}

// newHost makes the client first, because its store holds the stack's secret.
func newHost(cfg Config, name string) (*Host, error) {
	var (
		started atomic.Pointer[stack.Stack]
		early   []client.Event // from inside client.New, such as a damaged store
	)
	clientCfg := cfg.Client
	clientCfg.Trace = clientCfg.Trace || cfg.Trace
	if clientCfg.Rand == nil && cfg.Seed != 0 {
		clientCfg.Rand = random.New(cfg.Seed, "dhcpv6")
	}
	clientCfg.OnEvent = func(link string, e client.Event) {
		if s := started.Load(); s != nil {
			s.Publish(link, e)
		} else {
			early = append(early, e)
		}
		if cfg.Client.OnEvent != nil {
			cfg.Client.OnEvent(link, e)
		}
	}
	c, err := client.New(clientCfg)
	if err != nil {
		return nil, err
	}
	secret := c.Secret()
	s := stack.New(stack.Config{Requester: c, Secret: secret[:], Seed: cfg.Seed, TCP: cfg.TCP, Trace: cfg.Trace, Capture: cfg.Capture})
	if cfg.OnEvent != nil {
		s.Subscribe(cfg.OnEvent)
	}
	if cfg.Logger != nil {
		s.Subscribe(func(e stack.Event) { logEvent(cfg.Logger, e) })
	}
	for _, e := range early {
		s.Publish(name, e)
	}
	started.Store(s)
	names := resolverNetwork{s, random.New(cfg.Seed, "dns"), slices.Clone(cfg.DNS), slices.Clone(cfg.Search)}
	return &Host{s, c, dns.NewResolver(names)}, nil
}

// Client returns the host's DHCPv6 client, for its DUID and counters.
func (h *Host) Client() *client.Client { return h.client }

func logEvent(logger *slog.Logger, e stack.Event) {
	level := slog.LevelInfo
	switch e.Detail.(type) {
	case nd.NeighborEvent, nd.RouterEvent:
		level = slog.LevelDebug
	case stack.ConfigFailedEvent, client.StoreWarning:
		level = slog.LevelWarn
	}
	logger.Log(context.Background(), level, e.Detail.String(), "interface", e.Interface, "kind", e.Detail.Kind())
}
