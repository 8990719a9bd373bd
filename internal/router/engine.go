package router

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/router/firewall"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/internal/serial"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
)

const (
	maxQueuedEvents = 1024
	flushWait       = time.Second
)

// Engine makes a router of a host.
type Engine struct {
	host      Host
	wanName   string // empty at the top of a network
	firewall  *firewall.Firewall
	zone      *dns.Zone
	dns       *dns.Server
	serving   sync.WaitGroup
	reloading chan struct{} // holds a value during a Reload

	// Events wait here, so that no tracer runs under the lock.
	events     *serial.Queue[stack.Event]
	lostEvents atomic.Uint64

	// These are written under the lock, and read by the packet path without it.
	cfg  atomic.Pointer[Config]
	dhcp atomic.Pointer[server.Server] // nil until a LAN has DHCPv6

	// What renumber works on.
	mu          sync.Mutex
	closed      bool
	links       map[string]*stack.Interface
	own         []common.Prefix
	state       subnets.State
	heardWAN    bool      // state.Delegated is no longer from an earlier run or interface
	wanAdded    time.Time // events from before are an earlier interface's
	heardRouter bool      // on the WAN, since it last came up
	timer       *time.Timer
	renumbered  chan struct{} // closed and replaced each time

	// What renumber last put in place.
	prefixes           []common.Prefix
	inside             []netip.Prefix // the prefixes, less what belongs to the WAN's link
	gateway            netip.Addr
	wanMTU             int
	lowered            map[string]bool // the LANs that have been told of a smaller MTU
	nat64              nat64Prefixes
	names              []dns.Binding
	served             server.Config
	announced          announcement
	noRoute, noSubnets shortage
}

// New returns an engine that waits for [Engine.Start]. The two are apart because
// the host's stack needs the engine's firewall from its first packet on.
func New(cfg Config) *Engine {
	r := &Engine{
		wanName: cfg.wanName(), own: unlimited(cfg.Prefixes), links: map[string]*stack.Interface{}, lowered: map[string]bool{},
		reloading: make(chan struct{}, 1), renumbered: make(chan struct{}),
	}
	r.cfg.Store(&cfg)
	r.firewall = firewall.New(r.wanName, r.isOpen)
	r.events = serial.New(maxQueuedEvents, func(e stack.Event) { r.host.Publish(e.Interface, e.Detail) })
	return r
}

// config returns the current settings, which nobody changes.
func (r *Engine) config() *Config { return r.cfg.Load() }

func (r *Engine) isOpen(protocol ipv6.Protocol, to netip.AddrPort) bool {
	return slices.ContainsFunc(r.config().Open, func(o Opening) bool { return o.admits(protocol, to) })
}

// StackConfig returns what the host's stack must be made with.
func (r *Engine) StackConfig() stack.Config {
	cfg := stack.Config{Forward: true}
	if r.wanName != "" {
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
	for _, step := range []func() error{r.config().CheckDevices, r.loadState, r.attachAll, r.serveNames, r.serveLeases} {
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
	if r.config().StateFile == "" {
		return nil
	}
	r.state, err = subnets.Load(r.config().StateFile)
	if errors.Is(err, subnets.ErrDamaged) {
		r.warn(err)
	} else if err != nil {
		return err
	}
	if r.wanName == "" {
		r.state.Delegated = nil // nobody routes it here any more
	}
	return r.state.Save(r.config().StateFile) // better to learn now that we cannot
}

func (r *Engine) attachAll() error {
	for _, l := range r.config().links() {
		if err := r.attach(l); err != nil {
			return err
		}
	}
	return nil
}

func (r *Engine) publish(link string, d stack.Detail) {
	if !r.events.Push(stack.Event{Interface: link, Detail: d}) {
		r.lostEvents.Add(1)
	}
}

// warn publishes err, if there is one. The router goes on.
func (r *Engine) warn(err error) {
	if err != nil {
		r.publish("", r.config().Events.Warning(err))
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
	if lost := r.lostEvents.Load(); lost > 0 {
		c.Drops[drop.EventQueue.Name()] += lost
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
	if dhcp := r.dhcp.Load(); dhcp != nil {
		err = dhcp.Close()
	}
	if r.dns != nil {
		err = errors.Join(err, r.dns.Close())
	}
	ctx, cancel := context.WithTimeout(context.Background(), flushWait)
	defer cancel()
	r.events.Flush(ctx.Done())
	err = errors.Join(err, r.host.Close())
	r.serving.Wait()
	return err
}
