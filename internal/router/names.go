package router

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/random"
)

const ownLabel = "router"

// OwnName returns the name of a router whose hosts are in domain.
func OwnName(domain string) string { return ownLabel + "." + domain }

// Zone returns the names that the router answers for.
func (r *Engine) Zone() *dns.Zone { return r.zone }

func (r *Engine) serveNames() (err error) {
	r.zone, err = dns.NewZone(dns.ZoneConfig{Domains: []string{r.config().Domain}})
	if err != nil {
		return err
	}
	r.dns = dns.NewServer(dns.ServerConfig{
		Zone: r.zone, Local: r.isLocal, LocalOnly: true,
		Upstream: r.upstreamServers, Dial: r.host.Resolver.Dial, Rand: random.New(r.config().Seed, "dns server"),
		SystemResolver: func() *net.Resolver { return r.config().SystemResolver },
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

// ConfiguredDNS returns the name servers and search domains that the current settings
// put in place of upstream's. The caller must not change them.
func (r *Engine) ConfiguredDNS() (servers []netip.Addr, search []string) {
	cfg := r.config()
	return cfg.DNS, cfg.Search
}

func (r *Engine) upstreamServers() []netip.Addr {
	servers, _ := r.host.Resolver.DNS()
	return servers
}

// isLocal reports whether a client is behind the router.
func (r *Engine) isLocal(a netip.Addr) bool {
	onLAN := slices.ContainsFunc(r.config().LANs, func(lan LAN) bool { return lan.name() == a.Zone() })
	return onLAN || a.IsLoopback() || r.firewall.IsInside(a)
}

// hostNames keeps the router's name from stored leases that have it.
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
