package sixstack

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/router"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// RouterConfig describes a [Router]. A WAN and one LAN make a good home router.
type RouterConfig struct {
	// WAN leads upstream, where the router asks for a prefix. Without one, the
	// router is the top of its network: it has only its own Prefixes, and no
	// firewall. It is then its LANs' default router whatever its prefixes are,
	// so that a program can intercept what they send to the world.
	WAN tun.Device
	// LANs are numbered in order: the nth gets the nth /64 of each prefix.
	LANs []LAN
	// Config describes the router as a host on the WAN. Its DNS and Search are
	// what the router passes on, and its events are the whole router's.
	Config

	// Prefixes are the router's own, beside those that are delegated to it.
	// Unique local ones (RFC 4193) do not cross the WAN.
	Prefixes []netip.Prefix
	// Domain holds the names of the hosts, and of the router itself, which is
	// "router". The default is home.arpa (RFC 8375).
	Domain string
	// SystemResolver, if set, is asked for the names outside Domain, in place of
	// name servers on the WAN. [net.DefaultResolver] is the operating system's.
	SystemResolver *net.Resolver
	// Open lets in what the firewall would refuse.
	Open []Opening

	// Lifetimes are those of what the LANs are given, within what the router
	// has itself. They default to 45 and 90 minutes (RFC 9096 §3.4).
	Lifetimes server.Lifetimes
	// Leases keeps the LANs' leases. Nil means memory. The caller closes it.
	Leases server.Store
	// StateFile, if set, keeps the prefixes that were advertised, so that the
	// router can retire them after a restart.
	StateFile string
}

// LAN is one of a router's downstream links.
type LAN struct {
	Device tun.Device
	// MAC has the default of [Config.MAC].
	MAC net.HardwareAddr
	// DHCP says what hosts are sent to DHCPv6 for. By default that is
	// addresses, which also gives them names.
	DHCP stack.DHCPMode
	// NoSLAAC keeps hosts from forming addresses of their own.
	NoSLAAC bool
	// Delegate, if not zero, is the length of the prefixes that routers on this
	// link may lease. They come from the upper half of each of our own.
	Delegate int
	// PreferDelegation asks hosts too to lease a prefix (RFC 9762).
	PreferDelegation bool
}

// Opening admits packets that nobody asked for. The zero value admits all.
type Opening struct {
	// Protocol is "tcp", "udp", or empty for any.
	Protocol string
	// Port is zero for any.
	Port uint16
	// Host is the zero Addr for any. One that begins with 64 zero bits, such
	// as ::10, matches under every prefix, and so outlasts a renumbering.
	Host netip.Addr
}

// completed returns a copy with the defaults, which shares no list with cfg.
func (cfg RouterConfig) completed() RouterConfig {
	cfg.LANs, cfg.Open = slices.Clone(cfg.LANs), slices.Clone(cfg.Open)
	cfg.Domain = strings.ToLower(strings.TrimSuffix(cfg.Domain, "."))
	if cfg.Domain == "" {
		cfg.Domain = "home.arpa"
	}
	if cfg.Lifetimes.Preferred == 0 && cfg.Lifetimes.Valid == 0 {
		cfg.Lifetimes.Preferred, cfg.Lifetimes.Valid = router.DefaultPreferred, router.DefaultValid
	}
	cfg.Client.Prefixes = max(cfg.Client.Prefixes, 1)
	cfg.Client.KeepLease = true // a restart should not renumber the home (RFC 9096 §3.1)
	cfg.Client.RequestOptions = append(slices.Clone(cfg.Client.RequestOptions), router.PassedOptions()...)
	return cfg
}

// engine returns a completed configuration in the engine's terms.
func (cfg RouterConfig) engine() router.Config {
	c := router.Config{
		WAN: cfg.WAN, Link: cfg.link(), Prefixes: cfg.Prefixes, Domain: cfg.Domain, Lifetimes: cfg.Lifetimes,
		Leases: cfg.Leases, StateFile: cfg.StateFile, Seed: cfg.Seed, SystemResolver: cfg.SystemResolver, Events: routerEvents(),
	}
	for _, lan := range cfg.LANs {
		c.LANs = append(c.LANs, router.LAN(lan))
	}
	for _, o := range cfg.Open {
		c.Open = append(c.Open, router.Opening(o))
	}
	return c
}

// ConfigError says what is wrong with a [RouterConfig].
type ConfigError struct {
	// Field is the way to the value, such as "LANs[0].Delegate".
	Field string
	// Problem gives the cause and the cure.
	Problem string
}

// Error returns the field and its problem.
func (e *ConfigError) Error() string { return "router: " + e.Field + ": " + e.Problem }

// Validate returns the first mistake in cfg as a *[ConfigError]. It does not look
// at the devices, so it works before any is open.
func (cfg RouterConfig) Validate() error {
	cfg = cfg.completed()
	if len(cfg.LANs) == 0 {
		return &ConfigError{"LANs", "a router needs a LAN; add one"}
	}
	if cfg.Client.Anonymous {
		return &ConfigError{"Client.Anonymous", "a router must keep its identity, or it loses its prefix; leave this off"}
	}
	if !nd.IsSearchDomain(router.OwnName(cfg.Domain)) {
		return &ConfigError{"Domain", fmt.Sprintf("%q is not a domain; use letters, digits and hyphens, as in home.arpa", cfg.Domain)}
	}
	if cfg.SystemResolver != nil && len(cfg.DNS) > 0 {
		return &ConfigError{"SystemResolver", "names are asked of the system or of the listed name servers; choose one"}
	}
	if err := router.CheckPrefixes(cfg.Prefixes); err != nil {
		return &ConfigError{"Prefixes", err.Error()}
	}
	for n, lan := range cfg.LANs {
		outOfRange := lan.Delegate < 0 || lan.Delegate > 64
		lacksLength := lan.PreferDelegation && lan.Delegate == 0
		lacksDHCP := lan.Delegate != 0 && lan.DHCP == stack.DHCPOff
		if outOfRange || lacksLength || lacksDHCP {
			return &ConfigError{fmt.Sprintf("LANs[%d].Delegate", n), "to delegate, give a length from 1 to 64, and leave DHCPv6 on"}
		}
	}
	for n, o := range cfg.Open {
		knownProtocol := o.Protocol == "" || o.Protocol == "tcp" || o.Protocol == "udp"
		badHost := o.Host.Is4() || o.Host.Is4In6() || o.Host.Zone() != ""
		if !knownProtocol || badHost {
			return &ConfigError{fmt.Sprintf("Open[%d]", n), "use tcp or udp, and an IPv6 address without a zone"}
		}
	}
	return checkLifetimes(cfg.Lifetimes)
}

func checkLifetimes(life server.Lifetimes) error {
	for field, d := range map[string]time.Duration{"Lifetimes.Preferred": life.Preferred, "Lifetimes.Valid": life.Valid} {
		if d < router.MinLifetime || d > router.MaxLifetime {
			return &ConfigError{field, fmt.Sprintf("set both lifetimes, to between %v and %v", router.MinLifetime, router.MaxLifetime)}
		}
	}
	anyServer := server.Config{Lifetimes: life, Networks: []server.Network{{InterfaceIDs: []string{"any"}}}}
	if invalid, ok := errors.AsType[*server.ConfigError](anyServer.Validate()); ok {
		return &ConfigError{invalid.Field, invalid.Problem}
	}
	return nil
}
