package nd

import (
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack/ipv6"
)

// Event is a change in what an [Interface] knows: one of the types below.
type Event interface {
	// Kind is a stable name for the type, such as "address".
	Kind() string
	// String describes the change in one line.
	String() string
}

// AddressEvent reports that an address entered a state.
type AddressEvent struct {
	Address
	Why string `json:"why"`
}

// Kind returns "address".
func (AddressEvent) Kind() string { return "address" }

func (e AddressEvent) String() string {
	return fmt.Sprintf("%s address %v is %s: %s", e.Origin, e.Addr, e.State, e.Why)
}

// NeighborEvent reports that a neighbor entered a state.
type NeighborEvent struct {
	Neighbor
	Why string `json:"why"`
}

// Kind returns "neighbor".
func (NeighborEvent) Kind() string { return "neighbor" }

func (e NeighborEvent) String() string {
	return fmt.Sprintf("neighbor %v is %s: %s", e.Addr, e.State, e.Why)
}

// RouterEvent reports a valid Router Advertisement, with its M and O flags.
type RouterEvent struct {
	Router  netip.Addr `json:"router"`
	Managed bool       `json:"managed"`
	Other   bool       `json:"other"`
}

// Kind returns "router".
func (RouterEvent) Kind() string { return "router" }

func (e RouterEvent) String() string {
	offer := "no DHCPv6"
	if e.Managed {
		offer = "addresses by DHCPv6 (M flag)"
	} else if e.Other {
		offer = "options by DHCPv6 (O flag)"
	}
	return fmt.Sprintf("router %v advertises, with %s", e.Router, offer)
}

// RouteEvent reports a new route, a new preference, or a route's end.
type RouteEvent struct {
	ipv6.Route
	Removed bool   `json:"removed"`
	Why     string `json:"why,omitzero"`
}

// Kind returns "route".
func (RouteEvent) Kind() string { return "route" }

func (e RouteEvent) String() string {
	text := fmt.Sprintf("route %v on-link", e.Prefix)
	if e.Reject {
		text = fmt.Sprintf("route %v unreachable", e.Prefix)
	} else if !e.OnLink() {
		text = fmt.Sprintf("route %v via %v, %v preference", e.Prefix, e.Router, e.Preference)
	}
	if e.Removed {
		text += ", is gone: " + e.Why
	}
	return text
}

// RedirectEvent reports that Router sent us to Target for packets to Dst.
type RedirectEvent struct {
	Router netip.Addr `json:"router"`
	Dst    netip.Addr `json:"dst"`
	Target netip.Addr `json:"target"`
}

// Kind returns "redirect".
func (RedirectEvent) Kind() string { return "redirect" }

func (e RedirectEvent) String() string {
	return fmt.Sprintf("router %v says that the way to %v is by %v (RFC 4861 §8.3)", e.Router, e.Dst, e.Target)
}

// DNSEvent gives the name servers and search list after a change.
type DNSEvent struct {
	Servers []netip.Addr `json:"servers"`
	Search  []string     `json:"search"`
}

// Kind returns "dns".
func (DNSEvent) Kind() string { return "dns" }

func (e DNSEvent) String() string {
	return fmt.Sprintf("DNS servers %v, search list %q", e.Servers, e.Search)
}

// NAT64Event gives the prefixes of the network's NAT64 after a change (RFC 8781).
type NAT64Event struct {
	Prefixes []netip.Prefix `json:"prefixes"`
}

// Kind returns "nat64".
func (NAT64Event) Kind() string { return "nat64" }

func (e NAT64Event) String() string {
	return fmt.Sprintf("NAT64 prefixes %v (RFC 8781 §5)", e.Prefixes)
}

// DelegationEvent gives the prefixes that have the P flag, after a change.
type DelegationEvent struct {
	Prefixes []netip.Prefix `json:"prefixes"`
}

// Kind returns "prefer-delegation".
func (DelegationEvent) Kind() string { return "prefer-delegation" }

func (e DelegationEvent) String() string {
	if len(e.Prefixes) == 0 {
		return "no longer asking for a prefix of our own (RFC 9762 §7.1)"
	}
	return fmt.Sprintf("routers want us to lease a prefix rather than use %v (RFC 9762 §7.1)", e.Prefixes)
}
