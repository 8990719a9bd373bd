package kernel

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// State says whether a link can carry DHCPv6.
type State uint8

// The states.
const (
	Usable   State = iota
	Unusable       // the interface is there, but is down or lacks something
	Missing        // no interface has the name
)

// String returns "usable", "unusable" or "missing".
func (s State) String() string {
	switch s {
	case Usable:
		return "usable"
	case Unusable:
		return "unusable"
	}
	return "missing"
}

// Status is how a link is doing.
type Status struct {
	Link  string
	State State
	// Reason has the cause, and the cure if there is one. It is empty if the link is usable.
	Reason string
}

// minMTU is the least that IPv6 needs (RFC 8200 §5). Below it, Linux takes IPv6 off an interface.
const minMTU = 1280

// ifaceState is what the operating system said of a name at one moment.
type ifaceState struct {
	index          int // zero if no interface has the name
	mac            net.HardwareAddr
	mtu            int
	up, running    bool
	carrierChanges uint32
	hasIPv6        bool // it can join groups
	disabled       bool // IPv6
	acceptsRouters bool
	heardRouter    bool
	mode           common.Mode // from the last advertisement
	addrs          []address
}

// address is an IPv6 address of an interface.
type address struct {
	netip.Prefix
	state      adapt.State
	deprecated bool
	flags      uint32 // Linux's
	created    uint32 // tells it from an earlier one of the same value
}

func (a address) isLinkLocal() bool { return a.Addr().IsLinkLocalUnicast() }

// usableAddrs leaves out addresses that have not passed DAD, and puts deprecated
// ones last, since a relay names its link by the first.
func (s *ifaceState) usableAddrs() []netip.Addr {
	var preferred, deprecated []netip.Addr
	for _, a := range s.addrs {
		switch {
		case a.state != adapt.Assigned:
		case a.deprecated:
			deprecated = append(deprecated, a.Addr())
		default:
			preferred = append(preferred, a.Addr())
		}
	}
	return append(preferred, deprecated...)
}

func (s *ifaceState) hasLinkLocal(state adapt.State) bool {
	return slices.ContainsFunc(s.addrs, func(a address) bool { return a.isLinkLocal() && a.state == state })
}

// continues reports whether the groups and routes that the interface had in old
// are still there. Whatever takes those away takes the link-local addresses too,
// so this holds even if the notifications in between were lost.
func (s *ifaceState) continues(old *ifaceState) bool {
	if s.index != old.index || s.up != old.up || s.hasIPv6 != old.hasIPv6 || s.disabled != old.disabled {
		return false
	}
	hadLinkLocal := slices.ContainsFunc(old.addrs, address.isLinkLocal)
	survived := func(before address) bool {
		telling := before.isLinkLocal() || !hadLinkLocal
		return telling && slices.ContainsFunc(s.addrs, func(a address) bool { return a.Prefix == before.Prefix && a.created == before.created })
	}
	return len(s.addrs)+len(old.addrs) == 0 || slices.ContainsFunc(old.addrs, survived)
}

const (
	reasonDAD         = "the interface has no link-local address that has passed DAD"
	reasonNoLinkLocal = "the interface has no link-local address; add one, or take it down and up"
)

// obstacle says why an interface that exists cannot be used, or returns "".
func (s *ifaceState) obstacle(name string) string {
	switch {
	case !s.up:
		return "the interface is down; try: ip link set " + name + " up"
	case !s.running:
		return "the interface has no carrier"
	case !s.hasIPv6 && s.mtu < minMTU:
		return fmt.Sprintf("an MTU of %d is too small for IPv6; try: ip link set %s mtu 1500", s.mtu, name)
	case s.disabled:
		return "IPv6 is off; set net.ipv6.conf." + name + ".disable_ipv6 to 0"
	case s.hasLinkLocal(adapt.Assigned):
		return ""
	case s.hasLinkLocal(adapt.Tentative):
		return reasonDAD
	case s.hasLinkLocal(adapt.Duplicate):
		return "another node has the interface's link-local address; give it another, or another MAC"
	case len(s.mac) == 0 && len(s.usableAddrs()) > 0:
		return "" // A tunnel toward a relay or a server needs none.
	}
	return reasonNoLinkLocal
}

// noSuchInterface lists the names that exist, or of many those most like name.
func noSuchInterface(name string, names []string) string {
	const shown = 20
	more := ""
	if len(names) > shown {
		names = slices.Clone(names)
		slices.SortStableFunc(names, func(a, b string) int { return commonPrefixLen(b, name) - commonPrefixLen(a, name) })
		names, more = names[:shown], fmt.Sprintf(" and %d more", len(names)-shown)
	}
	return fmt.Sprintf("there is no interface %q; choose among %s%s", name, strings.Join(names, ", "), more)
}

func commonPrefixLen(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}
