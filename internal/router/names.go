package router

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/stack"
)

const ownLabel = "router"

// OwnName returns the name of a router whose hosts are in domain.
func OwnName(domain string) string { return ownLabel + "." + domain }

// Zone returns the names that the router answers for.
func (r *Engine) Zone() *dns.Zone { return r.zone }

func (r *Engine) serveNames() (err error) {
	r.zone, err = dns.NewZone(dns.ZoneConfig{Domains: []string{r.cfg.Domain}})
	if err != nil {
		return err
	}
	r.dns = dns.NewServer(dns.ServerConfig{
		Zone: r.zone, Local: r.isLocal, LocalOnly: true,
		Upstream: r.upstreamServers, Dial: r.host.Resolver.Dial, Rand: random.New(r.cfg.Seed, "dns server"),
		SystemResolver: func() *net.Resolver { return r.cfg.SystemResolver },
	})
	packets, err := r.host.Sockets.ListenPacket("udp", ":53")
	if err != nil {
		return err
	}
	listener, err := r.host.Sockets.Listen("tcp", ":53")
	if err != nil {
		return err
	}
	// These fail only with the stack, whose Err reports it.
	r.serving.Go(func() { _ = r.dns.ServeUDP(packets) })
	r.serving.Go(func() { _ = r.dns.ServeTCP(listener) })
	return nil
}

func (r *Engine) upstreamServers() []netip.Addr {
	servers, _ := r.host.Resolver.DNS()
	return servers
}

// isLocal reports whether a client is behind the router.
func (r *Engine) isLocal(a netip.Addr) bool {
	onLAN := slices.ContainsFunc(r.lans, func(i *stack.Interface) bool { return i.Name() == a.Zone() })
	return onLAN || a.IsLoopback() || r.firewall.IsInside(a)
}

// nameIn binds the router's name to its address in a subnet.
func (r *Engine) nameIn(s subnets.Subnet) dns.Binding {
	return dns.Binding{Name: OwnName(r.cfg.Domain), Addr: ownAddr(s), Owner: ownLabel, Lifetimes: s.Lifetimes}
}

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
