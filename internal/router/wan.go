package router

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// patience is how long the router lacks something before it warns. It covers a
// second Router Solicitation (RFC 7559 §2), and a Request for another prefix.
const patience = 5 * time.Second

// maxRemembered bounds the prefixes that count as the WAN's only because they were.
const maxRemembered = 16

func (r *Engine) upstream() stack.InterfaceState {
	if r.wan() == nil {
		return stack.InterfaceState{}
	}
	return r.wan().State()
}

func hasDefaultRoute(up stack.InterfaceState) bool {
	return up.Up && slices.ContainsFunc(up.Routes, func(r ipv6.Route) bool { return r.Prefix.Bits() == 0 && !r.Reject })
}

// linkChanged notes that the WAN, if it is that link, may lead somewhere else now.
func (r *Engine) linkChanged(name string) {
	if name == r.wanName {
		r.heardRouter = false
	}
}

// useGateway keeps the static default route on the WAN.
func (r *Engine) useGateway() {
	route := ipv6.Route{Prefix: netip.PrefixFrom(netip.IPv6Unspecified(), 0), Router: r.gateway}
	wanted := r.config().Gateway.WithZone("")
	if r.gateway.IsValid() && r.gateway != wanted {
		_ = r.wan().RemoveRoute(route) // it went with the last device, if that is new
	}
	r.gateway, route.Router = wanted, wanted
	if wanted.IsValid() {
		r.ensureRoute(r.wan(), route)
	}
}

func (r *Engine) ensureRoute(i *stack.Interface, route ipv6.Route) {
	if !slices.Contains(i.State().Routes, route) {
		r.warn(i.AddRoute(route))
	}
}

// upstreamParts returns the parts of the prefixes that belong to the WAN's link:
// those that the provider excludes (RFC 6603), and those that are in use there.
// While the WAN cannot tell, what it said before stands.
func (r *Engine) upstreamParts(prefixes []common.Prefix, up stack.InterfaceState) (parts []netip.Prefix) {
	var found []netip.Prefix
	for _, p := range prefixes {
		found = append(found, p.Excluded)
	}
	for _, route := range up.Routes {
		if route.OnLink() && !route.Reject && !route.Prefix.IsSingleIP() {
			found = append(found, route.Prefix)
		}
	}
	for _, a := range up.Addresses {
		if a.Origin == nd.SLAAC {
			found = append(found, netip.PrefixFrom(a.Addr, 64).Masked())
		}
	}
	canTell := r.heardRouter && hasDefaultRoute(up)
	if r.wan() != nil && !canTell {
		earlier := without(r.state.Upstream, found)
		found = append(found, earlier[:min(len(earlier), maxRemembered)]...)
	}
	for _, part := range found {
		// A shorter on-link prefix around ours loses to the provider's route to us.
		holds := func(p common.Prefix) bool { return p.Prefix.Overlaps(part) && p.Prefix.Bits() <= part.Bits() }
		if slices.ContainsFunc(prefixes, holds) && !slices.Contains(parts, part) {
			parts = append(parts, part)
		}
	}
	slices.SortFunc(parts, netip.Prefix.Compare)
	return parts
}

// shortage is something that the router lacks, and warns of once if that lasts.
type shortage struct {
	warnAt time.Time // zero unless a warning is still to come
	warned bool
}

// due reports whether to warn now.
func (s *shortage) due(now time.Time, lacking bool) bool {
	switch {
	case !lacking:
		*s = shortage{}
	case s.warned:
	case s.warnAt.IsZero():
		s.warnAt = now.Add(patience)
	case timers.Due(s.warnAt, now):
		*s = shortage{warned: true}
		return true
	}
	return false
}

// checkRoute warns of a provider that delegates and does not advertise.
func (r *Engine) checkRoute(now time.Time, up stack.InterfaceState) {
	if r.noRoute.due(now, lacksRoute(up)) {
		r.warn(fmt.Errorf("%s has a prefix but no default route, since no router advertises there; set gateway to the provider's router", r.wanName))
	}
}

func lacksRoute(up stack.InterfaceState) bool {
	return up.Up && len(up.DHCP.Prefixes) > 0 && !hasDefaultRoute(up)
}

// WaitReady is the host's, but if there is no way upstream, it waits until there
// is one or that has been said.
func (r *Engine) WaitReady(ctx context.Context) error {
	for {
		if err := r.host.WaitReady(ctx); err != nil {
			return err
		}
		r.mu.Lock()
		unsettled, renumbered := lacksRoute(r.upstream()) && !r.noRoute.warned, r.renumbered
		r.mu.Unlock()
		if !unsettled {
			r.events.Flush(ctx.Done())
			return nil
		}
		select {
		case <-renumbered:
		case <-r.host.Done():
		case <-ctx.Done():
			return &stack.NotReadyError{Missing: r.wanName + ": no router has advertised a default route", Err: ctx.Err()}
		}
	}
}
