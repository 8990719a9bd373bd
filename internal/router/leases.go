package router

import (
	"iter"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/internal/router/leasenames"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/stack"
)

// serveLeases starts from the last run's plan, so that no stored lease seems
// out of place. The first renumber then does all that the plan calls for.
func (r *Engine) serveLeases() error {
	last, now := r.state.Subnets, time.Now()
	r.prefixes = r.validPrefixes(now)
	r.state.Subnets = r.plan(now, nil)
	defer func() { r.state.Subnets = last }()
	return r.serve(r.serverConfig(nil, nil))
}

// serve gives the DHCPv6 server its settings, and starts it if need be.
func (r *Engine) serve(cfg server.Config) error {
	r.served = cfg
	if dhcp := r.dhcp.Load(); dhcp != nil {
		return dhcp.Update(cfg)
	}
	if len(cfg.Links) == 0 {
		return nil
	}
	own := r.config()
	cfg.Store, cfg.OnEvent, cfg.OnWarning = own.Leases, r.onLease, r.warn
	if own.Seed != 0 {
		cfg.Rand = random.New(own.Seed, "dhcpv6 server")
	}
	dhcp, err := leasenames.NewServer(cfg, r.warn, hostNames{r.zone, OwnName(own.Domain)})
	if err == nil {
		r.dhcp.Store(dhcp)
	}
	return err
}

// Leases yields what the DHCPv6 server has given out.
func (r *Engine) Leases() iter.Seq[server.Lease] {
	if dhcp := r.dhcp.Load(); dhcp != nil {
		return dhcp.Leases()
	}
	return slices.Values([]server.Lease{})
}

// Server returns the DHCPv6 server, or nil if none has been needed.
func (r *Engine) Server() *server.Server { return r.dhcp.Load() }

// ServerCounters returns those of the DHCPv6 server and of the name server.
func (r *Engine) ServerCounters() (leases server.Counters, names dns.ServerCounters) {
	if dhcp := r.dhcp.Load(); dhcp != nil {
		leases = dhcp.Counters()
	}
	return leases, r.dns.Counters()
}

// announcement is what DHCPv6 clients must be told of at once if it changes.
type announcement struct {
	preferred, deprecated []netip.Prefix
	upstream, subnets     []netip.Prefix
	options               []dhcpv6.Options
	lifetimes             server.Lifetimes
	lans                  []LAN // without their devices and flags
}

// updateServer gives the server the current subnets, and sends its clients a
// Reconfigure if there is news for them.
func (r *Engine) updateServer(now time.Time, up stack.InterfaceState, leased delegated) {
	cfg := r.serverConfig(up.DHCP.Options, leased)
	r.warn(r.serve(cfg))
	dhcp := r.dhcp.Load()
	if dhcp == nil {
		return
	}
	news, ready := announcement{upstream: r.state.Upstream, lifetimes: cfg.Lifetimes}, true
	for _, lan := range r.config().LANs {
		// Without a link-local address to send from, it waits (RFC 9096 §3.5).
		i := r.links[lan.name()]
		if i.State().Up && len(i.Addrs()) == 0 {
			ready = false
		}
		for _, s := range r.subnetsOf(lan.name()) {
			news.subnets = append(news.subnets, s.Prefix)
		}
		lan.Device, lan.Flags = nil, nil
		news.lans = append(news.lans, lan)
	}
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
	if ready && !reflect.DeepEqual(news, r.announced) {
		r.announced = news
		_, err := dhcp.Reconfigure(dhcpv6.Renew, nil)
		r.warn(err)
	}
}

func (r *Engine) onLease(e server.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch e.Kind {
	case server.StoreFailed, server.LinkFailed:
		r.warn(e.Err)
	case server.StoreRecovered:
	case server.EventsLost:
		r.routeDelegations()
	default:
		active := e.Kind == server.Assigned || e.Kind == server.Renewed
		r.routeDelegation(e.Lease, active)
		r.publish(e.Lease.Network, r.config().Events.Lease(e))
	}
}
