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
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/nat64"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/udp"
)

// Config holds a host's settings. The zero value is a good host.
type Config struct {
	// MAC defaults to a private address that stays the same as long as the
	// Client's Store and the device's name do.
	MAC net.HardwareAddr
	// EUI64 forms addresses from the MAC address instead of from a secret.
	EUI64 bool
	// MTU, if not zero, lowers the device's.
	MTU int
	// Addresses are static. Each one's prefix is on-link. On a bare device they are
	// usable at once, and may be IPv4; so may Routes and DNS then.
	Addresses []netip.Prefix
	// Routes are static.
	Routes []ipv6.Route
	// Static says that the program gives the whole configuration. The host asks no
	// router or DHCPv6 server, and ignores advertisements. On a bare device it sends
	// nothing of its own accord, and so TCP keepalive is off unless asked for.
	Static bool
	// DADProbes is how often to ask whether an address is taken, a second
	// apart. Zero means once; a negative number trusts every address at once.
	DADProbes int
	// NoDADNonce leaves the nonce of RFC 7527 out of the probes, for testers that are
	// older. A link that reflects multicast then makes every address a duplicate.
	NoDADNonce bool
	// Resolicit asks for a new advertisement before the default route expires,
	// for routers that send none unasked.
	Resolicit bool
	// NoSLAAC forms no address from routers' prefixes (RFC 4862 §5.5).
	NoSLAAC bool
	// TemporaryLifetime, if not zero, adds a random address beside each one from
	// SLAAC, and starts connections from that (RFC 8981). Each is replaced within
	// this time and removed after twice that. A day is usual.
	TemporaryLifetime time.Duration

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
	// NAT64, if set, replaces the prefix that the network gives; see [Host.NAT64].
	NAT64 netip.Prefix

	// TCP holds the limits and choices of that protocol.
	TCP tcp.Config
	// UDP holds the limits of that protocol.
	UDP udp.Config

	// KeepRunning lets the host outlive the failure of its last device, so that
	// [Host.Attach] can bring another.
	KeepRunning bool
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
	// Tracer sees every frame and decision. Package trace has one that narrates.
	Tracer stack.Tracer
}

// Host is a stack with a DHCPv6 client and a resolver. The embedded stack gives it WaitReady,
// Snapshot, Counters, Subscribe, AddInterface, RemoveInterface and Close.
type Host struct {
	*stack.Stack
	link     stack.InterfaceConfig
	client   *client.Client
	names    resolverNetwork
	resolver *dns.Resolver
	// nat64 returns the configured prefix, if any, which a router's reload changes.
	// discovery asks the network for one.
	nat64     func() netip.Prefix
	discovery *discovery
	// keepAlive says that Dial and Listen turn it on, since Config has no wish of its own.
	keepAlive bool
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
	servers, search := slices.Clone(cfg.DNS), slices.Clone(cfg.Search)
	h, err := newHost(cfg, stack.Config{}, func() ([]netip.Addr, []string) { return servers, search })
	if err != nil {
		return nil, errors.Join(err, device.Close())
	}
	if cfg.Static && device.Info().Bare {
		h.keepAlive = false
	}
	if err = h.Attach(device); err != nil {
		return nil, errors.Join(err, h.Close(), device.Close())
	}
	return h, nil
}

// Attach is AddInterface with the settings that the host was opened with. It is for
// a device that takes the place of one that failed or was removed.
func (h *Host) Attach(device tun.Device) error {
	_, err := h.AddInterface(device, h.link)
	return err
}

// link returns the settings that concern the interface.
func (cfg Config) link() stack.InterfaceConfig {
	if cfg.DHCP == stack.DHCPAuto && (cfg.Client.Prefixes > 0 || cfg.Client.Routerless) {
		cfg.DHCP = stack.DHCPStateful
	}
	if cfg.DHCP == stack.DHCPAuto && cfg.Client.Anonymous {
		cfg.DHCP = stack.DHCPSparing
	}
	return stack.InterfaceConfig{
		MAC: cfg.MAC, EUI64: cfg.EUI64, Addresses: slices.Clone(cfg.Addresses), Routes: slices.Clone(cfg.Routes), DHCP: cfg.DHCP,
		MTU: cfg.MTU, Static: cfg.Static, NoDADNonce: cfg.NoDADNonce,
		DADProbes: cfg.DADProbes, Resolicit: cfg.Resolicit, NoSLAAC: cfg.NoSLAAC, TemporaryLifetime: cfg.TemporaryLifetime,
	}
}

// newHost completes base from cfg. It makes the client first, because its store
// holds the stack's secret.
func newHost(cfg Config, base stack.Config, configured nameSettings) (*Host, error) {
	if cfg.NAT64 != (netip.Prefix{}) {
		if err := nat64.Check(cfg.NAT64); err != nil {
			return nil, err
		}
	}
	events := &clientEvents{tracer: cfg.Tracer, also: cfg.Client.OnEvent}
	clientCfg := cfg.Client
	clientCfg.OnEvent, clientCfg.Trace = events.publish, clientCfg.Trace || cfg.Tracer != nil
	if clientCfg.Rand == nil && cfg.Seed != 0 {
		clientCfg.Rand = random.New(cfg.Seed, "dhcpv6")
	}
	c, err := client.New(clientCfg)
	if err != nil {
		return nil, err
	}
	secret := c.Secret()
	base.Requester, base.Secret, base.Seed, base.TCP, base.Tracer = c, secret[:], cfg.Seed, cfg.TCP, cfg.Tracer
	base.UDP = cfg.UDP
	base.KeepRunning = base.KeepRunning || cfg.KeepRunning
	if cfg.Client.Anonymous {
		// A lasting MAC or identifier would give away what DHCPv6 hides (RFC 7844 §2.2).
		base.Secret = nil
	}
	s := stack.New(base)
	if cfg.OnEvent != nil {
		s.Subscribe(cfg.OnEvent)
	}
	if cfg.Logger != nil {
		s.Subscribe(func(e stack.Event) { logEvent(cfg.Logger, e) })
	}
	events.start(s)
	names := resolverNetwork{s, random.New(cfg.Seed, "dns"), configured}
	return &Host{
		Stack: s, link: cfg.link(), client: c, names: names, resolver: dns.NewResolver(names),
		nat64: cfg.NAT64.Masked, discovery: newDiscovery(names),
		keepAlive: cfg.TCP.KeepAlive == net.KeepAliveConfig{},
	}, nil
}

// Client returns the host's DHCPv6 client, for its DUID and counters.
func (h *Host) Client() *client.Client { return h.client }
