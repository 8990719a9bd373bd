package stack

import (
	"cmp"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// AddInterface attaches a device and starts configuring it. From then on the
// stack owns the device, and closes it.
//
// If the interface of that name has lost its device, the new one takes its place.
// The interface then starts afresh from cfg, but keeps the groups that sockets have
// joined, and its leases unless cfg rules out DHCPv6. If it still has one, and nothing
// else is wrong, the error wraps [fs.ErrExist].
func (s *Stack) AddInterface(device tun.Device, cfg InterfaceConfig) (*Interface, error) {
	l, replaced, err := s.attach(device, cfg)
	if err != nil {
		return nil, fmt.Errorf("interface %q: %w", device.Info().Name, err)
	}
	if replaced != nil {
		_ = closeBounded([]*link{replaced}, replaced.close) // it has failed already
	}
	l.start()
	return l.iface, nil
}

type nameTakenError struct{}

func (nameTakenError) Unwrap() error { return fs.ErrExist }
func (nameTakenError) Error() string {
	return "the stack has an interface of that name; give each device its own, or call RemoveInterface first"
}

// attach returns the link of a device, and the one whose place it takes, if any.
func (s *Stack) attach(device tun.Device, cfg InterfaceConfig) (l, replaced *link, err error) {
	if l, err = s.newLink(device, cfg.MAC); err != nil {
		return nil, nil, err
	}
	if err := cfg.check(l.info); err != nil {
		return nil, nil, err
	}
	now := s.beginUpdate()
	defer s.commitUpdate()
	i := s.interfaceNamed(l.info.Name)
	switch {
	case s.closing:
		return nil, nil, net.ErrClosed
	case s.err != nil:
		return nil, nil, fmt.Errorf("the stack ended with its last device; set KeepRunning to replace that: %w", net.ErrClosed)
	case i == nil:
		l.iface = s.interfaceToStart(l.info.Name, nil, cfg)
		s.interfaces = append(slices.Clip(s.interfaces), l.iface)
	case i.err == nil:
		return nil, nil, nameTakenError{}
	default:
		replaced = i.link.Load()
		s.retire(i)
		l.iface = s.interfaceToStart(i.name, i, cfg)
		s.interfaces = slices.Clone(s.interfaces)
		s.interfaces[slices.Index(s.interfaces, i)] = l.iface
	}
	l.iface.restart(now, l, cfg)
	s.interfacesChanged()
	return l, replaced, nil
}

// interfaceToStart chooses the interface for a new device; failed may be nil. One that
// the requester knows would resume DHCPv6, and so waits for a device that allows it.
func (s *Stack) interfaceToStart(name string, failed *Interface, cfg InterfaceConfig) *Interface {
	known := s.removed[name]
	switch {
	case known != nil && cfg.dhcpMode() != DHCPOff:
		delete(s.removed, name)
		return known
	case failed != nil && failed != known:
		return failed
	}
	return &Interface{stack: s, name: name}
}

// retire keeps what must outlast an interface's device.
func (s *Stack) retire(i *Interface) {
	s.retired.takeOver(&i.traffic)
	s.retiredDrops = i.link.Load().addDrops(s.retiredDrops)
	if requesterHasIt := i.dhcp.requested != 0 && i.dhcp.forgotten == nil; requesterHasIt {
		s.removed[i.name] = i
	}
}

// restart gives the interface a link and new machines, which know only cfg, the leases
// and the sockets' groups.
func (i *Interface) restart(now time.Time, l *link, cfg InterfaceConfig) {
	s := i.stack
	i.link.Store(l)
	i.err, i.heardRouter = nil, false
	i.router, i.static = s.cfg.Forward && !cfg.Upstream, cfg.Static
	i.ipv4 = ipv4Settings{}
	i.dhcp.policy = cfg.dhcpMode()
	random := rand.New(s.random)
	i.nd = nd.NewInterface(nd.Config{
		Name: i.name, MAC: l.mac, Bare: l.info.Bare, MTU: min(l.info.MTU, cmp.Or(cfg.MTU, l.info.MTU), ipv6.MaxPayload),
		Secret: s.cfg.Secret, EUI64: cfg.EUI64, DADProbes: max(cmp.Or(cfg.DADProbes, 1), 0), NoDADNonce: cfg.NoDADNonce,
		Static: cfg.Static, Resolicit: cfg.Resolicit, NoSLAAC: cfg.NoSLAAC, TemporaryLifetime: cfg.TemporaryLifetime,
		PreferDelegation: s.followsPFlag(cfg), Router: i.router, Rand: random,
	}, ndLink{i})
	i.mld = icmpv6.Listener{Send: i.sendMLD, Source: i.nd.LinkLocalAddr, Rand: random}
	for _, group := range i.groups() {
		i.mld.Join(now, group)
	}
	for _, p := range cfg.Addresses {
		_ = i.setAddress(now, p, common.Lifetimes{}) // check has seen it
	}
	for _, r := range cfg.Routes {
		i.addRoute(now, r)
	}
	if l.info.Bare && !i.router {
		// A tunnel has one way out, whether or not a router speaks on it.
		i.nd.AddRoute(now, ipv6.Route{Prefix: netip.PrefixFrom(netip.IPv6Unspecified(), 0), Preference: ipv6.Low})
	}
	i.resumeLeases()
}

// resumeLeases assigns what an earlier device was leased. The requester hears that the
// link has come back, and so asks whether that still holds.
func (i *Interface) resumeLeases() {
	if i.dhcp.requested == 0 {
		return
	}
	config := i.dhcp.config
	i.stack.afterCommit(func() { listener{i}.Configured(i.name, config) })
}

// stop takes an interface out of use, and fails the connections that depend on it.
func (i *Interface) stop(now time.Time, reason error) {
	i.err, i.carrier = reason, false
	i.link.Load().running.Store(false)
	i.nd.Down(now)
	for _, a := range i.addresses() {
		if !i.removeAddress4(a.Addr, reason.Error()) {
			i.nd.RemoveAddress(a.Addr, reason.Error())
		}
	}
}

// RemoveInterface closes an interface's device, and fails the connections that use its
// addresses. First it gives the leases back, which takes up to three seconds, if the
// requester is a [common.ForgetRequester]. The stack goes on, also with no interface.
func (s *Stack) RemoveInterface(name string) error {
	// Another interface's device is not this call's to close, however slow it is.
	links := slices.DeleteFunc(slices.Clone(*s.links.Load()), func(l *link) bool { return l.info.Name != name })
	return closeBounded(links, func() error {
		s.forgetLink(name)
		l, err := s.detach(name)
		if err != nil {
			return err
		}
		return l.close()
	})
}

func (s *Stack) detach(name string) (*link, error) {
	now := s.beginUpdate()
	defer s.commitUpdate()
	i := s.interfaceNamed(name)
	if s.closing {
		return nil, net.ErrClosed
	}
	if i == nil {
		return nil, errNoInterface(name)
	}
	if i.carrier {
		i.publish(LinkEvent{Up: false})
	}
	i.stop(now, fmt.Errorf("interface %q was removed: %w", name, syscall.ENODEV))
	i.actOnChanges() // no later commit will visit it
	s.interfaces = slices.DeleteFunc(slices.Clone(s.interfaces), func(other *Interface) bool { return other == i })
	s.retire(i)
	s.interfacesChanged()
	return i.link.Load(), nil
}

func (s *Stack) interfacesChanged() {
	var links []*link
	for _, i := range s.interfaces {
		links = append(links, i.link.Load())
	}
	s.links.Store(&links)
	s.localStale = true
	s.wakeWaiters()
}
