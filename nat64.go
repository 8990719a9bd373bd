package sixstack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/nat64"
)

// NAT64 returns the prefixes through which the host reaches IPv4 servers, or none. They
// come from the first of these that has any: [Config.NAT64], routers' advertisements
// (RFC 8781), and the network's name servers (RFC 7050), which it may have to ask.
func (h *Host) NAT64(ctx context.Context) (prefixes []netip.Prefix) {
	if configured := h.nat64(); configured.IsValid() {
		return []netip.Prefix{configured}
	}
	for _, state := range h.Snapshot() {
		for _, p := range state.NAT64 {
			if state.Up && nat64.Check(p) == nil {
				prefixes = append(prefixes, p)
			}
		}
	}
	if len(prefixes) > 0 {
		return prefixes
	}
	return h.discovery.prefixes(ctx)
}

// throughNAT64 replaces IPv4 addresses by IPv6 addresses that lead to them, unless
// the host has IPv4 itself, or no NAT64 could lead there.
func (h *Host) throughNAT64(ctx context.Context, addrs []netip.Addr) ([]netip.Addr, error) {
	if h.HasIPv4() || !addrs[0].Is4() || !slices.ContainsFunc(addrs, netip.Addr.IsGlobalUnicast) {
		return addrs, nil
	}
	prefixes := h.NAT64(ctx)
	var embedded []netip.Addr
	for _, server := range addrs {
		for _, prefix := range prefixes {
			if addr, ok := nat64.Embed(prefix, server); ok {
				embedded = append(embedded, addr)
			}
		}
	}
	switch {
	case len(embedded) > 0:
		return embedded, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case len(prefixes) > 0:
		return nil, fmt.Errorf("the NAT64 at %v does not lead to %v, which is not a global address: %w", prefixes[0], addrs[0], syscall.ENETUNREACH)
	}
	return nil, errNoIPv4(addrs[0].String())
}

func errNoIPv4(what string) error {
	return fmt.Errorf("%s needs IPv4, but this host speaks only IPv6, and knows of no NAT64: %w", what, syscall.EAFNOSUPPORT)
}

// Ping is [stack.Stack.Ping], which also reaches an IPv4 address through NAT64.
func (h *Host) Ping(ctx context.Context, dst netip.Addr, data []byte) (time.Duration, error) {
	addrs, err := h.throughNAT64(ctx, []netip.Addr{dst.Unmap()})
	if err != nil {
		return 0, &net.OpError{Op: "ping", Net: "ip4", Addr: &net.IPAddr{IP: dst.AsSlice()}, Err: err}
	}
	return h.Stack.Ping(ctx, addrs[0], data)
}

// discoveryPause is how long name servers that did not answer are left alone, so that
// not every dial waits for them.
const discoveryPause = 30 * time.Second

// discovery asks name servers for NAT64 prefixes (RFC 7050 §3). While they fail, their
// last answer stands.
type discovery struct {
	network  discoveryNetwork
	resolver *dns.Resolver

	mu          sync.Mutex
	servers     []netip.Addr // whom the rest is about
	last        []netip.Prefix
	pausedUntil time.Time
}

func newDiscovery(names resolverNetwork) *discovery {
	network := discoveryNetwork{names}
	return &discovery{network: network, resolver: dns.NewResolver(network)}
}

func (d *discovery) prefixes(ctx context.Context) []netip.Prefix {
	servers, _ := d.network.DNS()
	d.mu.Lock()
	if !slices.Equal(servers, d.servers) {
		d.servers, d.last, d.pausedUntil = servers, nil, time.Time{}
	}
	last, paused := slices.Clone(d.last), time.Now().Before(d.pausedUntil)
	d.mu.Unlock()
	if paused {
		return last
	}

	answers, err := d.resolver.LookupAddrs(ctx, nat64.DiscoveryName)
	failure, failed := errors.AsType[*net.DNSError](err)
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case !slices.Equal(servers, d.servers): // the host has moved meanwhile
	case !failed || failure.IsNotFound:
		d.last = nat64.Discover(answers)
	case failure.IsTimeout && ctx.Err() == nil:
		d.pausedUntil = time.Now().Add(discoveryPause)
	}
	return slices.Clone(d.last)
}

// discoveryNetwork prefers the network's name servers to the program's, since only
// they know its NAT64 (RFC 8880 §7.1).
type discoveryNetwork struct{ resolverNetwork }

func (n discoveryNetwork) DNS() (servers []netip.Addr, search []string) {
	if servers, _ = n.stack.DNS(); len(servers) > 0 {
		return servers, nil
	}
	servers, _ = n.configured()
	return servers, nil
}
