package router

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

const (
	// A host may miss three advertisements before anything runs out.
	advertsPerLifetime = 4
	maxAdvertInterval  = 10 * time.Minute

	maxSearchDomains = 4

	// Leased addresses are short to type. Those below the pool are for people to assign.
	firstLeased, lastLeased = 0x1_0000, 0xffff_ffff
)

// PassedOptions lists what is passed on from upstream as it is (RFC 7084 §4.3, L-12).
func PassedOptions() []dhcpv6.Code {
	return []dhcpv6.Code{dhcpv6.CodeSIPDomains, dhcpv6.CodeSIPServers, dhcpv6.CodeSNTPServers, dhcpv6.CodeNTPServer}
}

// advertisement returns what the nth LAN is told by Router Advertisement.
func (r *Engine) advertisement(n int, up stack.InterfaceState) nd.Advertisement {
	lan, life := r.cfg.LANs[n], r.cfg.Lifetimes
	a := nd.Advertisement{
		Other: lan.DHCP != stack.DHCPOff, NotDefault: !r.isGateway(up), RouterLifetime: life.Preferred,
		MaxInterval: min(life.Preferred/advertsPerLifetime, maxAdvertInterval), DNSLifetime: nd.Lifetime{For: life.Valid},
	}
	a.DNS, a.Search = r.nameService(n)
	past := nd.Lifetime{Until: time.Unix(0, 0)}
	for _, s := range r.state.Subnets {
		if s.Link != r.lans[n].Name() {
			continue
		}
		// Never longer than we have it ourselves (RFC 9096 §3.3).
		valid, preferred := nd.Lifetime{For: life.Valid, Until: s.ValidUntil}, nd.Lifetime{For: life.Preferred, Until: s.PreferredUntil}
		if s.Stale() {
			valid, preferred = past, past
		}
		// With nothing to lease yet, hosts would only back off for nothing.
		if !s.Stale() && lan.leasesAddresses() {
			a.Managed = true
		}
		a.Prefixes = append(a.Prefixes, nd.AdvertisedPrefix{
			Prefix: s.Prefix, NoSLAAC: lan.NoSLAAC, PreferDelegation: lan.PreferDelegation, Valid: valid, Preferred: preferred,
		})
		// The other LANs stay within reach when the WAN fails (RFC 7084 §4.3, L-3).
		hasRoute := slices.ContainsFunc(a.Routes, func(r nd.AdvertisedRoute) bool { return r.Prefix == s.Parent })
		if s.Parent != s.Prefix && !hasRoute {
			a.Routes = append(a.Routes, nd.AdvertisedRoute{Prefix: s.Parent, Lifetime: valid})
		}
	}
	return a
}

// isGateway reports whether hosts can reach the world through us
// (RFC 7084 G-4, G-5, ULA-5 and L-4).
func (r *Engine) isGateway(up stack.InterfaceState) bool {
	if r.wan == nil {
		return len(r.prefixes) > 0
	}
	hasDefaultRoute := slices.ContainsFunc(up.Routes, func(r ipv6.Route) bool { return r.Prefix.Bits() == 0 && !r.Reject })
	hasGlobalPrefix := slices.ContainsFunc(r.prefixes, func(p common.Prefix) bool { return !p.Prefix.Addr().IsPrivate() })
	return up.Up && hasDefaultRoute && hasGlobalPrefix
}

// nameService names the router by its link-local address, which no renumbering
// and no outage changes.
func (r *Engine) nameService(n int) (servers []netip.Addr, search []string) {
	for _, a := range r.lans[n].State().Addresses {
		// No host hears of a tentative one, since nothing is sent before DAD ends.
		if a.Origin == nd.LinkLocal && a.State != nd.Duplicate {
			servers = append(servers, a.Addr)
		}
	}
	_, upstream := r.host.Resolver.DNS()
	search = []string{r.cfg.Domain}
	for _, domain := range upstream {
		if nd.IsSearchDomain(domain) && !slices.Contains(search, domain) && len(search) < maxSearchDomains {
			search = append(search, domain)
		}
	}
	return servers, search
}

// serverConfig returns what the LANs are told by DHCPv6.
func (r *Engine) serverConfig(plan []subnets.Subnet, upstream []common.Option) server.Config {
	cfg := server.Config{Lifetimes: r.cfg.Lifetimes, DNSUpdates: true, RapidCommit: true, MaxLeases: 65536}
	for n, lan := range r.cfg.LANs {
		if lan.DHCP == stack.DHCPOff {
			continue
		}
		network := server.Network{Link: r.lans[n].Name(), Domain: r.cfg.Domain, EverySubnet: true, Options: r.options(n, upstream)}
		for _, s := range plan {
			if s.Link == network.Link && !s.Stale() {
				r.addSubnet(&network, n, s)
			}
		}
		cfg.Links, cfg.Networks = append(cfg.Links, r.lans[n]), append(cfg.Networks, network)
	}
	return cfg
}

func (r *Engine) addSubnet(network *server.Network, n int, s subnets.Subnet) {
	lan, subnet := r.cfg.LANs[n], server.Subnet{Prefix: s.Prefix, Until: s.Lifetimes, StaticOnly: true}
	if lan.leasesAddresses() {
		subnet.StaticOnly, subnet.Pools = false, []server.Range{{First: s.Addr(firstLeased), Last: s.Addr(lastLeased)}}
	}
	network.Subnets = append(network.Subnets, subnet)
	pool, ok := subnets.Pool(s.Parent, n, len(r.lans))
	if ok && pool.Bits() <= lan.Delegate {
		network.Delegations = append(network.Delegations, server.Delegation{Prefix: pool, Bits: lan.Delegate, Until: s.Lifetimes})
	}
}

func (r *Engine) options(n int, upstream []common.Option) dhcpv6.Options {
	servers, search := r.nameService(n)
	options := dhcpv6.Options{dhcpv6.DomainSearch(search)}
	if len(servers) > 0 {
		options = append(options, dhcpv6.DNSServers(servers))
	}
	for _, o := range dhcpv6.FromConfig(common.Config{Options: upstream}) {
		if slices.Contains(PassedOptions(), o.Code()) {
			options = append(options, o)
		}
	}
	return options
}
