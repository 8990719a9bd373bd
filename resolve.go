package sixstack

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"syscall"

	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/stack"
)

// Resolver returns what the host looks names up with.
func (h *Host) Resolver() *dns.Resolver { return h.resolver }

// resolve reads the strings that package net takes. It returns "tcp" or "udp",
// and at least one address, best first.
func (h *Host) resolve(ctx context.Context, network, address string) (protocol string, all []netip.AddrPort, err error) {
	switch protocol = strings.TrimSuffix(network, "6"); {
	case network == "tcp4" || network == "udp4":
		return "", nil, fmt.Errorf("this stack speaks only IPv6; use %q: %w", network[:3], syscall.EAFNOSUPPORT)
	case protocol != "tcp" && protocol != "udp":
		return "", nil, net.UnknownNetworkError(network)
	case address == "":
		address = ":0"
	}
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return "", nil, err
	}
	port, err := lookupPort(ctx, protocol, service)
	if err != nil {
		return "", nil, err
	}
	addrs := []netip.Addr{netip.IPv6Unspecified()}
	if host != "" {
		if addrs, err = h.resolver.LookupAddrs(ctx, host); err != nil {
			return "", nil, err
		}
	}
	if len(addrs) > 1 {
		h.SortDestinations(addrs)
	}
	for _, addr := range addrs {
		all = append(all, netip.AddrPortFrom(addr.WithZone(h.zoneName(addr.Zone())), port))
	}
	return protocol, all, nil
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
func dial(ctx context.Context, s *stack.Stack, protocol string, remote netip.AddrPort) (c net.Conn, err error) {
	if protocol == "udp" {
		c, err = s.UDP().Dial(netip.AddrPort{}, remote)
	} else {
		c, err = s.TCP().Dial(ctx, netip.AddrPort{}, remote)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// resolverNetwork is a stack as its resolver sees it.
type resolverNetwork struct {
	stack  *stack.Stack
	random *random.Source
	// These replace what the network says, if set.
	servers []netip.Addr
	search  []string
}

func (n resolverNetwork) Random() uint64 { return n.random.Uint64() }

func (n resolverNetwork) DNS() (servers []netip.Addr, search []string) {
	servers, search = n.stack.DNS()
	if n.servers != nil {
		servers = n.servers
	}
	if n.search != nil {
		search = n.search
	}
	return servers, search
}

func (n resolverNetwork) Dial(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
	return dial(ctx, n.stack, network, server)
}
