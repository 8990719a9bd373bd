package stack

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// InterfaceConfig holds the settings of one interface. The zero value
// configures itself from what routers say.
type InterfaceConfig struct {
	// MAC defaults to a private address made from the stack's Secret and the
	// device's name.
	MAC net.HardwareAddr
	// EUI64 forms addresses from the MAC address, which shows it to the world,
	// instead of from the Secret (RFC 7217).
	EUI64 bool
	// Addresses are static. Each one's prefix is on-link.
	Addresses []netip.Prefix
	// Routes are static.
	Routes []ipv6.Route
	// DHCP says when to ask the stack's Requester.
	DHCP DHCPMode
	// DADProbes is how often to ask whether an address is taken, a second
	// apart. Zero means once; a negative number trusts every address at once.
	DADProbes int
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

// Interface is a stack's attachment to one link.
type Interface struct {
	stack  *Stack
	device tun.Device
	info   tun.Info
	mac    nd.MAC
	reader reader
	queue  egress.Queue
	router bool // on this link

	running                                atomic.Bool // a copy of nd.Running for the data plane
	framesIn, framesOut, bytesIn, bytesOut atomic.Uint64

	// The control plane.
	nd          *nd.Interface
	mld         icmpv6.Listener
	groups      map[netip.Addr]int // how many sockets have joined each
	carrier     bool
	err         error // why the device is gone
	usable      bool  // running, with a link-local address
	heardRouter bool
	dhcp        dhcpState
	delegation  delegation
	dns         nd.DNSEvent // as last published
}

// AddInterface attaches a device and starts configuring it. From then on the
// stack owns the device, and closes it.
func (s *Stack) AddInterface(device tun.Device, cfg InterfaceConfig) (*Interface, error) {
	i, err := s.newInterface(device, cfg)
	if err == nil {
		err = s.attach(i, cfg)
	}
	if err != nil {
		return nil, fmt.Errorf("interface %q: %w", device.Info().Name, err)
	}
	// Frames wait in the device until it is known whether the link is up.
	if watcher, ok := device.(tun.CarrierWatcher); ok {
		watcher.WatchCarrier(i.setCarrier)
	} else {
		i.setCarrier(carrierUp)
	}
	go i.read()
	return i, nil
}

func (s *Stack) newInterface(device tun.Device, cfg InterfaceConfig) (*Interface, error) {
	i := &Interface{stack: s, device: device, info: device.Info(), dhcp: dhcpState{policy: cfg.DHCP}}
	i.reader.init(i)
	i.mac = nd.MAC(s.deriveFromSecret("mac " + i.info.Name))
	i.mac[0] = i.mac[0]&^1 | 2 // unicast, locally administered
	switch {
	case i.info.Name == "":
		return nil, errors.New("the device has no name; its Info must give one")
	case i.info.MTU < ipv6.MinMTU:
		return nil, fmt.Errorf("the MTU is %d; raise it to the %d that IPv6 needs", i.info.MTU, ipv6.MinMTU)
	case cfg.MAC == nil:
	case !isUnicastMAC(cfg.MAC):
		return nil, fmt.Errorf("%v is not a unicast Ethernet address; use one such as 02:00:00:00:00:01", cfg.MAC)
	default:
		i.mac = nd.MAC(cfg.MAC)
	}
	if cfg.DADProbes == 0 {
		cfg.DADProbes = 1
	}
	i.router = s.cfg.Forward && !cfg.Upstream
	random := rand.New(s.random)
	i.nd = nd.NewInterface(nd.Config{
		Name: i.info.Name, MAC: i.mac, Bare: i.info.Bare, MTU: min(i.info.MTU, ipv6.MaxPayload),
		Secret: s.cfg.Secret, EUI64: cfg.EUI64, DADProbes: max(cfg.DADProbes, 0), Resolicit: cfg.Resolicit, Rand: random,
		NoSLAAC: cfg.NoSLAAC, TemporaryLifetime: cfg.TemporaryLifetime, PreferDelegation: s.followsPFlag(cfg), Router: i.router,
	}, ndLink{i})
	i.mld = icmpv6.Listener{Send: i.sendMLD, Source: i.nd.LinkLocalAddr, Rand: random}
	return i, cfg.check()
}

func isUnicastMAC(a net.HardwareAddr) bool {
	return len(a) == len(nd.MAC{}) && !nd.MAC(a).IsGroup() && nd.MAC(a) != nd.MAC{}
}

func (cfg InterfaceConfig) check() (err error) {
	life := cfg.TemporaryLifetime
	inRange := time.Minute <= life && life <= 365*24*time.Hour
	if life != 0 && !inRange {
		err = fmt.Errorf("temporary addresses cannot last %v; use a minute to a year, such as 24h", life)
	}
	for _, p := range cfg.Addresses {
		err = errors.Join(err, staticAddress(p).Check())
	}
	for _, r := range cfg.Routes {
		err = errors.Join(err, checkRoute(r))
	}
	return err
}

func (s *Stack) attach(i *Interface, cfg InterfaceConfig) error {
	now := s.beginUpdate()
	defer s.commitUpdate()
	if s.closing || s.err != nil {
		return net.ErrClosed
	}
	if s.interfaceNamed(i.Name()) != nil {
		return errors.New("the stack has an interface of that name; give each device its own")
	}
	for _, p := range cfg.Addresses {
		if err := i.nd.SetAddress(now, staticAddress(p)); err != nil {
			return err
		}
	}
	for _, r := range cfg.Routes {
		i.nd.AddRoute(now, r)
	}
	if i.router {
		i.groups = make(map[netip.Addr]int)
		for _, scope := range [...]byte{1, 2, 5} { // of all-routers (RFC 4291 §2.8)
			group := netip.AddrFrom16([16]byte{0xff, scope, 15: 2})
			i.groups[group]++
			i.mld.Join(now, group)
		}
	} else if i.info.Bare {
		// A tunnel has one way out, whether or not a router speaks on it.
		i.nd.AddRoute(now, ipv6.Route{Prefix: netip.PrefixFrom(netip.IPv6Unspecified(), 0), Preference: ipv6.Low})
	}
	s.interfaces = append(slices.Clip(s.interfaces), i)
	s.localStale = true
	s.readers.Add(1)
	return nil
}

// deriveFromSecret makes a value from the Secret that gives nothing of it away.
func (s *Stack) deriveFromSecret(purpose string) []byte {
	h := hmac.New(sha256.New, s.cfg.Secret)
	h.Write([]byte(purpose))
	return h.Sum(nil)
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

// Name returns the device's name, which is the zone of the interface's
// link-local addresses.
func (i *Interface) Name() string { return i.info.Name }

// HardwareAddr returns the MAC address, or nil on a link that has none.
func (i *Interface) HardwareAddr() net.HardwareAddr {
	if i.info.Bare {
		return nil
	}
	return slices.Clone(i.mac[:])
}

const carrierUp = true

func (i *Interface) setCarrier(up bool) {
	now := i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	if up == i.carrier || i.err != nil || i.stack.err != nil {
		return
	}
	i.carrier = up
	i.publish(LinkEvent{Up: up})
	if !up {
		i.nd.Down(now)
		return
	}
	i.running.Store(up)
	i.mld.Announce(now) // the switch has forgotten our groups
	i.nd.Up(now)
}

// fail ends an interface whose device has gone, and with the last one the stack.
func (i *Interface) fail(err error) {
	s := i.stack
	now := s.beginUpdate()
	defer s.commitUpdate()
	if s.err != nil {
		return
	}
	i.err = fmt.Errorf("interface %q failed: %w", i.Name(), err)
	i.carrier = false
	i.publish(LinkEvent{Error: err.Error()})
	i.nd.Down(now)
	for _, a := range i.nd.Addresses() {
		i.nd.RemoveAddress(a.Addr, i.err.Error())
	}
	if !slices.ContainsFunc(s.interfaces, func(other *Interface) bool { return other.err == nil }) {
		s.afterCommit(func() { s.end(i.err) })
	}
}

// actOnChanges is an interface's part of commitUpdate. It announces the groups
// when the interface becomes usable, and keeps the requester up to date.
func (i *Interface) actOnChanges() {
	i.running.Store(i.nd.Running())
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
	if !i.running.Load() {
		packet.Release() // the groups are announced when the link comes up
		return
	}
	i.nd.Send(i.stack.now, packet, ipv6.Header(packet.Bytes()).Dst(), why)
}
