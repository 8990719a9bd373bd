package stack

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// InterfaceConfig holds the settings of one interface. The zero value
// configures itself from what routers say.
type InterfaceConfig struct {
	// MAC defaults to the one that the device prescribes, or else to a private
	// address made from the stack's Secret and the device's name.
	MAC net.HardwareAddr
	// EUI64 forms addresses from the MAC address, which shows it to the world,
	// instead of from the Secret (RFC 7217).
	EUI64 bool
	// MTU, if not zero, lowers the device's.
	MTU int
	// Addresses are static. Each one's prefix is on-link. On a bare device they are
	// usable at once, and may be IPv4.
	Addresses []netip.Prefix
	// Routes are static.
	Routes []ipv6.Route
	// Static says that the program gives the whole configuration. The interface asks
	// no router or DHCPv6 server, and ignores advertisements. On a bare device it
	// sends nothing of its own accord.
	Static bool
	// DHCP says when to ask the stack's Requester.
	DHCP DHCPMode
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
	// Upstream keeps this interface of a router a host on its link, so that it
	// learns addresses and routes from the routers there (RFC 7084 §4.2).
	Upstream bool
}

func (cfg InterfaceConfig) check(device tun.Info) (err error) {
	life := cfg.TemporaryLifetime
	inRange := time.Minute <= life && life <= 365*24*time.Hour
	if life != 0 && !inRange {
		err = fmt.Errorf("temporary addresses cannot last %v; use a minute to a year, such as 24h", life)
	}
	if cfg.MTU != 0 && cfg.MTU < ipv6.MinMTU {
		err = errors.Join(err, fmt.Errorf("an MTU of %d is too small; use %d to the device's %d", cfg.MTU, ipv6.MinMTU, device.MTU))
	}
	asksDHCP := cfg.DHCP == DHCPStateful || cfg.DHCP == DHCPStateless
	if cfg.Static && asksDHCP {
		err = errors.Join(err, errors.New("a static interface asks DHCPv6 for nothing; leave out one of the two"))
	}
	for _, p := range cfg.Addresses {
		err = errors.Join(err, checkAddress(p, device))
	}
	for _, r := range cfg.Routes {
		err = errors.Join(err, checkRoute(r, device))
	}
	return err
}

func (cfg InterfaceConfig) dhcpMode() DHCPMode {
	if cfg.Static {
		return DHCPOff
	}
	return cfg.DHCP
}

// Interface is a stack's attachment to one link.
type Interface struct {
	stack   *Stack
	name    string
	link    atomic.Pointer[link] // of its last device
	traffic traffic

	// The control plane.
	router      bool // on this link
	static      bool
	nd          *nd.Interface
	ipv4        ipv4Settings
	mld         icmpv6.Listener
	carrier     bool
	err         error // why the device is gone
	usable      bool  // running, with a link-local address
	heardRouter bool
	dhcp        dhcpState
	delegation  delegation
	dns         nd.DNSEvent // as last published
}

// Interface returns the interface of that name, or nil.
func (s *Stack) Interface(name string) *Interface {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.interfaceNamed(name)
}

func (s *Stack) interfaceNamed(name string) *Interface {
	if at := slices.IndexFunc(s.interfaces, func(i *Interface) bool { return i.Name() == name }); at >= 0 {
		return s.interfaces[at]
	}
	return nil
}

func errNoInterface(name string) error {
	return fmt.Errorf("no interface is named %q: %w", name, syscall.ENODEV)
}

// Name returns the device's name, which is the zone of the interface's
// link-local addresses.
func (i *Interface) Name() string { return i.name }

// HardwareAddr returns the MAC address, or nil on a link that has none.
func (i *Interface) HardwareAddr() net.HardwareAddr {
	l := i.link.Load()
	if l.info.Bare {
		return nil
	}
	return slices.Clone(l.mac[:])
}

// MTU returns the size of the largest packet on the link, which a router may have lowered.
func (i *Interface) MTU() int {
	i.stack.mu.Lock()
	defer i.stack.mu.Unlock()
	return i.nd.MTU()
}

// actOnChanges is an interface's part of commitUpdate. It announces the groups
// when the interface becomes usable, and keeps the requester up to date.
func (i *Interface) actOnChanges() {
	i.link.Load().running.Store(i.nd.Running())
	usable := i.nd.Running() && !i.nd.LinkLocalAddr().IsUnspecified()
	if usable != i.usable {
		i.usable = usable
		if usable {
			i.mld.Announce(i.stack.now)
		}
		i.notifyLinkChanged()
	}
	i.notifyDelegation()
	i.requestConfig()
}

func (i *Interface) sendMLD(packet *tun.Frame, why string) {
	if !i.link.Load().running.Load() {
		packet.Release() // the groups are announced when the link comes up
		return
	}
	i.nd.Send(i.stack.now, packet, ipv6.Header(packet.Bytes()).Dst(), why)
}
