package stack

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"syscall"
)

// maxGroups caps the groups that sockets can join on one interface.
const maxGroups = 1024

// groups returns, without zones, the groups that the interface is in for its sockets
// and as a router.
func (i *Interface) groups() (groups []netip.Addr) {
	if i.router {
		for _, scope := range [...]byte{1, 2, 5} { // of all-routers (RFC 4291 §2.8)
			groups = append(groups, netip.AddrFrom16([16]byte{0xff, scope, 15: 2}))
		}
	}
	for group := range i.stack.members {
		if group.Zone() == i.name {
			groups = append(groups, group.WithZone(""))
		}
	}
	slices.SortFunc(groups, netip.Addr.Compare)
	return groups
}

// hasReservedScope reports whether a group has scope 0 (RFC 4291 §2.7).
func hasReservedScope(group netip.Addr) bool { return group.As16()[1]&0xf == 0 }

func (s *Stack) joinGroup(group netip.Addr, zone string) (netip.Addr, error) {
	if !group.Is6() || group.Is4In6() || !group.IsMulticast() {
		return group, fmt.Errorf("%v is not an IPv6 multicast address: %w", group.Unmap(), syscall.EINVAL)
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
	zoned := group.WithZone(i.name)
	if s.members[zoned] == 0 {
		if len(s.members) >= maxGroups && len(i.groups()) >= maxGroups {
			return group, fmt.Errorf("interface %q is in %d groups already: %w", i.name, maxGroups, syscall.ENOBUFS)
		}
		i.mld.Join(now, group.WithZone(""))
		s.localStale = true
	}
	s.members[zoned]++
	return zoned, nil
}

func (s *Stack) leaveGroup(zoned netip.Addr) {
	now := s.beginUpdate()
	defer s.commitUpdate()
	s.members[zoned]--
	if s.members[zoned] > 0 {
		return
	}
	delete(s.members, zoned)
	if i := s.interfaceNamed(zoned.Zone()); i != nil { // it may have been removed
		i.mld.Leave(now, zoned.WithZone(""))
		s.localStale = true
	}
}
