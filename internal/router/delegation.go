package router

import (
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/rank"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/ipv6"
)

// delegated lists the prefixes that routers below hold, by LAN.
type delegated map[string][]netip.Prefix

func (r *Engine) delegatedNow() delegated {
	d := delegated{}
	for lease := range r.Leases() {
		if lease.Type == dhcpv6.IAPD && lease.State == server.Active {
			d[lease.Network] = append(d[lease.Network], lease.Prefix)
		}
	}
	return d
}

func (d delegated) on(lans []string) (all []netip.Prefix) {
	for _, name := range lans {
		all = append(all, d[name]...)
	}
	return all
}

// addDelegations offers a LAN its share of all that no link uses (RFC 9818,
// LPD-4), with global prefixes before unique local ones (LPD-8, LPD-9).
func (r *Engine) addDelegations(network *server.Network, lan LAN, leased delegated) {
	var names []string // of the LANs that delegate
	var lengths []int
	for _, l := range r.config().LANs {
		if l.Delegate != 0 {
			names, lengths = append(names, l.name()), append(lengths, l.Delegate)
		}
	}
	onLinks := slices.Clone(r.state.Upstream)
	for _, s := range r.state.Subnets {
		onLinks = append(onLinks, s.Prefix)
	}
	network.EveryDelegation = true
	network.Undelegated = slices.Concat(onLinks, leased.on(without(names, []string{lan.name()})))
	for _, p := range globalFirst(r.prefixes) {
		if p.Prefix.Bits() > lan.Delegate {
			continue
		}
		network.Delegations = append(network.Delegations, server.Delegation{Prefix: p.Prefix, Bits: lan.Delegate, Until: p.Lifetimes})
		if len(names) > 1 {
			share := subnets.Share(subnets.Without(p.Prefix, onLinks), lengths)[slices.Index(names, lan.name())]
			// A lease outlasts a change of the shares: it stays with its LAN.
			network.Undelegated = append(network.Undelegated, subnets.Without(p.Prefix, append(share, leased[lan.name()]...))...)
		}
	}
}

func globalFirst(prefixes []common.Prefix) []common.Prefix {
	return slices.SortedStableFunc(slices.Values(prefixes), func(a, b common.Prefix) int {
		return rank.Prefer(!a.Prefix.Addr().IsPrivate(), !b.Prefix.Addr().IsPrivate())
	})
}

// exclusionPolicy is for a LAN that delegates prefixes as large as our own. That
// can only be the whole prefix less the LAN's /64, so only a router that asks for
// Prefix Exclude gets it (RFC 6603 §3). It returns nil if no LAN is like that.
func (r *Engine) exclusionPolicy() policy {
	lan := r.config().LANs[0]
	if len(r.config().LANs) > 1 || lan.leasesAddresses() {
		return nil // more would have to be excluded, or leased twice
	}
	for _, p := range globalFirst(r.prefixes) {
		own := slices.DeleteFunc(r.subnetsOf(lan.name()), func(s subnets.Subnet) bool { return s.Parent != p.Prefix })
		wanted := p.Prefix.Bits() == lan.Delegate && lan.Delegate < 64
		if !wanted || len(own) != 1 || slices.ContainsFunc(r.state.Upstream, p.Prefix.Overlaps) {
			continue
		}
		return func(q server.Request, reserved server.Reservation) (server.Reservation, bool) {
			if asked, _ := dhcpv6.Get[dhcpv6.OptionRequest](q.Message.Options); slices.Contains(asked, dhcpv6.CodePrefixExclude) {
				reserved.Prefix, reserved.Exclude = p.Prefix, own[0].Prefix
			}
			return reserved, true
		}
	}
	return nil
}

// routeDelegations makes the routes agree with all the leases. It needs the lock.
func (r *Engine) routeDelegations() {
	for lease := range r.Leases() {
		r.routeDelegation(lease, lease.State == server.Active)
	}
}

// routeDelegation sends a delegated prefix to the router that holds it (RFC 9818,
// LPD-5). It needs the lock.
func (r *Engine) routeDelegation(lease server.Lease, active bool) {
	lan := r.links[lease.Network]
	if lease.Type != dhcpv6.IAPD || lan == nil || r.closed {
		return
	}
	wanted := active && lease.Router.IsValid() && r.isOursToRoute(lease.Prefix)
	for _, route := range lan.State().Routes {
		forThisLease := route.Prefix == lease.Prefix && route.Router.IsValid()
		stillRight := wanted && route.Router == lease.Router.WithZone("")
		if forThisLease && !stillRight {
			_ = lan.RemoveRoute(route) // it may just have expired
		}
	}
	if wanted {
		r.warn(lan.AddRoute(ipv6.Route{Prefix: lease.Prefix, Router: lease.Router, Expires: lease.ValidUntil}))
	}
}

// isOursToRoute is false for a lease that has been overtaken: its prefix is gone,
// or is a link's now. Its client may not hear of that before it renews.
func (r *Engine) isOursToRoute(leased netip.Prefix) bool {
	isThatSubnet := func(s subnets.Subnet) bool { return s.Prefix == leased && !s.Stale() }
	return slices.ContainsFunc(r.inside, leased.Overlaps) && !slices.ContainsFunc(r.state.Subnets, isThatSubnet)
}
