package stack

import (
	"fmt"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
)

func staticAddress(p netip.Prefix) nd.Address {
	return nd.Address{Addr: p.Addr(), Origin: nd.Static, OnLinkBits: p.Bits()}
}

// AddAddress adds a static address, whose prefix is on-link. It is usable once
// it has passed Duplicate Address Detection.
func (i *Interface) AddAddress(p netip.Prefix) error { return i.SetAddress(p, common.Lifetimes{}) }

// SetAddress is like AddAddress, with lifetimes. For an address that is there
// already, it changes them.
func (i *Interface) SetAddress(p netip.Prefix, life common.Lifetimes) error {
	a := staticAddress(p)
	a.PreferredUntil, a.ValidUntil = life.PreferredUntil, life.ValidUntil
	now := i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	return i.nd.SetAddress(now, a)
}

// RemoveAddress removes an address of any origin, and fails the connections
// that use it. A leased one is given back.
func (i *Interface) RemoveAddress(addr netip.Addr) error {
	i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	was, ok := i.nd.RemoveAddress(addr.WithZone(""), "the program removed it")
	if !ok {
		return fmt.Errorf("interface %q has no address %v: %w", i.Name(), addr, syscall.EADDRNOTAVAIL)
	}
	if was.Origin == nd.DHCP {
		i.callRequester(func() { i.stack.cfg.Requester.AddressRemoved(i.Name(), was.Addr) })
	}
	return nil
}

// Addrs returns the addresses that are usable now, without zones.
func (i *Interface) Addrs() (addrs []netip.Addr) {
	i.stack.mu.Lock()
	defer i.stack.mu.Unlock()
	for _, a := range i.nd.Addresses() {
		if a.Usable() {
			addrs = append(addrs, a.Addr)
		}
	}
	return addrs
}

func checkRoute(r ipv6.Route) error {
	if !r.Prefix.IsValid() || !r.Prefix.Addr().Is6() {
		return fmt.Errorf("route to %v: use an IPv6 prefix, such as ::/0 for the default route", r.Prefix)
	}
	if r.Reject && r.Router.IsValid() {
		return fmt.Errorf("route to %v: a route that rejects has no router; leave one of the two out", r.Prefix)
	}
	if r.Router.IsValid() && (nd.Address{Addr: r.Router.WithZone("")}).Check() != nil {
		return fmt.Errorf("route via %v: use the unicast IPv6 address of a router on the link", r.Router)
	}
	return nil
}

// AddRoute adds a static route, or replaces the one with the same prefix and
// router. The router is taken to be on the link.
func (i *Interface) AddRoute(r ipv6.Route) error {
	if err := checkRoute(r); err != nil {
		return err
	}
	now := i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	i.nd.AddRoute(now, r)
	return nil
}

// RemoveRoute removes the route with r's prefix and router.
func (i *Interface) RemoveRoute(r ipv6.Route) error {
	i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	if !i.nd.RemoveRoute(r) {
		return fmt.Errorf("interface %q has no such route to %v", i.Name(), r.Prefix)
	}
	return nil
}
