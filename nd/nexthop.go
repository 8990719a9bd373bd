package nd

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/rank"
	"github.com/sixstack/sixstack/ipv6"
)

const routerProbeInterval = time.Minute // RFC 4191 §3.5

// Hop is an interface's best way toward a destination.
type Hop struct {
	// Addr is the neighbor to hand the packet to.
	Addr netip.Addr

	route         ipv6.Route
	failedAt      time.Time // when the router last failed to answer; zero if it is thought reachable
	ownsSrc       bool      // the source is an address of this interface
	advertisedSrc bool      // the router advertised the source's prefix
	resolved      bool      // the router's MAC address is in the cache
}

// Rejected reports whether the best route is one that leads nowhere.
func (h Hop) Rejected() bool { return h.route.Reject }

// Compare orders hops best first, also across interfaces.
func (h Hop) Compare(o Hop) int {
	return cmp.Or(
		// Reachable routers first (RFC 4191 §3.2), and failed ones in turn (RFC 4861 §6.3.6).
		h.failedAt.Compare(o.failedAt),
		o.route.Prefix.Bits()-h.route.Prefix.Bits(),
		rank.Prefer(!h.Rejected(), !o.Rejected()),
		// Another provider would filter our source (RFC 8028 §3.2).
		rank.Prefer(h.ownsSrc, o.ownsSrc),
		rank.Prefer(h.advertisedSrc, o.advertisedSrc),
		h.route.Compare(o.route),
		rank.Prefer(h.resolved, o.resolved), // RFC 4861 §6.3.6
	)
}

// NextHop decides where a packet from src, which may be the zero Addr, to dst
// goes first (RFC 4861 §5.2). With no route, nothing is assumed on-link
// (RFC 5942 §4).
func (n *Interface) NextHop(src, dst netip.Addr) (Hop, bool) {
	direct := Hop{Addr: dst, route: ipv6.Route{Prefix: netip.PrefixFrom(dst, 128)}, ownsSrc: n.address(src) != nil}
	if dst.IsLinkLocalUnicast() || dst.IsMulticast() {
		return direct, true
	}
	if target, ok := n.routing.redirects.Get(dst); ok {
		direct.Addr = target
		return direct, true
	}
	hops := n.hops(src, dst)
	if len(hops) == 0 {
		return Hop{}, false
	}
	return slices.MinFunc(hops, Hop.Compare), true
}

// hops returns every way toward dst.
func (n *Interface) hops(src, dst netip.Addr) (hops []Hop) {
	for _, r := range n.Routes() {
		if !r.Prefix.Contains(dst) {
			continue
		}
		// A tunnel's default route is on-link too, but says nothing of the source.
		h := Hop{Addr: dst, route: r, ownsSrc: n.address(src) != nil, advertisedSrc: r.Prefix.Bits() > 0}
		if !r.OnLink() {
			nb := n.neighbors.get(r.Router)
			h.Addr = r.Router
			h.failedAt = n.routing.failed[r.Router]
			h.advertisedSrc = n.Advertised(r.Router, src)
			h.resolved = nb != nil && nb.State != Incomplete
		}
		hops = append(hops, h)
	}
	return hops
}

// ProbeBetterRouters is for when packets are about to go from src to dst. It
// probes the failed routers that would be a better way, so that we notice
// their return (RFC 4191 §3.5).
func (n *Interface) ProbeBetterRouters(now time.Time, src, dst netip.Addr) {
	if len(n.routing.failed) == 0 {
		return
	}
	chosen, _ := n.NextHop(src, dst)
	for _, h := range n.hops(src, dst) {
		due := !h.failedAt.IsZero() && now.Sub(h.failedAt) >= routerProbeInterval
		h.failedAt = time.Time{}
		if due && h.Compare(chosen) < 0 && n.neighbors.get(h.Addr) == nil {
			nb := n.addNeighbor(h.Addr)
			nb.solicits = maxNeighborSolicits - 1 // a single solicitation
			n.solicitNeighbor(now, nb)
		}
	}
}

// clearRouterFailure takes a router off the list of failed ones.
func (n *Interface) clearRouterFailure(addr netip.Addr) {
	if _, failed := n.routing.failed[addr]; failed {
		delete(n.routing.failed, addr)
		n.link.PathsChanged()
	}
}

// neighborFailed steers traffic away from an unreachable neighbor.
func (n *Interface) neighborFailed(now time.Time, addr netip.Addr) {
	if n.hasRouteVia(addr) {
		n.routing.failed[addr] = now
	}
	n.forgetRedirects(func(_, hop netip.Addr) bool { return hop == addr })
}

// routerBecameHost acts on a router that says it is one no more (RFC 4861 §7.2.5).
func (n *Interface) routerBecameHost(addr netip.Addr) {
	n.forgetRedirects(func(dst, hop netip.Addr) bool { return hop == addr && dst != addr })
	n.removeRoutes("its router became a host (RFC 4861 §7.2.5)", func(r ipv6.Route) bool { return r.Learned && r.Router == addr })
}

// onRedirect follows a router's advice on a better first hop (RFC 4861 §8.3).
func (n *Interface) onRedirect(now time.Time, e envelope, m icmpv6.Message) error {
	r, err := parseRedirect(e, m)
	if err != nil {
		return err
	}
	// The redirect is addressed to the source of the packet that caused it.
	if hop, ok := n.NextHop(e.dst, r.dst); !ok || hop.Addr != e.src {
		return drop.NDWrongRouter
	}
	if evicted := n.routing.redirects.Add(r.dst, r.target); evicted {
		n.link.Dropped(drop.RedirectLimit)
	}
	if nb := n.learnNeighbor(now, r.target, r.mac); nb != nil && r.target != r.dst {
		nb.IsRouter = true
	}
	n.link.PathsChanged()
	n.link.Notify(RedirectEvent{e.src, r.dst, r.target})
	return nil
}

func (n *Interface) forgetRedirects(match func(dst, hop netip.Addr) bool) {
	for _, dst := range n.routing.redirects.Keys() {
		if hop, _ := n.routing.redirects.Peek(dst); match(dst, hop) {
			n.routing.redirects.Remove(dst)
			n.link.PathsChanged()
		}
	}
}
