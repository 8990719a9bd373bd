package nd

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
)

// What we know already stays: at a cap, the new router, prefix or route is
// refused. Of redirects, the least recently used goes.
const (
	maxDefaultRouters = 16
	maxRoutes         = 64 // of on-link prefixes, and again of more specific routes
	maxRouterPrefixes = 128
	maxRedirects      = 256
)

// routing holds the Default Router List, the Prefix List and the Destination
// Cache of RFC 4861 §5.1. The first two are one table, as in RFC 4191 §3.1; of
// the third we keep what the table cannot tell, the redirects.
type routing struct {
	table          ipv6.Table
	timer          timers.Timer
	redirects      *simplelru.LRU[netip.Addr, netip.Addr] // destination to next hop
	failed         map[netip.Addr]time.Time               // unreachable routers, and when last tried
	routerPrefixes []routerPrefix
}

// routerPrefix records that a router advertised a prefix, which makes it the
// first hop for sources in that prefix (RFC 8028 §3.1).
type routerPrefix struct {
	router  netip.Addr
	prefix  netip.Prefix
	expires time.Time
}

func (r *routing) init(expire func(time.Time)) {
	r.timer.Fire = expire
	r.redirects, _ = simplelru.NewLRU[netip.Addr, netip.Addr](maxRedirects, nil) // fails only for a size of zero
	r.failed = make(map[netip.Addr]time.Time)
}

// Routes returns the routes, best first, with the on-link prefixes that come
// with static and leased addresses.
func (n *Interface) Routes() []ipv6.Route {
	routes := slices.Collect(n.routing.table.All())
	for _, a := range n.addresses {
		if r, ok := a.onLinkRoute(); ok && !slices.Contains(routes, r) {
			routes = append(routes, r)
		}
	}
	slices.SortStableFunc(routes, ipv6.Route.Compare)
	return routes
}

// AddRoute adds a configured route, or changes its preference and expiry.
func (n *Interface) AddRoute(now time.Time, r ipv6.Route) {
	r.Prefix = r.Prefix.Masked()
	r.Router = r.Router.WithZone("")
	r.Learned = false
	n.setRoute(r)
	n.expireRoutes(now)
}

// RemoveRoute removes the routes to r.Prefix by r.Router, and reports whether
// there was one.
func (n *Interface) RemoveRoute(r ipv6.Route) bool {
	return n.removeRoutes("the program removed it", func(have ipv6.Route) bool {
		return have.Prefix == r.Prefix.Masked() && have.Router == r.Router.WithZone("")
	})
}

func (n *Interface) learnRoute(now time.Time, r ipv6.Route, life lifetime) {
	r.Learned = true
	r.Expires = life.until(now)
	old, known := n.routing.table.Find(r)
	switch {
	case life == 0:
		n.removeRoutes("its router withdrew it (RFC 4861 §6.3.4)", func(have ipv6.Route) bool { return known && have == old })
	case known || n.hasRoomFor(r):
		n.setRoute(r)
	default:
		n.link.Dropped(drop.RouteLimit)
	}
}

func isDefault(r ipv6.Route) bool { return r.Prefix == defaultPrefix }

func (n *Interface) hasRoomFor(r ipv6.Route) bool {
	room := maxRoutes
	if isDefault(r) {
		room = maxDefaultRouters
	}
	for have := range n.routing.table.All() {
		sameKind := have.OnLink() == r.OnLink() && isDefault(have) == isDefault(r)
		if have.Learned && sameKind {
			room--
		}
	}
	return room > 0
}

func (n *Interface) setRoute(r ipv6.Route) {
	old, known := n.routing.table.Find(r)
	n.routing.table.Set(r)
	if known && old.Preference == r.Preference {
		return
	}
	// RFC 4191 §3.3. One more default router does not overrule a redirect.
	if known || !isDefault(r) {
		n.forgetRedirects(func(dst, _ netip.Addr) bool { return r.Prefix.Contains(dst) })
	}
	n.link.PathsChanged()
	n.link.Notify(RouteEvent{Route: r})
}

func (n *Interface) removeRoutes(why string, match func(ipv6.Route) bool) bool {
	removed := n.routing.table.Remove(match)
	for _, r := range removed {
		n.forgetRedirects(func(_, hop netip.Addr) bool { return hop == r.Router }) // RFC 4861 §6.3.5
		if !n.hasRouteVia(r.Router) {
			delete(n.routing.failed, r.Router)
		}
		n.link.PathsChanged()
		n.link.Notify(RouteEvent{Route: r, Removed: true, Why: why})
	}
	return len(removed) > 0
}

// hasRouteVia reports whether any route goes through a neighbor.
func (n *Interface) hasRouteVia(router netip.Addr) bool {
	for r := range n.routing.table.All() {
		if r.Router == router {
			return true
		}
	}
	return false
}

// expireRoutes removes what has timed out, and sets the timer for the rest.
func (n *Interface) expireRoutes(now time.Time) {
	n.removeRoutes("its lifetime ended (RFC 4861 §6.3.5)", func(r ipv6.Route) bool { return timers.Due(r.Expires, now) })
	var next time.Time
	for r := range n.routing.table.All() {
		next = timers.Earliest(next, r.Expires)
	}
	n.routing.routerPrefixes = slices.DeleteFunc(n.routing.routerPrefixes, func(a routerPrefix) bool {
		if timers.Due(a.expires, now) {
			n.link.PathsChanged()
			return true
		}
		next = timers.Earliest(next, a.expires)
		return false
	})
	n.timers.Set(&n.routing.timer, next)
}

func (n *Interface) learnRouterPrefix(now time.Time, router netip.Addr, p prefixInfo) {
	list := n.routing.routerPrefixes
	i := slices.IndexFunc(list, func(a routerPrefix) bool { return a.router == router && a.prefix == p.prefix })
	switch {
	case i >= 0:
		list[i].expires = p.valid.until(now)
	case p.valid == 0:
	case len(list) == maxRouterPrefixes:
		n.link.Dropped(drop.RouteLimit)
	default:
		n.routing.routerPrefixes = append(list, routerPrefix{router, p.prefix, p.valid.until(now)})
		n.link.PathsChanged()
	}
}

// Advertised reports whether router advertised a prefix that holds addr.
func (n *Interface) Advertised(router, addr netip.Addr) bool {
	return slices.ContainsFunc(n.routing.routerPrefixes, func(a routerPrefix) bool {
		return a.router == router && a.prefix.Contains(addr)
	})
}
