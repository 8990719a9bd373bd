package router

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/router/firewall"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
)

// Engine makes a router of a host.
type Engine struct {
	cfg      Config
	host     Host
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

// New returns an engine that waits for [Engine.Start]. The two are apart because
// the host's stack needs the engine's firewall from its first packet on.
func New(cfg Config) *Engine {
	r := &Engine{cfg: cfg, own: unlimited(cfg.Prefixes)}
	wan := ""
	if cfg.WAN != nil {
		wan = cfg.WAN.Info().Name
	}
	r.firewall = firewall.New(wan, r.isOpen)
	return r
}

func (r *Engine) isOpen(protocol ipv6.Protocol, to netip.AddrPort) bool {
	return slices.ContainsFunc(r.cfg.Open, func(o Opening) bool { return o.admits(protocol, to) })
}

// StackConfig returns what the host's stack must be made with.
func (r *Engine) StackConfig() stack.Config {
	cfg := stack.Config{Forward: true}
	if r.cfg.WAN != nil {
		cfg.Filter = r.firewall.Filter
	}
	return cfg
}

// Start gives the host its links, and serves them. [Engine.Close] must follow,
// also if Start fails.
func (r *Engine) Start(host Host) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.host = host
	host.Subscribe(r.onEvent)
	for _, step := range []func() error{r.loadState, r.attach, r.serveNames, r.serveLeases} {
		if err := step(); err != nil {
			r.closed = true
			return err
		}
	}
	r.renumber()
	r.routeDelegations()
	return nil
}

func (r *Engine) loadState() (err error) {
	if r.cfg.StateFile == "" {
		return nil
	}
	r.state, err = subnets.Load(r.cfg.StateFile)
	if errors.Is(err, subnets.ErrDamaged) {
		r.warn(err)
	} else if err != nil {
		return err
	}
	if r.cfg.WAN == nil {
		r.state.Delegated = nil // nobody routes it here any more
	}
	return r.state.Save(r.cfg.StateFile) // better to learn now that we cannot
}

func (r *Engine) attach() (err error) {
	for n, lan := range r.cfg.LANs {
		if lan.Device == nil {
			return fmt.Errorf("LAN %d has no device; open one with tun.OpenTAP", n+1)
		}
		i, err := r.host.AddInterface(lan.Device, stack.InterfaceConfig{
			MAC: lan.MAC, EUI64: r.cfg.Link.EUI64, DADProbes: r.cfg.Link.DADProbes, DHCP: stack.DHCPOff,
		})
		if err != nil {
			return err
		}
		r.lans = append(r.lans, i)
	}
	if r.cfg.WAN != nil {
		link := r.cfg.Link
		link.Upstream = true
		r.wan, err = r.host.AddInterface(r.cfg.WAN, link)
	}
	return err
}

// warn publishes err, if there is one. The router goes on.
func (r *Engine) warn(err error) {
	if err != nil {
		r.host.Publish("", r.cfg.Events.Warning(err))
	}
}

// SetPrefixes replaces the router's own prefixes.
func (r *Engine) SetPrefixes(prefixes []common.Prefix) error {
	if err := CheckPrefixes(bare(prefixes)); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.own = slices.Clone(prefixes)
	r.renumber()
	return nil
}

// Prefixes returns the prefixes that the links are numbered from now.
func (r *Engine) Prefixes() []common.Prefix {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.prefixes)
}

// Counters adds the flows that the firewall had no room for to the stack's.
func (r *Engine) Counters() stack.Counters {
	c := r.host.Counters()
	evicted := r.firewall.Evicted()
	if evicted > 0 {
		c.Drops["filter.flow_limit"] = evicted
	}
	return c
}

// Close ends the servers, and then the host.
func (r *Engine) Close() (err error) {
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
	err = errors.Join(err, r.host.Close())
	r.serving.Wait()
	return err
}
