package router

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

const maxPrefixes = 8 // in use at once; the router's own come first

// onEvent follows no single event. Any that may matter starts the same work.
func (r *Engine) onEvent(e stack.Event) {
	switch d := e.Detail.(type) {
	case stack.ConfigEvent, stack.LinkEvent, nd.AddressEvent, nd.DNSEvent:
	case nd.RouteEvent:
		if d.Prefix.Bits() > 0 {
			return // only the default route matters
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
func (r *Engine) renumber() {
	if r.closed || r.host.Err() != nil {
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

func (r *Engine) upstream() stack.InterfaceState {
	if r.wan == nil {
		return stack.InterfaceState{}
	}
	return r.wan.State()
}

func (r *Engine) lanNames() (names []string) {
	for _, lan := range r.lans {
		names = append(names, lan.Name())
	}
	return names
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
	for _, p := range slices.Concat(r.own, preferred, deprecated) {
		expired := timers.Due(p.ValidUntil, now)
		overlaps := slices.ContainsFunc(bare(valid), p.Prefix.Overlaps)
		if len(valid) < maxPrefixes && !expired && !overlaps {
			valid = append(valid, p)
		}
	}
	return valid
}

// usePrefixes makes the unused part of each prefix unreachable. Sent upstream,
// its packets would come straight back (RFC 7084 §4.2, WPD-5).
func (r *Engine) usePrefixes(prefixes []common.Prefix) {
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
		room := 1 << min(64-p.Bits(), 30)
		if room < len(r.lans) {
			r.warn(fmt.Errorf("%v has room for only %d of the %d LANs; ask for a shorter prefix", p, room, len(r.lans)))
		}
	}
}

// useSubnets gives the router the first address of each subnet, and its name.
func (r *Engine) useSubnets(old []subnets.Subnet) {
	current := func(s subnets.Subnet) bool {
		return slices.ContainsFunc(r.state.Subnets, func(now subnets.Subnet) bool {
			return now.Link == s.Link && now.Prefix == s.Prefix && !now.Stale()
		})
	}
	for _, s := range old {
		lan := r.host.Interface(s.Link)
		justLost := !s.Stale() && !current(s)
		if lan != nil && justLost {
			_ = lan.RemoveAddress(ownAddr(s)) // it may have expired, or be the last run's
			r.zone.Remove(r.nameIn(s))
			r.host.Publish(s.Link, r.cfg.Events.Retired(s.Prefix))
		}
	}
	for _, s := range r.state.Subnets {
		if s.Stale() {
			continue
		}
		lan := r.host.Interface(s.Link)
		if !slices.ContainsFunc(lan.State().Addresses, func(a nd.Address) bool { return a.Addr == ownAddr(s) }) {
			r.host.Publish(s.Link, r.cfg.Events.Numbered(s.Prefix))
		}
		r.warn(lan.SetAddress(netip.PrefixFrom(ownAddr(s), 64), s.Lifetimes))
		r.warn(r.zone.Add(r.nameIn(s)))
	}
}

func ownAddr(s subnets.Subnet) netip.Addr { return s.Addr(1) }

// armTimer comes back when a prefix is deprecated, expires or may be forgotten.
func (r *Engine) armTimer(now time.Time) {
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

func without(list, these []netip.Prefix) []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(list), func(p netip.Prefix) bool { return slices.Contains(these, p) })
}
