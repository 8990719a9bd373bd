package router

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/rank"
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
	ethernetMTU      = 1500

	// Leased addresses are short to type. Those below the pool are for people to assign.
	firstLeased, lastLeased = 0x1_0000, 0xffff_ffff
)

// PassedOptions lists what is passed on from upstream as it is (RFC 7084 §4.3, L-12).
func PassedOptions() []dhcpv6.Code {
	return []dhcpv6.Code{dhcpv6.CodeSIPDomains, dhcpv6.CodeSIPServers, dhcpv6.CodeSNTPServers, dhcpv6.CodeNTPServer}
}

// advertisement returns what a LAN is told by Router Advertisement.
func (r *Engine) advertisement(lan LAN, up stack.InterfaceState) nd.Advertisement {
	life := r.config().Lifetimes
	a := nd.Advertisement{
		Other: lan.DHCP != stack.DHCPOff, NotDefault: !r.isGateway(up), RouterLifetime: life.Preferred,
		MaxInterval: min(life.Preferred/advertsPerLifetime, maxAdvertInterval), DNSLifetime: nd.Lifetime{For: life.Valid},
	}
	a.MTU = r.advertisedMTU(lan, up)
	a.DNS, a.Search = r.nameService(lan)
	for _, s := range r.state.Subnets {
		if s.Link != lan.name() {
			continue
		}
		// With nothing to lease yet, hosts would only back off for nothing.
		if !s.Stale() && lan.leasesAddresses() {
			a.Managed = true
		}
		valid, preferred := r.advertisedLifetimes(s)
		a.Prefixes = append(a.Prefixes, nd.AdvertisedPrefix{
			Prefix: s.Prefix, NoSLAAC: lan.NoSLAAC, PreferDelegation: lan.PreferDelegation, Valid: valid, Preferred: preferred,
		})
	}
	if lan.Flags != nil {
		a.Managed, a.Other = lan.Flags.Managed, lan.Flags.Other
	}
	a.Routes = r.advertisedRoutes(lan)
	a.NAT64 = r.nat64.advertised(life.Valid)
	return a
}

// advertisedLifetimes are never longer than our own (RFC 9096 §3.3).
func (r *Engine) advertisedLifetimes(s subnets.Subnet) (valid, preferred nd.Lifetime) {
	if s.Stale() {
		past := nd.Lifetime{Until: time.Unix(0, 0)}
		return past, past
	}
	life := r.config().Lifetimes
	return nd.Lifetime{For: life.Valid, Until: s.ValidUntil}, nd.Lifetime{For: life.Preferred, Until: s.PreferredUntil}
}

// advertisedRoutes keep the other LANs within reach when the WAN fails (RFC 7084
// §4.3, L-3), also those that are numbered from another prefix than this one.
func (r *Engine) advertisedRoutes(lan LAN) (routes []nd.AdvertisedRoute) {
	currentFirst := slices.SortedStableFunc(slices.Values(r.state.Subnets), func(a, b subnets.Subnet) int {
		return rank.Prefer(!a.Stale(), !b.Stale())
	})
	var seen []netip.Prefix
	for _, s := range currentFirst {
		isThisLink := s.Link == lan.name() && s.Prefix == s.Parent
		if !isThisLink && !slices.Contains(seen, s.Parent) {
			valid, _ := r.advertisedLifetimes(s)
			routes = append(routes, nd.AdvertisedRoute{Prefix: s.Parent, Lifetime: valid})
		}
		seen = append(seen, s.Parent)
	}
	return routes
}

// advertisedMTU spares hosts a lost packet on each path through a narrow WAN,
// such as PPPoE. It returns zero if there has never been a need.
func (r *Engine) advertisedMTU(lan LAN, up stack.InterfaceState) int {
	own := min(lan.Device.Info().MTU, ipv6.MaxPayload)
	mtu := lan.MTU
	if mtu == 0 && r.wan() != nil && up.MTU < min(own, ethernetMTU) {
		mtu = up.MTU
	}
	if mtu != 0 {
		r.lowered[lan.name()] = true
		return min(mtu, own)
	}
	if r.lowered[lan.name()] {
		return own // hosts keep the last that they heard
	}
	return 0
}

// isGateway reports whether hosts can reach the world through us
// (RFC 7084 G-4, G-5, ULA-5 and L-4).
func (r *Engine) isGateway(up stack.InterfaceState) bool {
	if r.wan() == nil {
		return len(r.prefixes) > 0
	}
	hasGlobalPrefix := slices.ContainsFunc(r.prefixes, func(p common.Prefix) bool { return !p.Prefix.Addr().IsPrivate() })
	return hasDefaultRoute(up) && hasGlobalPrefix
}

// nameService names the router by its link-local address, which no renumbering
// and no outage changes.
func (r *Engine) nameService(lan LAN) (servers []netip.Addr, search []string) {
	for _, a := range r.links[lan.name()].State().Addresses {
		// No host hears of a tentative one, since nothing is sent before DAD ends.
		if a.Origin == nd.LinkLocal && a.State != nd.Duplicate {
			servers = append(servers, a.Addr)
		}
	}
	_, upstream := r.host.Resolver.DNS()
	search = []string{r.config().Domain}
	for _, domain := range upstream {
		if nd.IsSearchDomain(domain) && !slices.Contains(search, domain) && len(search) < maxSearchDomains {
			search = append(search, domain)
		}
	}
	return servers, search
}

// serverConfig returns what the LANs are told by DHCPv6.
func (r *Engine) serverConfig(upstream []common.Option, leased delegated) server.Config {
	own := r.config()
	cfg := server.Config{
		Lifetimes: own.Lifetimes, DNSUpdates: true, RapidCommit: true, MaxLeases: 65536,
		ReservedNames: own.reservedNames(), Policy: r.exclusionPolicy(),
	}
	for _, lan := range own.LANs {
		if lan.DHCP == stack.DHCPOff {
			continue
		}
		current := r.subnetsOf(lan.name())
		network := server.Network{
			Link: lan.name(), Domain: own.Domain, EverySubnet: true, Options: r.options(lan, upstream), Hosts: reservations(lan, current),
		}
		for _, s := range current {
			subnet := server.Subnet{Prefix: s.Prefix, Until: s.Lifetimes, StaticOnly: !lan.leasesAddresses()}
			if lan.leasesAddresses() {
				subnet.Pools = []server.Range{{First: s.Addr(firstLeased), Last: s.Addr(lastLeased)}}
			}
			network.Subnets = append(network.Subnets, subnet)
		}
		if lan.Delegate != 0 {
			r.addDelegations(&network, lan, leased)
		}
		cfg.Links, cfg.Networks = append(cfg.Links, servedLink{r.links[lan.name()]}), append(cfg.Networks, network)
	}
	r.matchByMAC(&cfg) // only a LAN that leases has such hosts, so no policy is lost
	return cfg
}

func (r *Engine) options(lan LAN, upstream []common.Option) dhcpv6.Options {
	servers, search := r.nameService(lan)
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
