package nd

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

const (
	maxReachable            = time.Hour // RFC 4861 §6.2.1
	recomputeReachableAfter = 2 * time.Hour
)

var defaultPrefix = netip.MustParsePrefix("::/0")

// onRouterAdvert takes in a Router Advertisement (RFC 4861 §6.3.4).
func (n *Interface) onRouterAdvert(now time.Time, e envelope, m icmpv6.Message) error {
	ra, err := parseRouterAdvert(e, m)
	if err != nil {
		return err
	}
	for range ra.skipped {
		n.link.Dropped(drop.BadNDOption)
	}
	n.link.Notify(RouterEvent{e.src, ra.managed, ra.other})
	n.learnParameters(now, ra)
	if nb := n.learnNeighbor(now, e.src, ra.mac); nb != nil {
		nb.IsRouter = true
	}
	n.clearRouterFailure(e.src)
	n.learnRoutes(now, e.src, ra)
	n.learnDNS(now, ra.options)
	n.updateList(now, &n.nat64, ra.nat64)
	n.learnDelegation(now, ra.prefixes)

	// Every host got a multicast advertisement at once (RFC 4862 §5.4.2).
	var dadDelay time.Duration
	if e.dst.IsMulticast() {
		dadDelay = n.jitter(maxRouterSolicitDelay)
	}
	for _, p := range ra.prefixes {
		n.learnPrefix(now, e.src, p, dadDelay)
	}
	n.expireRoutes(now)
	return nil
}

func (n *Interface) learnParameters(now time.Time, ra routerAdvert) {
	mtu := n.mtu
	hopLimit := cmp.Or(ra.hopLimit, n.hopLimit)
	if ra.mtu >= ipv6.MinMTU && int64(ra.mtu) <= int64(n.cfg.MTU) {
		mtu = int(ra.mtu)
	} else if ra.mtu != 0 {
		n.link.Dropped(drop.BadNDOption)
	}
	if mtu != n.mtu || hopLimit != n.hopLimit {
		n.mtu = mtu
		n.hopLimit = hopLimit
		n.link.PathsChanged()
	}
	n.retransTimer = cmp.Or(ra.retransTimer, n.retransTimer)
	base := min(cmp.Or(ra.reachable, n.baseReachable), maxReachable)
	if base != n.baseReachable || now.Sub(n.reachableComputedAt) > recomputeReachableAfter {
		n.baseReachable = base
		n.recomputeReachableTime(now)
	}
}

// learnRoutes treats the header as a route to ::/0, which an option for the
// same prefix overrides (RFC 4191 §3.1).
func (n *Interface) learnRoutes(now time.Time, router netip.Addr, ra routerAdvert) {
	routes := ra.routes
	if !slices.ContainsFunc(routes, func(r routeInfo) bool { return r.prefix == defaultPrefix }) {
		routes = append(routes, routeInfo{defaultPrefix, ra.preference, lifetime(ra.lifetime / time.Second)})
	}
	for _, r := range routes {
		n.learnRoute(now, ipv6.Route{Prefix: r.prefix, Router: router, Preference: r.preference}, r.lifetime)
	}
	if ra.lifetime > 0 {
		n.heardDefaultRouter(now, ra.shortestLifetime())
	}
}

// learnPrefix acts on the L and A flags, which are independent. A flag that is
// clear says nothing.
func (n *Interface) learnPrefix(now time.Time, router netip.Addr, p prefixInfo, dadDelay time.Duration) {
	if !p.acceptable() {
		n.link.Dropped(drop.BadNDOption)
		return
	}
	n.learnRouterPrefix(now, router, p)
	if p.onLink {
		n.learnRoute(now, ipv6.Route{Prefix: p.prefix}, p.valid)
	}
	if p.autonomous && !n.cfg.NoSLAAC {
		n.onAutonomousPrefix(now, p, dadDelay)
		n.updateTemporaries(now, p.prefix, dadDelay)
	}
}
