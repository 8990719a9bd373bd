package stack

import (
	"cmp"
	"fmt"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
)

// maxGroups caps the groups that sockets can join on one interface.
const maxGroups = 1024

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
	for _, i := range s.interfaces {
		for _, group := range ipv6.AllNodes() {
			set[group.WithZone(i.Name())] = multicast
		}
		for group := range i.groups {
			set[group.WithZone(i.Name())] = multicast
		}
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
	s.local.Store(&set)
	s.localStale = false
	s.invalidatePaths()
}

// checkLocal returns a in Zoned form if it is a usable address of ours.
func (s *Stack) checkLocal(a netip.Addr) (netip.Addr, error) {
	if err := checkFamily(a); err != nil {
		return a, err
	}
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
	return fmt.Errorf("%v is not a usable address of this host: %w", a, syscall.EADDRNOTAVAIL)
}

func checkFamily(a netip.Addr) error {
	if a.Is4() || a.Is4In6() {
		return fmt.Errorf("%v is an IPv4 address, and this stack speaks only IPv6: %w", a.Unmap(), syscall.EAFNOSUPPORT)
	}
	return nil
}

// interfaceFor resolves a zone. None is needed while there is one interface.
func (s *Stack) interfaceFor(zone string) (*Interface, error) {
	if i := s.interfaceNamed(zone); i != nil {
		return i, nil
	}
	switch {
	case zone != "" || len(s.interfaces) == 0:
		return nil, fmt.Errorf("no interface is named %q: %w", zone, syscall.ENODEV)
	case len(s.interfaces) > 1:
		return nil, fmt.Errorf("the address needs a zone to say which interface, such as %%%s: %w", s.interfaces[0].Name(), syscall.EINVAL)
	}
	return s.interfaces[0], nil
}

// hasReservedScope reports whether a group has scope 0 (RFC 4291 §2.7).
func hasReservedScope(group netip.Addr) bool { return group.As16()[1]&0xf == 0 }

func (s *Stack) joinGroup(group netip.Addr, zone string) (netip.Addr, error) {
	if !group.Is6() || group.Is4In6() || !group.IsMulticast() {
		return group, fmt.Errorf("%v is not an IPv6 multicast address: %w", group, syscall.EINVAL)
	}
	if hasReservedScope(group) {
		return group, fmt.Errorf("%v has the reserved scope 0; use a scope such as ff02:: or ff05:: (RFC 4291 §2.7): %w", group, syscall.EINVAL)
	}
	now := s.beginUpdate()
	defer s.commitUpdate()
	i, err := s.interfaceFor(cmp.Or(group.Zone(), zone))
	if err != nil {
		return group, err
	}
	group = group.WithZone("")
	if i.groups == nil {
		i.groups = make(map[netip.Addr]int)
	}
	if i.groups[group] == 0 && len(i.groups) == maxGroups {
		return group, fmt.Errorf("interface %q is in %d groups already: %w", i.Name(), maxGroups, syscall.ENOBUFS)
	}
	i.groups[group]++
	i.mld.Join(now, group)
	s.localStale = true
	return group.WithZone(i.Name()), nil
}

func (s *Stack) leaveGroup(zoned netip.Addr) {
	now := s.beginUpdate()
	defer s.commitUpdate()
	i := s.interfaceNamed(zoned.Zone())
	group := zoned.WithZone("")
	i.groups[group]--
	if i.groups[group] == 0 {
		delete(i.groups, group)
	}
	i.mld.Leave(now, group)
	s.localStale = true
}
