package nd

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
)

// AddressState is where an address stands in its life (RFC 4862 §2).
type AddressState string

// An address starts tentative, and then is duplicate or goes through the other
// three states in order. New lifetimes can make a deprecated one preferred again.
const (
	Tentative  AddressState = "tentative"  // being checked; not in use yet
	Preferred  AddressState = "preferred"  // in use
	Deprecated AddressState = "deprecated" // still works, but new flows avoid it
	Invalid    AddressState = "invalid"    // gone
	Duplicate  AddressState = "duplicate"  // another node has it
)

// Origin says where an address came from.
type Origin string

// The origins of addresses.
const (
	LinkLocal Origin = "link-local"
	SLAAC     Origin = "slaac"
	DHCP      Origin = "dhcp"
	Static    Origin = "static"
	Delegated Origin = "delegated" // formed in a prefix that DHCPv6 delegated
)

// Address is one of an interface's addresses.
type Address struct {
	Addr   netip.Addr   `json:"addr"`
	Origin Origin       `json:"origin"`
	State  AddressState `json:"state"`
	// Temporary marks an address that is meant to hide who we are.
	Temporary bool `json:"temporary,omitzero"`
	// OnLinkBits is the length of the on-link prefix that comes with a static
	// or leased address, or zero. For SLAAC, routers say what is on-link.
	OnLinkBits int `json:"on_link_bits,omitzero"`
	// PreferredUntil and ValidUntil are the zero time for never.
	PreferredUntil time.Time `json:"preferred_until,omitzero"`
	ValidUntil     time.Time `json:"valid_until,omitzero"`
}

// Usable reports whether packets may go to and from the address.
func (a Address) Usable() bool { return a.State == Preferred || a.State == Deprecated }

// Check returns an error if no interface can have the address.
func (a Address) Check() error {
	if !isUnicast(a.Addr) || a.Addr.Zone() != "" || a.OnLinkBits < 0 || a.OnLinkBits > 128 {
		return fmt.Errorf("%v is not a unicast IPv6 address; use one such as 2001:db8::1/64", a.Addr)
	}
	return nil
}

// Each source of addresses on the network has its own cap, so that a flood of
// prefixes cannot crowd out a lease. At the cap a deprecated or duplicate
// address makes room; failing that, the new one is refused.
const (
	maxSLAACAddresses = 16
	maxDHCPAddresses  = 64
)

type address struct {
	Address
	timer      timers.Timer
	dad        detection
	dadCounter int // identifiers that turned out to be duplicates (RFC 7217 §5)

	temporary     temporary
	noTemporaries bool // on a stable address: DAD has failed on too many beside it
}

// Addresses returns the addresses, oldest first.
func (n *Interface) Addresses() []Address {
	list := make([]Address, len(n.addresses))
	for i, a := range n.addresses {
		list[i] = a.Address
	}
	return list
}

// LinkLocalAddr returns a usable link-local address, or "::" if there is none.
func (n *Interface) LinkLocalAddr() netip.Addr {
	if a := n.findAddress(func(a *address) bool { return a.Usable() && a.Addr.IsLinkLocalUnicast() }); a != nil {
		return a.Addr
	}
	return netip.IPv6Unspecified()
}

func (n *Interface) findAddress(match func(*address) bool) *address {
	if i := slices.IndexFunc(n.addresses, match); i >= 0 {
		return n.addresses[i]
	}
	return nil
}

func (n *Interface) address(addr netip.Addr) *address {
	return n.findAddress(func(a *address) bool { return a.Addr == addr })
}

// SetAddress adds a static or leased address and starts DAD on it, or gives a
// known one new lifetimes. The State of want is ignored.
func (n *Interface) SetAddress(now time.Time, want Address) error {
	if err := want.Check(); err != nil {
		return err
	}
	a := n.address(want.Addr)
	switch {
	case a == nil:
		if want.Origin != Static && !n.makeRoom(maxDHCPAddresses, (*address).isLeased) {
			return drop.AddressLimit
		}
		n.addAddress(now, &address{Address: want}, 0)
	case a.Origin != want.Origin:
		return fmt.Errorf("%v is already assigned, as a %s address", a.Addr, a.Origin)
	default:
		want.State = a.State
		a.Address = want
		n.advanceAddress(now, a)
		n.link.PathsChanged()
	}
	return nil
}

// RemoveAddress removes an address, and returns it as it was.
func (n *Interface) RemoveAddress(addr netip.Addr, why string) (Address, bool) {
	a := n.address(addr)
	if a == nil {
		return Address{}, false
	}
	was := a.Address
	n.removeAddress(a, Invalid, why)
	return was, true
}

func (a *address) isLeased() bool { return a.Origin == DHCP || a.Origin == Delegated }

// isExpendable reports whether the address may be removed to make room.
func (a *address) isExpendable() bool { return a.State == Deprecated || a.State == Duplicate }

// makeRoom reports whether one more address of a kind fits the limit, and
// removes an expendable one if that is what it takes.
func (n *Interface) makeRoom(limit int, ofKind func(*address) bool) bool {
	count := 0
	for _, a := range n.addresses {
		if ofKind(a) {
			count++
		}
	}
	if count < limit {
		return true
	}
	spare := n.findAddress(func(a *address) bool { return ofKind(a) && a.isExpendable() })
	if spare != nil {
		n.removeAddress(spare, Invalid, "a new address needs its place")
	}
	return spare != nil
}

func (n *Interface) addAddress(now time.Time, a *address, dadDelay time.Duration) {
	a.State = ""
	a.timer.Fire = func(now time.Time) { n.advanceAddress(now, a) }
	n.addresses = append(n.addresses, a)
	n.startDAD(now, a, dadDelay)
}

func (n *Interface) removeAddress(a *address, final AddressState, why string) {
	n.addresses = slices.DeleteFunc(n.addresses, func(have *address) bool { return have == a })
	n.timers.Stop(&a.timer)
	n.leaveSolicitedNodeGroups(a)
	n.setAddressState(a, final, why)
}

func (n *Interface) setAddressState(a *address, state AddressState, why string) {
	if a.State != state {
		a.State = state
		n.link.PathsChanged()
		n.link.Notify(AddressEvent{a.Address, why})
	}
}

// advanceAddress does all that is due for an address: the next step of DAD, a
// change of state (RFC 4862 §5.5.4), a temporary one's successor. Then it sets
// the address's timer.
func (n *Interface) advanceAddress(now time.Time, a *address) {
	if timers.Due(a.ValidUntil, now) {
		n.removeAddress(a, Invalid, "its valid lifetime ended (RFC 4862 §5.5.4)")
		return
	}
	switch {
	case timers.Due(a.dad.next, now):
		n.onDADTimer(now, a)
	case a.Usable():
		n.assign(now, a, "it got a new preferred lifetime")
	}
	next := timers.Earliest(a.ValidUntil, a.dad.next)
	if a.State == Preferred {
		next = timers.Earliest(next, a.PreferredUntil)
	}
	if a.isTemporary() {
		next = timers.Earliest(next, n.regenerateTemporary(now, a))
	}
	n.timers.Set(&a.timer, next)
}

// assign puts an address into whichever usable state its lifetime allows.
func (n *Interface) assign(now time.Time, a *address, why string) {
	if timers.Due(a.PreferredUntil, now) {
		n.setAddressState(a, Deprecated, "its preferred lifetime ended (RFC 4862 §5.5.4)")
	} else {
		n.setAddressState(a, Preferred, why)
	}
}

// onLinkRoute returns the route that comes with an address, if one does.
func (a Address) onLinkRoute() (ipv6.Route, bool) {
	prefix, _ := a.Addr.Prefix(a.OnLinkBits) // SetAddress checked the length
	hasRoute := a.OnLinkBits > 0 && a.State != Duplicate
	return ipv6.Route{Prefix: prefix, Expires: a.ValidUntil}, hasRoute
}
