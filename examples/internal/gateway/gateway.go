// Package gateway is a small stateful NAT64 (RFC 6146), for teaching. It stands between
// two bare devices, and turns each IPv6 packet from one into an IPv4 packet on the other:
//
//	client [2001:db8:1::7]:50000  →  [2001:db8:64::c000:250]:80
//	gateway      192.0.2.1:50000  →             192.0.2.80:80
//
// The destination needs no memory: its IPv4 address stands in the IPv6 address, behind
// the gateway's prefix (RFC 6052). The source does: all clients share one IPv4 address,
// so each of their ports is bound to a port of that address (bindings.go). A ping's
// identifier serves as its port. With the addresses replaced (translate.go), package
// xlat swaps the header (RFC 7915).
//
// # Adding it to a network
//
// scenarios.AddIPv4 gives a provider the gateway, and a web server with only IPv4
// behind it. The provider advertises the prefix, and a home router passes that on:
//
//	cfg.NAT64 = netip.MustParsePrefix("2001:db8:64::/96")
//	provider, err := sixstack.OpenRouter(cfg)
//	far, err := scenarios.AddIPv4(provider, "legacy.example.net",
//		recorder.Node("nat64"), sixstack.Config{Tracer: recorder.Node("legacy")})
//	defer far.Close()
//
// A host of ours can then dial 192.0.2.80, and any host the name.
//
// # What a real one does besides
//
// This one drops fragments and packets with extension headers, follows no TCP state,
// sends no ICMP error of its own, leaves the hop limit alone, and lets any IPv4 host
// use a binding.
package gateway

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/nat64"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// Config describes a [Gateway]. Only Tracer may be left out.
type Config struct {
	// IPv6 leads to the clients, and IPv4 to the servers. Both are bare devices without
	// offloads. IPv4's MTU is 20 bytes below IPv6's, as its header is.
	IPv6, IPv4 tun.Device
	// Prefix is routed to the gateway, and Addr is what its clients share.
	Prefix netip.Prefix
	Addr   netip.Addr
	// Tracer sees the packets on both sides, and the drops.
	Tracer stack.Tracer
}

// Gateway translates until it is closed.
type Gateway struct {
	cfg     Config
	running sync.WaitGroup

	mu         sync.Mutex
	translator translator
	drops      map[string]uint64
}

// Open starts a gateway. It closes the devices, also if Open fails.
func Open(cfg Config) (*Gateway, error) {
	g := &Gateway{cfg: cfg, translator: translator{prefix: cfg.Prefix, addr: cfg.Addr}, drops: map[string]uint64{}}
	if err := nat64.Check(cfg.Prefix); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	if !cfg.Addr.Is4() {
		return nil, errors.Join(fmt.Errorf("%v cannot be a NAT64's address; use IPv4, such as 192.0.2.1", cfg.Addr), g.Close())
	}
	g.running.Go(func() {
		g.carry(cfg.IPv6, cfg.IPv4, g.translator.toIPv4, "translating it to IPv4, from the address that all clients share (RFC 6146 §3.7)")
	})
	g.running.Go(func() {
		g.carry(cfg.IPv4, cfg.IPv6, g.translator.toIPv6, "translating it to IPv6, for the client that its port is bound to (RFC 6146 §3.7)")
	})
	return g, nil
}

// Close closes the devices, and waits until the last packet has left.
func (g *Gateway) Close() error {
	err := errors.Join(g.cfg.IPv6.Close(), g.cfg.IPv4.Close())
	g.running.Wait()
	return err
}

// Drops counts the packets that did not get through, by reason.
func (g *Gateway) Drops() map[string]uint64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	return maps.Clone(g.drops)
}

// Bindings returns those that hold now, the oldest first.
func (g *Gateway) Bindings() []Binding {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.translator.bindings.expire(time.Now())
	return slices.Clone(g.translator.bindings)
}

func (g *Gateway) carry(from, to tun.Device, translate func(time.Time, *tun.Frame) error, why string) {
	for f, err := from.Read(); err == nil; f, err = from.Read() {
		g.capture(from, stack.Captured{Data: f.Bytes()})
		g.mu.Lock()
		err = translate(time.Now(), f)
		g.mu.Unlock()
		if err == nil {
			g.capture(to, stack.Captured{Data: f.Bytes(), Outbound: true, Why: why})
			err = to.Write(f)
		}
		if err != nil {
			g.drop(from, err)
		}
		f.Release()
	}
}

func (g *Gateway) capture(on tun.Device, c stack.Captured) {
	if g.cfg.Tracer != nil {
		c.Time, c.Interface, c.Bare = time.Now(), on.Info().Name, true
		g.cfg.Tracer.Frame(c)
	}
}

func (g *Gateway) drop(on tun.Device, err error) {
	for errors.Unwrap(err) != nil { // a device's error has sizes in it, which would make endless reasons
		err = errors.Unwrap(err)
	}
	g.mu.Lock()
	g.drops[err.Error()]++
	g.mu.Unlock()
	if g.cfg.Tracer != nil && !errors.Is(err, errGroup) { // a router's listener reports are no news
		g.cfg.Tracer.Event(stack.Event{Time: time.Now(), Interface: on.Info().Name, Detail: dropEvent{err.Error()}})
	}
}

type dropEvent struct {
	Reason string `json:"reason"`
}

func (dropEvent) Kind() string     { return "ipv4" }
func (e dropEvent) String() string { return "the NAT64 drops a packet: " + e.Reason }
