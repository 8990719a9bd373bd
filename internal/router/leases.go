package router

import (
	"iter"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/internal/router/leasenames"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
)

// serveLeases starts from the last run's plan, so that no stored lease seems
// out of place.
func (r *Engine) serveLeases() (err error) {
	now := time.Now()
	cfg := r.serverConfig(subnets.Plan(now, nil, r.lanNames(), r.validPrefixes(now)), nil)
	if len(cfg.Links) == 0 {
		return nil
	}
	cfg.Store, cfg.OnEvent = r.cfg.Leases, r.onLease
	if r.cfg.Seed != 0 {
		cfg.Rand = random.New(r.cfg.Seed, "dhcpv6 server")
	}
	r.dhcp, err = leasenames.NewServer(cfg, r.warn, hostNames{r.zone, OwnName(r.cfg.Domain)})
	return err
}

// Leases yields what the DHCPv6 server has given out.
func (r *Engine) Leases() iter.Seq[server.Lease] {
	if r.dhcp == nil {
		return slices.Values([]server.Lease{})
	}
	return r.dhcp.Leases()
}

// announcement is what DHCPv6 clients must be told of at once if it changes.
type announcement struct {
	preferred, deprecated []netip.Prefix
	options               []dhcpv6.Options
}

// updateServer gives the server the current subnets, and sends its clients a
// Reconfigure if there is news for them.
func (r *Engine) updateServer(now time.Time, up stack.InterfaceState) {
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
	lacksAddress := func(lan *stack.Interface) bool { return lan.State().Up && len(lan.Addrs()) == 0 }
	ready := !slices.ContainsFunc(r.lans, lacksAddress)
	if ready && !reflect.DeepEqual(news, r.announced) {
		r.announced = news
		_, err := r.dhcp.Reconfigure(dhcpv6.Renew, nil)
		r.warn(err)
	}
}

func (r *Engine) onLease(e server.Event) {
	switch e.Kind {
	case server.StoreFailed, server.LinkFailed:
		r.warn(e.Err)
	case server.StoreRecovered:
	case server.EventsLost:
		r.routeDelegations()
	default:
		active := e.Kind == server.Assigned || e.Kind == server.Renewed
		r.routeDelegation(e.Lease, active)
		r.host.Publish(e.Lease.Network, r.cfg.Events.Lease(e))
	}
}

// routeDelegations makes the routes agree with all the leases.
func (r *Engine) routeDelegations() {
	for lease := range r.Leases() {
		r.routeDelegation(lease, lease.State == server.Active)
	}
}

// routeDelegation sends a delegated prefix to the router that holds it.
func (r *Engine) routeDelegation(lease server.Lease, active bool) {
	lan := r.host.Interface(lease.Network)
	if lan == nil || lease.Type != dhcpv6.IAPD {
		return
	}
	for _, route := range lan.State().Routes {
		forThisLease := route.Prefix == lease.Prefix && route.Router.IsValid()
		stillRight := active && route.Router == lease.Router.WithZone("")
		if forThisLease && !stillRight {
			_ = lan.RemoveRoute(route) // it may just have expired
		}
	}
	if active && lease.Router.IsValid() {
		r.warn(lan.AddRoute(ipv6.Route{Prefix: lease.Prefix, Router: lease.Router, Expires: lease.ValidUntil}))
	}
}
