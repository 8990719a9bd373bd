package sixstack

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/internal/router/firewall"
	"github.com/sixstack/sixstack/internal/router/leasenames"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
)

// Router is a home router (RFC 7084, RFC 9096). It leases a prefix upstream,
// gives each LAN a /64 of it, and serves the LANs advertisements, DHCPv6 and
// names. It is a [Host] too, and so can dial and listen.
type Router struct {
	*Host
	cfg      RouterConfig
	wan      *stack.Interface // nil at the top of a network
	lans     []*stack.Interface
	firewall *firewall.Firewall
	zone     *dns.Zone
	dns      *dns.Server
	serving  sync.WaitGroup

	// What renumber works on.
	mu        sync.Mutex
	closed    bool
	dhcp      *server.Server // nil if no LAN has DHCPv6
	own       []common.Prefix
	state     subnets.State
	heardWAN  bool // state.Delegated is no longer the last run's
	prefixes  []common.Prefix
	announced announcement
	timer     *time.Timer
}

// OpenRouter starts a router, and returns while it configures itself. The router
// closes the devices, also if OpenRouter fails.
func OpenRouter(cfg RouterConfig) (*Router, error) {
	r := &Router{cfg: cfg.completed(), own: unlimited(cfg.Prefixes)}
	if err := r.start(); err != nil {
		if r.Host != nil {
			err = errors.Join(err, r.Close())
		}
		for _, lan := range append(r.cfg.LANs, LAN{Device: cfg.WAN}) {
			if lan.Device != nil {
				lan.Device.Close()
			}
		}
		return nil, err
	}
	return r, nil
}

func (r *Router) start() (err error) {
	if err = r.cfg.Validate(); err != nil {
		return err
	}
	base, wan := stack.Config{Forward: true}, ""
	if r.cfg.WAN != nil {
		wan = r.cfg.WAN.Info().Name
	}
	if r.firewall = firewall.New(wan, r.isOpen); r.cfg.WAN != nil {
		base.Filter = r.firewall.Filter
	}
	if r.Host, err = newHost(r.cfg.Config, base); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Subscribe(r.onEvent)
	for _, step := range []func() error{r.loadState, r.attach, r.serveNames, r.serveLeases} {
		if err := step(); err != nil {
			r.closed = true
			return err
		}
	}
	r.renumber()
	for lease := range r.Leases() {
		r.routeDelegation(lease, lease.State == server.Active)
	}
	return nil
}

func (r *Router) isOpen(protocol ipv6.Protocol, to netip.AddrPort) bool {
	return slices.ContainsFunc(r.cfg.Open, func(o Opening) bool { return o.admits(protocol, to) })
}

func (r *Router) loadState() (err error) {
	if r.cfg.StateFile == "" {
		return nil
	}
	if r.state, err = subnets.Load(r.cfg.StateFile); errors.Is(err, subnets.ErrDamaged) {
		r.warn(err)
	} else if err != nil {
		return err
	}
	if r.cfg.WAN == nil {
		r.state.Delegated = nil // nobody routes it here any more
	}
	return r.state.Save(r.cfg.StateFile) // better to learn now that we cannot
}

func (r *Router) attach() (err error) {
	for n, lan := range r.cfg.LANs {
		if lan.Device == nil {
			return fmt.Errorf("LAN %d has no device; open one with tun.OpenTAP", n+1)
		}
		i, err := r.AddInterface(lan.Device, stack.InterfaceConfig{
			MAC: lan.MAC, EUI64: r.cfg.EUI64, DADProbes: r.cfg.DADProbes, DHCP: stack.DHCPOff,
		})
		if err != nil {
			return err
		}
		r.lans = append(r.lans, i)
	}
	if r.cfg.WAN != nil {
		link := r.cfg.link()
		link.Upstream = true
		r.wan, err = r.AddInterface(r.cfg.WAN, link)
	}
	return err
}

func (r *Router) serveNames() (err error) {
	if r.zone, err = dns.NewZone(dns.ZoneConfig{Domains: []string{r.cfg.Domain}}); err != nil {
		return err
	}
	r.dns = dns.NewServer(dns.ServerConfig{
		Zone: r.zone, Local: r.isLocal, LocalOnly: true, Dial: r.names.Dial, Rand: random.New(r.cfg.Seed, "dns server"),
		Upstream: func() []netip.Addr { servers, _ := r.names.DNS(); return servers },
	})
	packets, err := r.ListenPacket("udp", ":53")
	if err != nil {
		return err
	}
	listener, err := r.Listen("tcp", ":53")
	if err != nil {
		return err
	}
	// These fail only with the stack, which Err reports.
	r.serving.Go(func() { _ = r.dns.ServeUDP(packets) })
	r.serving.Go(func() { _ = r.dns.ServeTCP(listener) })
	return nil
}

// isLocal reports whether a client is behind the router.
func (r *Router) isLocal(a netip.Addr) bool {
	onLAN := slices.ContainsFunc(r.lans, func(i *stack.Interface) bool { return i.Name() == a.Zone() })
	return onLAN || a.IsLoopback() || r.firewall.IsInside(a)
}

// serveLeases starts from the last run's plan, so that no stored lease seems
// out of place.
func (r *Router) serveLeases() (err error) {
	now := time.Now()
	cfg := r.serverConfig(subnets.Plan(now, nil, r.lanNames(), r.validPrefixes(now)), nil)
	if len(cfg.Links) == 0 {
		return nil
	}
	cfg.Store, cfg.OnEvent = r.cfg.Leases, r.onLease
	if r.cfg.Seed != 0 {
		cfg.Rand = random.New(r.cfg.Seed, "dhcpv6 server")
	}
	r.dhcp, err = leasenames.NewServer(cfg, r.warn, hostNames{r.zone, r.ownName()})
	return err
}

func (r *Router) ownName() string { return routerName + "." + r.cfg.Domain }

// hostNames keeps the router's name from hosts, also while it has no address.
type hostNames struct {
	*dns.Zone
	reserved string
}

func (z hostNames) Add(b dns.Binding) error {
	if strings.EqualFold(strings.TrimSuffix(b.Name, "."), z.reserved) {
		return fmt.Errorf("name %q for %v: it is the router's own; give the host another", z.reserved, b.Addr)
	}
	return z.Zone.Add(b)
}

// SetPrefixes replaces the router's own prefixes. To renumber gently, list the
// old one beside the new, with lifetimes that end. Hosts hear of it by
// advertisement, and clients by Reconfigure.
func (r *Router) SetPrefixes(prefixes ...common.Prefix) error {
	if err := checkPrefixes(bare(prefixes)); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.own = slices.Clone(prefixes)
	r.renumber()
	return nil
}

// Prefixes returns the prefixes that the router numbers its links from now.
func (r *Router) Prefixes() []common.Prefix {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.prefixes)
}

// Leases yields what the router's DHCPv6 server has given out.
func (r *Router) Leases() iter.Seq[server.Lease] {
	if r.dhcp == nil {
		return slices.Values([]server.Lease{})
	}
	return r.dhcp.Leases()
}

// Zone returns the names that the router answers for. A program may add its own.
func (r *Router) Zone() *dns.Zone { return r.zone }

// Counters adds the flows that the firewall had no room for to the stack's.
func (r *Router) Counters() stack.Counters {
	c := r.Host.Counters()
	if evicted := r.firewall.Evicted(); evicted > 0 {
		c.Drops["filter.flow_limit"] = evicted
	}
	return c
}

// Close tells the LANs that the router is leaving, and closes it as a host. It
// keeps its delegated prefix, for the next run.
func (r *Router) Close() (err error) {
	r.mu.Lock()
	r.closed = true
	if r.timer != nil {
		r.timer.Stop()
	}
	r.mu.Unlock()
	if r.dhcp != nil {
		err = r.dhcp.Close()
	}
	if r.dns != nil {
		err = errors.Join(err, r.dns.Close())
	}
	err = errors.Join(err, r.Host.Close())
	r.serving.Wait()
	return err
}
