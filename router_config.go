package sixstack

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/router"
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
	// Gateway is the router upstream, for a provider that does not advertise it.
	Gateway netip.Addr
	// LANs are numbered in order: the nth gets the nth /64 of each prefix, if that
	// is free. They keep their numbers when others are added or removed.
	LANs []LAN
	// Config describes the router as a host on the WAN. Its DNS, Search and NAT64
	// are what the router passes on, and its events are the whole router's.
	// Resolicit is always on, and Client asks until every LAN has a /64.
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
	// MTU is what hosts are told. By default that is the WAN's if it is below 1,500,
	// and otherwise nothing.
	MTU int
	// DHCP says what hosts are sent to DHCPv6 for. By default that is
	// addresses, which also gives them names.
	DHCP stack.DHCPMode
	// Flags, if set, are advertised in place of those that DHCP calls for, as when
	// another server does the work. What the router's server does stays as it is.
	Flags *Flags
	// NoSLAAC keeps hosts from forming addresses of their own.
	NoSLAAC bool
	// Delegate, if not zero, is the length of the prefixes that routers on this
	// link may lease, out of all that no link uses. If the router has a WAN and
	// no LAN sets this, it is 64 on each that leases addresses (RFC 9818, LPD-7).
	Delegate int
	// NoDelegation turns that default off.
	NoDelegation bool
	// PreferDelegation asks hosts too to lease a prefix (RFC 9762).
	PreferDelegation bool
	// Hosts have addresses or names that do not change.
	Hosts []StaticHost
}

// Flags are those of a Router Advertisement that send hosts to DHCPv6: Managed for
// addresses, and Other for options (RFC 4861 §4.2).
type Flags struct{ Managed, Other bool }

// StaticHost is a static lease, or a name for an address that a host sets itself.
type StaticHost struct {
	// MAC or DUID says which DHCPv6 client is meant. With neither, Name stands
	// for Address under every prefix, and nothing is leased.
	MAC  net.HardwareAddr
	DUID dhcpv6.DUID
	// Address is an interface identifier such as ::10, and so outlasts a
	// renumbering. It is leased under every prefix of the LAN.
	Address netip.Addr
	// Name, without the domain, replaces the one that the host gives.
	Name string
}

func (lan LAN) engine(delegatesByDefault bool) router.LAN {
	l := router.LAN{
		Device: lan.Device, MAC: lan.MAC, MTU: lan.MTU, DHCP: lan.DHCP, NoSLAAC: lan.NoSLAAC,
		Delegate: lan.Delegate, PreferDelegation: lan.PreferDelegation,
	}
	if lan.Flags != nil {
		l.Flags = new(router.Flags(*lan.Flags))
	}
	leases := lan.DHCP != stack.DHCPOff && lan.DHCP != stack.DHCPStateless
	if delegatesByDefault && leases && !lan.NoDelegation {
		l.Delegate = 64
	}
	for _, h := range lan.Hosts {
		l.Hosts = append(l.Hosts, router.StaticHost(h))
	}
	return l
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
	cfg.Client.Subnets = max(cfg.Client.Subnets, len(cfg.LANs))
	cfg.Client.PrefixOnlyFallback, cfg.Resolicit = true, true
	cfg.Client.KeepLease = true // a restart should not renumber the home (RFC 9096 §3.1)
	cfg.Client.RequestOptions = append(slices.Clone(cfg.Client.RequestOptions), router.PassedOptions()...)
	return cfg
}

// engine returns a completed configuration in the engine's terms.
func (cfg RouterConfig) engine() router.Config {
	c := router.Config{
		WAN: cfg.WAN, Link: cfg.link(), Gateway: cfg.Gateway, Prefixes: slices.Clone(cfg.Prefixes), Domain: cfg.Domain,
		DNS: slices.Clone(cfg.DNS), Search: slices.Clone(cfg.Search), SystemResolver: cfg.SystemResolver, NAT64: cfg.NAT64.Masked(),
		Lifetimes: cfg.Lifetimes, Leases: cfg.Leases, StateFile: cfg.StateFile, Seed: cfg.Seed, Events: routerEvents(),
	}
	noneChosen := !slices.ContainsFunc(cfg.LANs, func(lan LAN) bool { return lan.Delegate != 0 })
	for _, lan := range cfg.LANs {
		c.LANs = append(c.LANs, lan.engine(cfg.WAN != nil && noneChosen))
	}
	for _, o := range cfg.Open {
		c.Open = append(c.Open, router.Opening(o))
	}
	return c
}
