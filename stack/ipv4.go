package stack

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"syscall"

	"github.com/sixstack/sixstack/internal/rank"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// This file holds the IPv4 addresses and routes of an interface. With an address,
// its link translates (see translate.go), and the protocols see ::ffff:a.b.c.d. Only
// a bare device can have one: there is nothing to resolve on it, and so no need of ARP.

// headerGrowth is how much longer an IPv6 header is than an IPv4 header.
const headerGrowth = 20

var (
	loopback4  = netip.MustParseAddr("::ffff:127.0.0.1")
	broadcast4 = netip.MustParseAddr("255.255.255.255")
	default4   = netip.MustParsePrefix("0.0.0.0/0")
)

// ipv4Settings holds plain addresses, as the program gave them.
type ipv4Settings struct {
	addresses []netip.Prefix
	routes    ipv6.Table
}

// HasIPv4 reports whether any interface has an IPv4 address.
func (s *Stack) HasIPv4() bool { return s.hasIPv4.Load() }

// checkFamily refuses an IPv4 address unless the stack has one.
func (s *Stack) checkFamily(a netip.Addr) error {
	if a.Unmap().Is4() && !s.HasIPv4() && !s.isLocal(socket.Map(a)) {
		return fmt.Errorf("%v is an IPv4 address, and this stack speaks only IPv6: %w", a.Unmap(), syscall.EAFNOSUPPORT)
	}
	return nil
}

func checkCarriesIPv4(what netip.Prefix, device tun.Info) error {
	if device.Bare {
		return nil
	}
	return fmt.Errorf("%v is IPv4, which works only on a bare device such as a TUN or a tunnel, since there is no ARP or DHCPv4; "+
		"on Ethernet use IPv6, and NAT64 to reach IPv4 hosts: %w", what, syscall.EAFNOSUPPORT)
}

func isUnicast4(a netip.Addr) bool {
	inThisNetwork := a.As4()[0] == 0 // RFC 1122 §3.2.1.3
	return !inThisNetwork && !a.IsMulticast() && a != broadcast4
}

func checkAddress4(p netip.Prefix, device tun.Info) error {
	if !p.IsValid() || !isUnicast4(p.Addr()) || p.Addr().IsLoopback() {
		return fmt.Errorf("%v is not a unicast IPv4 address; use one such as 192.0.2.1/24", p.Addr())
	}
	return checkCarriesIPv4(p, device)
}

func checkRoute4(r ipv6.Route, device tun.Info) error {
	if r.Router.Is6() || !r.Expires.IsZero() {
		return fmt.Errorf("route to %v: an IPv4 route has no IPv6 router, and does not expire; leave that out", r.Prefix)
	}
	return checkCarriesIPv4(r.Prefix, device)
}

func address4(p netip.Prefix, state nd.AddressState) nd.Address {
	a := staticAddress(p)
	a.State = state
	return a
}

func (i *Interface) addAddress4(p netip.Prefix) {
	at := i.ipv4.indexOf(p.Addr())
	if at >= 0 {
		i.ipv4.addresses[at] = p
		i.stack.invalidatePaths()
		return
	}
	i.ipv4.addresses = append(i.ipv4.addresses, p)
	ndLink{i}.Notify(nd.AddressEvent{Address: address4(p, nd.Preferred), Why: "the program gave it"})
}

func (i *Interface) removeAddress4(addr netip.Addr, why string) (found bool) {
	at := i.ipv4.indexOf(addr)
	if at < 0 {
		return false
	}
	was := i.ipv4.addresses[at]
	i.ipv4.addresses = slices.Delete(i.ipv4.addresses, at, at+1)
	ndLink{i}.Notify(nd.AddressEvent{Address: address4(was, nd.Invalid), Why: why})
	return true
}

func (v *ipv4Settings) indexOf(addr netip.Addr) int {
	return slices.IndexFunc(v.addresses, func(p netip.Prefix) bool { return p.Addr() == addr })
}

func (i *Interface) addRoute4(r ipv6.Route) {
	r.Prefix, r.Learned = r.Prefix.Masked(), false
	i.ipv4.routes.Set(r)
	i.stack.invalidatePaths()
	i.publish(nd.RouteEvent{Route: r})
}

func (i *Interface) removeRoute4(r ipv6.Route) (found bool) {
	removed := i.ipv4.routes.Remove(func(have ipv6.Route) bool { return have.Prefix == r.Prefix.Masked() && have.Router == r.Router })
	for _, r := range removed {
		i.stack.invalidatePaths()
		i.publish(nd.RouteEvent{Route: r, Removed: true, Why: "the program removed it"})
	}
	return len(removed) > 0
}

// allRoutes returns the routes best first, with those that come with the addresses.
// They only choose among interfaces: a tunnel has one way out.
func (v *ipv4Settings) allRoutes() []ipv6.Route {
	if len(v.addresses) == 0 {
		return nil
	}
	routes := append(slices.Collect(v.routes.All()), ipv6.Route{Prefix: default4, Preference: ipv6.Low})
	for _, p := range v.addresses {
		if r := (ipv6.Route{Prefix: p.Masked()}); !slices.Contains(routes, r) {
			routes = append(routes, r)
		}
	}
	slices.SortStableFunc(routes, ipv6.Route.Compare)
	return routes
}

// sourceFor prefers an address in the destination's subnet, and otherwise the first.
func (v *ipv4Settings) sourceFor(dst netip.Addr) netip.Addr {
	inSubnet := slices.IndexFunc(v.addresses, func(p netip.Prefix) bool { return p.Contains(dst) })
	return v.addresses[max(inSubnet, 0)].Addr()
}

// interfaceFor4 finds the interface with the best route to dst; src may be the zero Addr.
func (s *Stack) interfaceFor4(only *Interface, src, dst netip.Addr) (out *Interface, err error) {
	if !isUnicast4(dst) || dst.IsLoopback() {
		return nil, fmt.Errorf("%v is not a unicast address, and only those are translated: %w", dst, syscall.ENETUNREACH)
	}
	var best ipv6.Route
	for _, i := range s.interfaces {
		allowed := only == nil || i == only
		routes := i.ipv4.allRoutes()
		at := slices.IndexFunc(routes, func(r ipv6.Route) bool { return r.Prefix.Contains(dst) })
		if !allowed || !i.nd.Running() || at < 0 {
			continue
		}
		if out == nil || cmp.Or(routes[at].Compare(best), rank.Prefer(i.ipv4.indexOf(src) >= 0, out.ipv4.indexOf(src) >= 0)) < 0 {
			out, best = i, routes[at]
		}
	}
	switch {
	case out == nil:
		return nil, syscall.ENETUNREACH
	case best.Reject:
		return nil, errRejected
	}
	return out, nil
}

// findOutboundPath4 is findOutboundPath between mapped addresses.
func (s *Stack) findOutboundPath4(p *path, only *Interface) error {
	dst := p.dst.Unmap()
	out, err := s.interfaceFor4(only, p.src.Unmap(), dst)
	if err != nil {
		return err
	}
	p.out, p.zone, p.hop, p.resolved = out.link.Load(), out.name, p.dst, true
	p.src = cmp.Or(p.src, socket.Map(out.ipv4.sourceFor(dst)))
	p.linkMTU = min(out.nd.MTU()+headerGrowth, ipv6.MaxPayload)
	p.mtu = s.pathMTUs.Get(p.dst, p.linkMTU)
	p.hopLimit = out.nd.HopLimit()
	return nil
}
