package router

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// So many prefixes are in use at once, the router's own first. Each LAN after
// the first allows for more, since it may have an old and a new /64 of its own.
const maxPrefixes, prefixesPerLAN = 8, 2

// onEvent follows no single event. Any that may matter starts the same work.
func (r *Engine) onEvent(e stack.Event) {
	if !mayMatter(e, r.wanName) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch e.Detail.(type) {
	case stack.ConfigEvent:
		r.heardWAN = r.heardWAN || !e.Time.Before(r.wanAdded)
	case nd.RouterEvent:
		if r.heardRouter && r.upstream().MTU == r.wanMTU {
			return
		}
		r.heardRouter = true
	case stack.LinkEvent:
		r.linkChanged(e.Interface)
		defer r.routeDelegations() // a new device starts without routes
	}
	r.renumber()
}

func mayMatter(e stack.Event, wan string) bool {
	switch d := e.Detail.(type) {
	case stack.ConfigEvent, stack.LinkEvent, nd.AddressEvent, nd.DNSEvent:
		return true
	case nd.RouterEvent, nd.NAT64Event:
		return e.Interface == wan
	case nd.RouteEvent:
		return e.Interface == wan && !d.Reject
	}
	return false
}

// renumber needs the lock. Repeating it is harmless.
func (r *Engine) renumber() {
	if r.closed || r.host.Err() != nil {
		return
	}
	if r.wan() != nil {
		r.useGateway()
	}
	cfg, now, old, up, leased := r.config(), time.Now(), r.state, r.upstream(), r.delegatedNow()
	if r.heardWAN {
		r.state.Delegated = slices.DeleteFunc(slices.Clone(up.DHCP.Prefixes), func(p common.Prefix) bool { return !subnets.Usable(p.Prefix) })
	}
	r.prefixes, r.wanMTU = r.validPrefixes(now), up.MTU
	r.state.Upstream = r.upstreamParts(r.prefixes, up)
	r.state.Subnets = r.plan(now, leased)
	// On disk before any host hears of it, or a crash would leave a prefix
	// that nobody retires (RFC 9096 §3.5).
	if cfg.StateFile != "" && !reflect.DeepEqual(old, r.state) {
		r.warn(r.state.Save(cfg.StateFile))
	}
	wasInside := r.inside
	r.usePrefixes()
	r.useSubnets(old.Subnets)
	if !slices.Equal(wasInside, r.inside) || !slices.EqualFunc(old.Subnets, r.state.Subnets, subnets.Subnet.Same) {
		r.routeDelegations()
	}
	r.nat64.update(now, r.wantedNAT64(up))
	r.publishNames()
	r.updateServer(now, up, leased)
	for _, lan := range cfg.LANs {
		r.warn(r.links[lan.name()].Advertise(r.advertisement(lan, up)))
	}
	r.checkRoute(now, up)
	r.checkSubnets(now)
	r.armTimer(now)
	close(r.renumbered)
	r.renumbered = make(chan struct{})
}

func (r *Engine) plan(now time.Time, leased delegated) []subnets.Subnet {
	lans := r.config().lanNames()
	return subnets.Plan(subnets.Input{
		Now: now, Old: r.state.Subnets, Links: lans, Prefixes: r.prefixes, Upstream: r.state.Upstream, Leased: leased.on(lans),
	})
}

// validPrefixes takes deprecated delegations last, so that none keeps out its
// successor by overlapping it or by filling the list.
func (r *Engine) validPrefixes(now time.Time) (valid []common.Prefix) {
	var preferred, deprecated []common.Prefix
	for _, p := range r.state.Delegated {
		if timers.Due(p.PreferredUntil, now) {
			deprecated = append(deprecated, p)
		} else {
			preferred = append(preferred, p)
		}
	}
	limit := maxPrefixes + prefixesPerLAN*(len(r.config().LANs)-1)
	for _, p := range slices.Concat(r.own, preferred, deprecated) {
		expired := timers.Due(p.ValidUntil, now)
		overlaps := slices.ContainsFunc(bare(valid), p.Prefix.Overlaps)
		if len(valid) < limit && !expired && !overlaps {
			valid = append(valid, p)
		}
	}
	return valid
}

// usePrefixes makes the unused part of each prefix unreachable. Sent upstream,
// its packets would come straight back (RFC 7084 §4.2, WPD-5).
func (r *Engine) usePrefixes() {
	var inside []netip.Prefix
	for _, p := range r.prefixes {
		inside = append(inside, subnets.Without(p.Prefix, r.state.Upstream)...)
	}
	r.firewall.SetInside(inside)
	r.zone.SetPrefixes(inside)
	for _, i := range r.links { // which is the holder may have changed
		for _, route := range i.State().Routes {
			wanted := i == r.holder() && slices.Contains(inside, route.Prefix)
			if route.Reject && slices.Contains(r.inside, route.Prefix) && !wanted {
				_ = i.RemoveRoute(route) // the program may just have
			}
		}
	}
	for _, p := range inside {
		if !slices.ContainsFunc(r.state.Subnets, func(s subnets.Subnet) bool { return s.Prefix == p && !s.Stale() }) {
			r.ensureRoute(r.holder(), ipv6.Route{Prefix: p, Reject: true})
		}
	}
	r.inside = inside
}

// checkSubnets warns if the prefixes of a kind, global or unique local, do not go
// round (RFC 9818, LPD-2). That waits, since the client may be asking for more.
func (r *Engine) checkSubnets(now time.Time) {
	lans := r.config().lanNames()
	var problem error
	for _, p := range r.prefixes {
		sameKind := func(s subnets.Subnet) bool { return s.Prefix.Addr().IsPrivate() == p.Prefix.Addr().IsPrivate() }
		lacking := slices.DeleteFunc(slices.Clone(lans), func(lan string) bool { return slices.ContainsFunc(r.subnetsOf(lan), sameKind) })
		if len(lacking) > 0 {
			problem = fmt.Errorf("%v has room for only %d of the %d LANs, and none for %s; ask for a shorter prefix",
				p.Prefix, len(lans)-len(lacking), len(lans), strings.Join(lacking, ", "))
		}
	}
	if r.noSubnets.due(now, problem != nil) {
		r.warn(problem)
	}
}

// useSubnets gives the router the first address of each subnet.
func (r *Engine) useSubnets(old []subnets.Subnet) {
	for _, s := range old {
		lan := r.links[s.Link]
		current := slices.ContainsFunc(r.subnetsOf(s.Link), func(now subnets.Subnet) bool { return now.Prefix == s.Prefix })
		if lan != nil && !s.Stale() && !current {
			r.retireSubnet(lan, s)
		}
	}
	for _, s := range r.state.Subnets {
		if s.Stale() {
			continue
		}
		lan := r.links[s.Link]
		if !slices.ContainsFunc(lan.State().Addresses, func(a nd.Address) bool { return a.Addr == ownAddr(s) }) {
			r.publish(s.Link, r.config().Events.Numbered(s.Prefix))
		}
		r.warn(lan.SetAddress(netip.PrefixFrom(ownAddr(s), 64), s.Lifetimes))
	}
}

func (r *Engine) retireSubnet(lan *stack.Interface, s subnets.Subnet) {
	_ = lan.RemoveAddress(ownAddr(s)) // it may have expired, or be the last run's
	r.publish(s.Link, r.config().Events.Retired(s.Prefix))
}

func ownAddr(s subnets.Subnet) netip.Addr { return s.Addr(1) }

// armTimer comes back when a prefix is deprecated, expires or may be forgotten,
// or a warning is due.
func (r *Engine) armTimer(now time.Time) {
	moments := []time.Time{r.noRoute.warnAt, r.noSubnets.warnAt}
	for _, p := range r.prefixes {
		moments = append(moments, p.PreferredUntil, p.ValidUntil)
	}
	for _, s := range r.state.Subnets {
		moments = append(moments, s.RetireUntil)
	}
	for _, p := range r.nat64.withdrawn {
		moments = append(moments, p.forgetAt)
	}
	var next time.Time
	for _, at := range moments {
		if at.After(now) {
			next = timers.Earliest(next, at)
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

// unlimited gives prefixes lifetimes that never end.
func unlimited(prefixes []netip.Prefix) (list []common.Prefix) {
	for _, p := range prefixes {
		list = append(list, common.Prefix{Prefix: p})
	}
	return list
}

// bare leaves out the lifetimes.
func bare(prefixes []common.Prefix) (list []netip.Prefix) {
	for _, p := range prefixes {
		list = append(list, p.Prefix)
	}
	return list
}

func without[T comparable](list, these []T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(v T) bool { return slices.Contains(these, v) })
}
