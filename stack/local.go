package stack

import (
	"fmt"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
)

// localSet holds every destination that we accept: usable addresses in
// [ipv6.Zoned] form, and groups, always with a zone. The data plane reads it
// without a lock, so it is replaced and never changed.
type localSet map[netip.Addr]localKind

type localKind uint8

const (
	notOurs localKind = iota
	unicast
	anycast
	multicast
)

func (s *Stack) kindOf(a netip.Addr) localKind { return (*s.local.Load())[a] }
func (s *Stack) isLocal(a netip.Addr) bool     { return s.kindOf(a) != notOurs }

// accepts reports whether a packet to dst on the interface zone is for us.
func (s *Stack) accepts(dst netip.Addr, zone string) bool {
	if dst.IsMulticast() {
		dst = dst.WithZone(zone)
	}
	return s.isLocal(dst)
}

// rebuildLocalSet replaces the local set, and so invalidates every path.
func (s *Stack) rebuildLocalSet() {
	set := localSet{netip.IPv6Loopback(): unicast}
	hasIPv4 := false
	for _, i := range s.interfaces {
		for _, group := range ipv6.AllNodes() {
			set[group.WithZone(i.Name())] = multicast
		}
		for _, group := range i.groups() {
			set[group.WithZone(i.Name())] = multicast
		}
		for _, p := range i.ipv4.addresses {
			set[socket.Map(p.Addr())], hasIPv4 = unicast, true
		}
		i.link.Load().hasIPv4.Store(len(i.ipv4.addresses) > 0)
		for _, a := range i.nd.Anycast() {
			set[ipv6.Zoned(a, i.Name())] = anycast
			set[ipv6.SolicitedNode(a).WithZone(i.Name())] = multicast
		}
		for _, a := range i.nd.Addresses() {
			if a.Usable() {
				set[ipv6.Zoned(a.Addr, i.Name())] = unicast
			}
			// A tentative address listens for duplicates from the start (RFC 4862 §5.4.2).
			if a.State != nd.Duplicate {
				set[ipv6.SolicitedNode(a.Addr).WithZone(i.Name())] = multicast
			}
		}
	}
	if s.hadIPv4 = s.hadIPv4 || hasIPv4; s.hadIPv4 {
		set[loopback4] = unicast
	}
	s.local.Store(&set)
	s.hasIPv4.Store(hasIPv4)
	for _, l := range *s.links.Load() {
		l.updateFilter(set)
	}
	s.localStale = false
	s.invalidatePaths()
}

// checkLocal returns a in Zoned form if it is a usable address of ours.
func (s *Stack) checkLocal(a netip.Addr) (netip.Addr, error) {
	if err := s.checkFamily(a); err != nil {
		return a, err
	}
	a = socket.Map(a)
	if ipv6.NeedsZone(a) {
		s.mu.Lock()
		i, err := s.interfaceFor(a.Zone())
		s.mu.Unlock()
		if err != nil {
			return a, err
		}
		a = a.WithZone(i.Name())
	}
	a = ipv6.Zoned(a, a.Zone())
	if !s.isLocal(a) {
		return a, errNotOurs(a)
	}
	return a, nil
}

func errNotOurs(a netip.Addr) error {
	return fmt.Errorf("%v is not a usable address of this host: %w", a.Unmap(), syscall.EADDRNOTAVAIL)
}

// interfaceFor resolves a zone. None is needed while there is one interface.
func (s *Stack) interfaceFor(zone string) (*Interface, error) {
	if i := s.interfaceNamed(zone); i != nil {
		return i, nil
	}
	switch {
	case zone != "" || len(s.interfaces) == 0:
		return nil, errNoInterface(zone)
	case len(s.interfaces) > 1:
		return nil, fmt.Errorf("the address needs a zone to say which interface, such as %%%s: %w", s.interfaces[0].Name(), syscall.EINVAL)
	}
	return s.interfaces[0], nil
}
