package sixstack

import (
	"context"
	"errors"
	"iter"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/router"
	"github.com/sixstack/sixstack/stack"
)

// Router is a home router (RFC 7084, RFC 9096). It leases a prefix upstream,
// gives each LAN a /64 of it, and serves the LANs advertisements, DHCPv6 and
// names. It is a [Host] too, and so can dial and listen.
type Router struct {
	*Host
	engine  *router.Engine
	request *client.Config // what the WAN asks DHCPv6 for
}

// OpenRouter starts a router, and returns while it configures itself. The router
// closes the devices, also if OpenRouter fails.
func OpenRouter(cfg RouterConfig) (*Router, error) {
	r, err := startRouter(cfg.completed())
	if err != nil {
		for _, lan := range cfg.LANs {
			if lan.Device != nil {
				lan.Device.Close()
			}
		}
		if cfg.WAN != nil {
			cfg.WAN.Close()
		}
	}
	return r, err
}

func startRouter(cfg RouterConfig) (*Router, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	engine := router.New(cfg.engine())
	host, err := newHost(cfg.Config, engine.StackConfig(), engine.ConfiguredDNS)
	if err != nil {
		return nil, err
	}
	host.nat64 = engine.ConfiguredNAT64
	if err := engine.Start(router.Host{Stack: host.Stack, Sockets: host, Resolver: host.names}); err != nil {
		return nil, errors.Join(err, engine.Close())
	}
	return &Router{host, engine, requestOf(cfg.Client)}, nil
}

// WaitReady is the host's. But if the provider has given a prefix and no default
// route, it waits for one, or for the [WarningEvent] that comes after five seconds.
func (r *Router) WaitReady(ctx context.Context) error { return r.engine.WaitReady(ctx) }

// SetPrefixes replaces the router's own prefixes. To renumber gently, list the
// old one beside the new, with lifetimes that end. Hosts hear of it by
// advertisement, and clients by Reconfigure.
func (r *Router) SetPrefixes(prefixes ...common.Prefix) error { return r.engine.SetPrefixes(prefixes) }

// Prefixes returns the prefixes that the router numbers its links from now.
func (r *Router) Prefixes() []common.Prefix { return r.engine.Prefixes() }

// Leases yields what the router's DHCPv6 server has given out.
func (r *Router) Leases() iter.Seq[server.Lease] { return r.engine.Leases() }

// Server returns the router's DHCPv6 server, to delete, import or back up its leases.
// It is nil until a LAN is served. Updating and closing it are for the router alone.
func (r *Router) Server() *server.Server { return r.engine.Server() }

// Zone returns the names that the router answers for. A program may add its own.
func (r *Router) Zone() *dns.Zone { return r.engine.Zone() }

// Counters adds the flows that the firewall had no room for to the stack's.
func (r *Router) Counters() stack.Counters { return r.engine.Counters() }

// ServerCounters returns those of the router's DHCPv6 server and name server.
func (r *Router) ServerCounters() (server.Counters, dns.ServerCounters) {
	return r.engine.ServerCounters()
}

// Close tells the LANs that the router is leaving, and closes it as a host. It
// keeps its delegated prefix, for the next run.
func (r *Router) Close() error { return r.engine.Close() }
