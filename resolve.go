package sixstack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/stack"
)

// Resolver returns what the host looks names up with.
func (h *Host) Resolver() *dns.Resolver { return h.resolver }

// DNS returns the name servers and search domains in use, best first: those of the
// [Config], or else those that the network gave.
func (h *Host) DNS() (servers []netip.Addr, search []string) {
	if h.names.configured == nil { // a Host that was not opened, but put around a stack
		return h.Stack.DNS()
	}
	servers, search = h.names.DNS()
	return slices.Clone(servers), slices.Clone(search)
}

// protocol is the part of a network's name that says what kind of socket it is.
type protocol string

const (
	protocolTCP  protocol = "tcp"
	protocolUDP  protocol = "udp"
	protocolICMP protocol = "icmp"
)

// target is what the two strings of package net say.
type target struct {
	protocol protocol
	family   socket.Family
	host     string
	port     uint16
}

func parseNetwork(network string) (protocol, socket.Family, error) {
	switch strings.ToLower(network) {
	case "ip6:ipv6-icmp", "ip6:58", "ip:ipv6-icmp", "ip:58":
		return protocolICMP, socket.IPv6, nil
	}
	switch network {
	case "tcp", "udp":
		return protocol(network), socket.BothFamilies, nil
	case "tcp4", "udp4":
		return protocol(network[:3]), socket.IPv4, nil
	case "tcp6", "udp6":
		return protocol(network[:3]), socket.IPv6, nil
	}
	return "", socket.NoFamily, net.UnknownNetworkError(network)
}

func parseTarget(ctx context.Context, network, address string) (t target, err error) {
	t.protocol, t.family, err = parseNetwork(network)
	if err != nil || t.protocol == protocolICMP || address == "" {
		t.host = address
		return t, err
	}
	var service string
	if t.host, service, err = net.SplitHostPort(address); err == nil {
		t.port, err = lookupPort(ctx, string(t.protocol), service)
	}
	return t, err
}

// lookup returns at least one address of a target's host, of the families that are of use.
// hasNAT64 is called only if that depends on it.
func (h *Host) lookup(ctx context.Context, t target, hasNAT64 func() bool) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(t.host); err == nil {
		if !t.family.Has(addr) {
			return nil, fmt.Errorf("%v is not of the network's family; use %q: %w", addr, t.protocol, syscall.EAFNOSUPPORT)
		}
		return []netip.Addr{addr.WithZone(h.zoneName(addr.Zone())).Unmap()}, nil
	}
	switch {
	case t.host == "" && t.family == socket.IPv4:
		return []netip.Addr{netip.IPv4Unspecified()}, nil
	case t.host == "":
		return []netip.Addr{netip.IPv6Unspecified()}, nil
	case t.family == socket.IPv6:
		return h.resolver.LookupAddrs(ctx, t.host)
	case t.family == socket.IPv4 && !h.HasIPv4() && !hasNAT64():
		return nil, errNoIPv4(fmt.Sprintf("the network \"%s4\"", t.protocol))
	case t.family == socket.IPv4:
		return h.resolver.LookupNetIP(ctx, "ip4", t.host)
	case h.HasIPv4():
		return h.resolver.LookupNetIP(ctx, "ip", t.host)
	}
	addrs, err := h.resolver.LookupAddrs(ctx, t.host)
	if errors.Is(err, dns.ErrNoAddress) && hasNAT64() {
		return h.resolver.LookupNetIP(ctx, "ip4", t.host)
	}
	return addrs, err
}

// remotes returns at least one address to dial, in the order to try them.
func (h *Host) remotes(ctx context.Context, t target) (remotes []netip.AddrPort, err error) {
	addrs, err := h.lookup(ctx, t, func() bool { return len(h.NAT64(ctx)) > 0 })
	if err == nil {
		addrs, err = h.throughNAT64(ctx, addrs)
	}
	if err != nil {
		return nil, err
	}
	if len(addrs) > 1 {
		h.SortDestinations(addrs)
		interleave(addrs)
	}
	for _, addr := range addrs {
		switch addr { // as in package net, this host
		case netip.IPv6Unspecified():
			addr = netip.IPv6Loopback()
		case netip.IPv4Unspecified():
			addr = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		}
		remotes = append(remotes, netip.AddrPortFrom(addr, t.port))
	}
	return remotes, nil
}

// interleave lets the families take turns, so that a broken one costs one attempt
// (RFC 8305 §4).
func interleave(addrs []netip.Addr) {
	for at := 1; at < len(addrs); at++ {
		rest := addrs[at:]
		next := slices.IndexFunc(rest, func(a netip.Addr) bool { return a.Is4() != addrs[at-1].Is4() })
		if next < 0 {
			return
		}
		other := rest[next]
		copy(rest[1:], rest[:next])
		rest[0] = other
	}
}

// lookupPort knows numbers, and names such as "http". It uses no network.
func lookupPort(ctx context.Context, protocol, service string) (uint16, error) {
	port, err := (&net.Resolver{PreferGo: true}).LookupPort(ctx, protocol, service)
	return uint16(port), err
}

// zoneName accepts an interface's number, counted from 1, in place of its name.
func (h *Host) zoneName(zone string) string {
	if zone == "" || h.Interface(zone) != nil {
		return zone
	}
	if n, err := strconv.Atoi(zone); err == nil {
		if all := h.Snapshot(); n >= 1 && n <= len(all) {
			return all[n-1].Name
		}
	}
	return zone
}

// dial keeps a nil *Conn from becoming a net.Conn that is not nil.
func dial(ctx context.Context, s *stack.Stack, kind protocol, remote netip.AddrPort) (c net.Conn, err error) {
	switch kind {
	case protocolUDP:
		c, err = s.UDP().Dial(netip.AddrPort{}, remote)
	case protocolICMP:
		c, err = s.DialICMP(remote.Addr())
	default:
		c, err = s.TCP().Dial(ctx, netip.AddrPort{}, remote)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// resolverNetwork is a stack as its resolver sees it.
type resolverNetwork struct {
	stack      *stack.Stack
	random     *random.Source
	configured nameSettings
}

// nameSettings returns the name servers and search domains that replace the network's,
// each nil for none. A router's change at a reload.
type nameSettings func() (servers []netip.Addr, search []string)

func (n resolverNetwork) Random() uint64 { return n.random.Uint64() }

func (n resolverNetwork) DNS() (servers []netip.Addr, search []string) {
	servers, search = n.stack.DNS()
	ownServers, ownSearch := n.configured()
	if ownServers != nil {
		servers = ownServers
	}
	if ownSearch != nil {
		search = ownSearch
	}
	return servers, search
}

func (n resolverNetwork) Dial(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
	return dial(ctx, n.stack, protocol(network), server)
}
