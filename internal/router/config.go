package router

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// The bounds and the defaults of the lifetimes that LANs are given.
const (
	MinLifetime      = advertsPerLifetime * 4 * time.Second
	MaxLifetime      = subnets.ValidLimit
	DefaultPreferred = subnets.PreferredLimit
	DefaultValid     = subnets.ValidLimit
)

// Config is a sixstack.RouterConfig that has been checked and given its defaults.
// That type documents the fields that both have.
type Config struct {
	WAN tun.Device // nil at the top of a network
	// Link holds the settings of the WAN. The LANs share its EUI64 and DADProbes.
	Link    stack.InterfaceConfig
	Gateway netip.Addr
	LANs    []LAN

	Prefixes  []netip.Prefix
	Domain    string
	Open      []Opening
	Lifetimes server.Lifetimes
	Leases    server.Store
	StateFile string
	Seed      uint64

	DNS            []netip.Addr
	Search         []string
	SystemResolver *net.Resolver
	NAT64          netip.Prefix

	Events Events
}

func (c *Config) wanName() string {
	if c.WAN == nil {
		return ""
	}
	return c.WAN.Info().Name
}

// LAN is a sixstack.LAN whose Delegate is zero only if it does not delegate.
type LAN struct {
	Device           tun.Device
	MAC              net.HardwareAddr
	MTU              int
	DHCP             stack.DHCPMode
	Flags            *Flags
	NoSLAAC          bool
	Delegate         int
	PreferDelegation bool
	Hosts            []StaticHost
}

// Flags has the fields of sixstack.Flags, so that one converts to the other.
type Flags struct{ Managed, Other bool }

func (lan LAN) name() string { return lan.Device.Info().Name }

func (lan LAN) leasesAddresses() bool {
	return lan.DHCP != stack.DHCPOff && lan.DHCP != stack.DHCPStateless
}

// Opening has the fields of sixstack.Opening, so that one converts to the other.
type Opening struct {
	Protocol string
	Port     uint16
	Host     netip.Addr
}

func (o Opening) admits(protocol ipv6.Protocol, to netip.AddrPort) bool {
	name := ""
	switch protocol {
	case ipv6.ProtoTCP:
		name = "tcp"
	case ipv6.ProtoUDP:
		name = "udp"
	}
	isThePort := name != "" && o.Port == to.Port() // other protocols have no ports
	protocolFits := o.Protocol == "" || o.Protocol == name
	portFits := o.Port == 0 || isThePort
	hostFits := !o.Host.IsValid() || o.Host == to.Addr() || o.Host == identifier(to.Addr())
	return protocolFits && portFits && hostFits
}

// identifier returns the last 64 bits of an address, as in ::10.
func identifier(a netip.Addr) netip.Addr {
	b := a.As16()
	clear(b[:8])
	return netip.AddrFrom16(b)
}

// Events makes the events that the engine publishes, since their types belong
// to the root package.
type Events struct {
	Numbered func(subnet netip.Prefix) stack.Detail
	Retired  func(subnet netip.Prefix) stack.Detail
	Lease    func(server.Event) stack.Detail
	Warning  func(error) stack.Detail
}

// Host is what the engine runs on.
type Host struct {
	*stack.Stack
	Sockets  Sockets
	Resolver Resolver
}

// Sockets opens sockets on the host's stack, as package net would.
type Sockets interface {
	Listen(network, address string) (net.Listener, error)
	ListenPacket(network, address string) (net.PacketConn, error)
}

// Resolver knows the name servers and search domains upstream, and reaches them.
type Resolver interface {
	DNS() (servers []netip.Addr, search []string)
	Dial(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error)
}

// CheckPrefixes says why a router cannot have these as its own, if it cannot.
func CheckPrefixes(prefixes []netip.Prefix) error {
	for n, p := range prefixes {
		if !subnets.Usable(p) {
			return fmt.Errorf("cannot number links from %v; use a prefix of 64 bits or fewer, such as 2001:db8::/48", p)
		}
		other := slices.IndexFunc(prefixes[:n], p.Overlaps)
		if other >= 0 {
			return fmt.Errorf("the prefixes %v and %v overlap; remove one", prefixes[other], p)
		}
	}
	return nil
}
