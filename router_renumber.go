package sixstack

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// A router follows no single event. Whatever changes, it works out from the
// whole picture how its LANs should be, and makes them so.

const (
	routerName  = "router"
	maxPrefixes = 8 // in use at once; the router's own come first
)

// announcement is what DHCPv6 clients must be told of at once if it changes.
type announcement struct {
	preferred, deprecated []netip.Prefix
	options               []dhcpv6.Options
}

func (r *Router) onEvent(e stack.Event) {
	switch d := e.Detail.(type) {
	case stack.ConfigEvent, stack.LinkEvent, nd.AddressEvent, nd.DNSEvent:
	case nd.RouteEvent:
		if d.Prefix.Bits() > 0 {
			return
		}
	default:
		return
	}
	_, fromDHCP := e.Detail.(stack.ConfigEvent)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.heardWAN = r.heardWAN || fromDHCP
	r.renumber()
}

// renumber needs the lock. Repeating it is harmless.
func (r *Router) renumber() {
	if r.closed || r.Err() != nil {
		return
	}
	now, old, up := time.Now(), r.state, r.upstream()
	if r.heardWAN {
		r.state.Delegated = slices.DeleteFunc(slices.Clone(up.DHCP.Prefixes), func(p common.Prefix) bool { return !subnets.Usable(p.Prefix) })
	}
	prefixes := r.validPrefixes(now)
	r.state.Subnets = subnets.Plan(now, old.Subnets, r.lanNames(), prefixes)
	// On disk before any host hears of it, or a crash would leave a prefix
	// that nobody retires (RFC 9096 §3.5).
	if r.cfg.StateFile != "" && !reflect.DeepEqual(old, r.state) {
		r.warn(r.state.Save(r.cfg.StateFile))
	}
	r.usePrefixes(prefixes)
	r.useSubnets(old.Subnets)
	r.updateServer(now, up)
	for n, lan := range r.lans {
		r.warn(lan.Advertise(r.advertisement(n, up)))
	}
	r.armTimer(now)
}

func (r *Router) upstream() stack.InterfaceState {
	if r.wan == nil {
		return stack.InterfaceState{}
	}
	return r.wan.State()
}

func (r *Router) lanNames() (names []string) {
	for _, lan := range r.lans {
		names = append(names, lan.Name())
	}
	return names
}

// validPrefixes takes deprecated delegations last, so that none keeps out its
// successor by overlapping it or by filling the list.
func (r *Router) validPrefixes(now time.Time) (valid []common.Prefix) {
	var preferred, deprecated []common.Prefix
	for _, p := range r.state.Delegated {
		if timers.Due(p.PreferredUntil, now) {
			deprecated = append(deprecated, p)
		} else {
			preferred = append(preferred, p)
		}
	}
	for _, p := range slices.Concat(r.own, preferred, deprecated) {
		if len(valid) < maxPrefixes && !timers.Due(p.ValidUntil, now) && !slices.ContainsFunc(bare(valid), p.Prefix.Overlaps) {
			valid = append(valid, p)
		}
	}
	return valid
}

// usePrefixes makes the unused part of each prefix unreachable. Sent upstream,
// its packets would come straight back (RFC 7084 §4.2, WPD-5).
func (r *Router) usePrefixes(prefixes []common.Prefix) {
	holder, was, is := r.lans[0], bare(r.prefixes), bare(prefixes)
	if r.wan != nil {
		holder = r.wan
	}
	r.prefixes = prefixes
	r.firewall.SetInside(is)
	r.zone.SetPrefixes(is)
	for _, p := range without(was, is) {
		_ = holder.RemoveRoute(ipv6.Route{Prefix: p}) // the program may have removed it
	}
	for _, p := range without(is, was) {
		if p.Bits() < 64 {
			r.warn(holder.AddRoute(ipv6.Route{Prefix: p, Reject: true}))
		}
		if room := 1 << min(64-p.Bits(), 30); room < len(r.lans) {
			r.warn(fmt.Errorf("%v has room for only %d of the %d LANs; ask for a shorter prefix", p, room, len(r.lans)))
		}
	}
}

// useSubnets gives the router the first address of each subnet, and its name.
func (r *Router) useSubnets(old []subnets.Subnet) {
	current := func(s subnets.Subnet) bool {
		return slices.ContainsFunc(r.state.Subnets, func(now subnets.Subnet) bool {
			return now.Link == s.Link && now.Prefix == s.Prefix && !now.Stale()
		})
	}
	for _, s := range old {
		if lan := r.Interface(s.Link); lan != nil && !s.Stale() && !current(s) {
			_ = lan.RemoveAddress(s.Addr(1)) // it may have expired, or be the last run's
			r.zone.Remove(r.nameIn(s))
			r.Publish(s.Link, SubnetEvent{Prefix: s.Prefix, Retired: true})
		}
	}
	for _, s := range r.state.Subnets {
		if s.Stale() {
			continue
		}
		lan := r.Interface(s.Link)
		if !slices.ContainsFunc(lan.State().Addresses, func(a nd.Address) bool { return a.Addr == s.Addr(1) }) {
			r.Publish(s.Link, SubnetEvent{Prefix: s.Prefix})
		}
		r.warn(lan.SetAddress(netip.PrefixFrom(s.Addr(1), 64), s.Lifetimes))
		r.warn(r.zone.Add(r.nameIn(s)))
	}
}

func (r *Router) nameIn(s subnets.Subnet) dns.Binding {
	return dns.Binding{Name: r.ownName(), Addr: s.Addr(1), Owner: routerName, Lifetimes: s.Lifetimes}
}

func (r *Router) updateServer(now time.Time, up stack.InterfaceState) {
	if r.dhcp == nil {
		return
	}
	cfg := r.serverConfig(r.state.Subnets, up.DHCP.Options)
	r.warn(r.dhcp.Update(cfg))
	var news announcement
	for _, network := range cfg.Networks {
		news.options = append(news.options, network.Options)
	}
	for _, p := range r.prefixes {
		if timers.Due(p.PreferredUntil, now) {
			news.deprecated = append(news.deprecated, p.Prefix)
		} else {
			news.preferred = append(news.preferred, p.Prefix)
		}
	}
	// Without a link-local address to send from, it waits (RFC 9096 §3.5).
	ready := !slices.ContainsFunc(r.lans, func(lan *stack.Interface) bool { return lan.State().Up && len(lan.Addrs()) == 0 })
	if ready && !reflect.DeepEqual(news, r.announced) {
		r.announced = news
		_, err := r.dhcp.Reconfigure(dhcpv6.Renew, nil)
		r.warn(err)
	}
}

// armTimer comes back when a prefix is deprecated, expires or may be forgotten.
func (r *Router) armTimer(now time.Time) {
	var next time.Time
	for _, s := range r.state.Subnets {
		for _, at := range [...]time.Time{s.PreferredUntil, s.ValidUntil, s.RetireUntil} {
			if at.After(now) {
				next = timers.Earliest(next, at)
			}
		}
	}
	if r.timer != nil {
		r.timer.Stop()
	}
	if !next.IsZero() {
		r.timer = time.AfterFunc(next.Sub(now), func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.renumber()
		})
	}
}

func (r *Router) onLease(e server.Event) {
	switch e.Kind {
	case server.StoreFailed, server.LinkFailed:
		r.warn(e.Err)
	case server.StoreRecovered:
	case server.EventsLost:
		for lease := range r.Leases() {
			r.routeDelegation(lease, lease.State == server.Active)
		}
	default:
		r.routeDelegation(e.Lease, e.Kind == server.Assigned || e.Kind == server.Renewed)
		r.Publish(e.Lease.Network, newLeaseEvent(e))
	}
}

// routeDelegation sends a delegated prefix to the router that holds it.
func (r *Router) routeDelegation(lease server.Lease, active bool) {
	lan := r.Interface(lease.Network)
	if lan == nil || lease.Type != dhcpv6.IAPD {
		return
	}
	for _, route := range lan.State().Routes {
		if route.Prefix == lease.Prefix && route.Router.IsValid() && (!active || route.Router != lease.Router.WithZone("")) {
			_ = lan.RemoveRoute(route) // it may just have expired
		}
	}
	if active && lease.Router.IsValid() {
		r.warn(lan.AddRoute(ipv6.Route{Prefix: lease.Prefix, Router: lease.Router, Expires: lease.ValidUntil}))
	}
}

func unlimited(prefixes []netip.Prefix) (list []common.Prefix) {
	for _, p := range prefixes {
		list = append(list, common.Prefix{Prefix: p})
	}
	return list
}

func bare(prefixes []common.Prefix) (list []netip.Prefix) {
	for _, p := range prefixes {
		list = append(list, p.Prefix)
	}
	return list
}

func without(list, these []netip.Prefix) []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(list), func(p netip.Prefix) bool { return slices.Contains(these, p) })
}
