package stack

import (
	"cmp"
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

func staticAddress(p netip.Prefix) nd.Address {
	return nd.Address{Addr: p.Addr(), Origin: nd.Static, OnLinkBits: p.Bits()}
}

func checkAddress(p netip.Prefix, device tun.Info) error {
	if p.Addr().Is4() {
		return checkAddress4(p, device)
	}
	return staticAddress(p).Check()
}

// AddAddress adds a static address, whose prefix is on-link. It is usable once
// it has passed Duplicate Address Detection, or at once on a bare device. There
// it may also be IPv4.
func (i *Interface) AddAddress(p netip.Prefix) error { return i.SetAddress(p, common.Lifetimes{}) }

// SetAddress is like AddAddress, with lifetimes. For an address that is there
// already, it changes them.
func (i *Interface) SetAddress(p netip.Prefix, life common.Lifetimes) error {
	now := i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	if err := cmp.Or(i.checkAttached(), checkAddress(p, i.link.Load().info)); err != nil {
		return err
	}
	return i.setAddress(now, p, life)
}

func (i *Interface) setAddress(now time.Time, p netip.Prefix, life common.Lifetimes) error {
	if !p.Addr().Is4() {
		a := staticAddress(p)
		a.PreferredUntil, a.ValidUntil = life.PreferredUntil, life.ValidUntil
		return i.nd.SetAddress(now, a)
	}
	if life != (common.Lifetimes{}) {
		return fmt.Errorf("the IPv4 address %v can have no lifetimes; remove it when its time has come", p.Addr())
	}
	i.addAddress4(p)
	return nil
}

// checkAttached refuses the handle of an interface that was removed.
func (i *Interface) checkAttached() error {
	if i.stack.interfaceNamed(i.name) != i {
		return i.err
	}
	return nil
}

// addresses returns those of both families.
func (i *Interface) addresses() []nd.Address {
	all := i.nd.Addresses()
	for _, p := range i.ipv4.addresses {
		all = append(all, address4(p, nd.Preferred))
	}
	return all
}

// RemoveAddress removes an address of any origin, and fails the connections
// that use it. A leased one is given back.
func (i *Interface) RemoveAddress(addr netip.Addr) error {
	i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	if i.removeAddress4(addr, "the program removed it") {
		return nil
	}
	was, ok := i.nd.RemoveAddress(addr.WithZone(""), "the program removed it")
	if !ok {
		return fmt.Errorf("interface %q has no address %v: %w", i.Name(), addr, syscall.EADDRNOTAVAIL)
	}
	if was.Origin == nd.DHCP {
		i.callRequester(func() { i.stack.cfg.Requester.AddressRemoved(i.Name(), was.Addr) })
	}
	return nil
}

// Addrs returns the IPv6 addresses that are usable now, without zones.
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

func checkRoute(r ipv6.Route, device tun.Info) error {
	if !r.Prefix.IsValid() {
		return fmt.Errorf("route to %v: use an IPv6 prefix, such as ::/0 for the default route", r.Prefix)
	}
	if r.Reject && r.Router.IsValid() {
		return fmt.Errorf("route to %v: a route that rejects has no router; leave one of the two out", r.Prefix)
	}
	if r.Prefix.Addr().Is4() {
		return checkRoute4(r, device)
	}
	if r.Router.IsValid() && (nd.Address{Addr: r.Router.WithZone("")}).Check() != nil {
		return fmt.Errorf("route via %v: use the unicast IPv6 address of a router on the link", r.Router)
	}
	return nil
}

// AddRoute adds a static route, or replaces the one with the same prefix and
// router. The router is taken to be on the link.
func (i *Interface) AddRoute(r ipv6.Route) error {
	now := i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	if err := cmp.Or(i.checkAttached(), checkRoute(r, i.link.Load().info)); err != nil {
		return err
	}
	i.addRoute(now, r)
	return nil
}

func (i *Interface) addRoute(now time.Time, r ipv6.Route) {
	if r.Prefix.Addr().Is4() {
		i.addRoute4(r)
	} else {
		i.nd.AddRoute(now, r)
	}
}

// RemoveRoute removes the route with r's prefix and router.
func (i *Interface) RemoveRoute(r ipv6.Route) error {
	i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	if !i.nd.RemoveRoute(r) && !i.removeRoute4(r) {
		return fmt.Errorf("interface %q has no such route to %v", i.Name(), r.Prefix)
	}
	return nil
}
