package servercmd

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
)

// serverFlags describe a server for one network.
type serverFlags struct {
	set      *pflag.FlagSet
	iface    string
	tap      configfile.TAP
	prefixes []netip.Prefix
	pools    []server.Range
	dns      []netip.Addr
	search   []string
	relayed  bool
	config   server.Config
	network  server.Network
	names    configfile.Names
}

func (s *serverFlags) register(f *pflag.FlagSet) {
	s.set = f
	f.StringVar(&s.iface, "iface", "", "the operating system's interface `DEV` to serve on")
	f.StringVar(&s.tap.Name, "tap", "", "the TAP device `DEV` to serve on, with our own stack")
	f.Var(cli.ListFlag(&s.prefixes, "PREFIX", configfile.ParsePrefix), "prefix", "a subnet of the link; may be repeated")
	f.Var(cli.ListFlag(&s.pools, "FIRST-LAST", configfile.ParseRange), "pool", "addresses to lease (default: the whole prefix); may be repeated")
	f.Var(cli.ListFlag(&s.network.Delegations, "PREFIX,BITS", parseDelegation), "delegate", "delegate prefixes of length BITS out of PREFIX; may be repeated")
	f.Var(cli.ListFlag(&s.dns, "ADDR", configfile.ParseAddr), "dns", "a name server for clients; may be repeated")
	f.StringSliceVar(&s.search, "search", nil, "a `DOMAIN` for clients to search; may be repeated")
	f.Var(cli.OneFlag(&s.config.Lifetimes.Valid, "TIME", configfile.ParseDuration), "valid-lifetime", "how long a lease lasts (default 2h)")
	f.Var(cli.OneFlag(&s.config.Lifetimes.Preferred, "TIME", configfile.ParseDuration), "preferred-lifetime", "how long it is preferred (default: half of that)")
	f.Uint8Var(&s.config.Preference, "preference", 0, "this server's rank `N` among others, from 0 to 255")
	f.BoolVar(&s.config.RapidCommit, "rapid-commit", false, "lease in two messages to clients that ask")
	f.BoolVar(&s.network.Routerless, "routerless", false, "tell clients that ask that the subnet is on-link (Dibbler, non-standard)")
	f.BoolVar(&s.relayed, "relayed", false, "the subnet is behind a relay: ignore clients on DEV itself")
	f.StringVar(&s.network.Domain, "domain", "", "the `DOMAIN` that completes the names of clients")
	f.Var(cli.ListFlag(&s.names.Serve, "ADDR", configfile.ParseNameServer), "serve-dns", "answer for those names at this address of the server's; may be repeated")
	f.Var(cli.ListFlag(&s.names.Forward, "ADDR", configfile.ParseForwarder), "forward-dns", "with --serve-dns, where to pass other questions; may be repeated")
	f.Var(cli.OneFlag(&s.names.Update, "ADDR", configfile.ParseNameServer), "update-dns", "enter the names in this outside name server (RFC 2136)")
	f.Var(cli.OneFlag(&s.names.Key, "FILE", readUpdateKey), "update-key", "for --update-dns, a file that holds hmac-sha256:NAME:BASE64")
	f.StringSliceVar(&s.names.Zones, "update-zone", nil, "for --update-dns, the `ZONE` that the domain is in (default: the domain)")
	f.Var(cli.ListFlag(&s.names.ReverseZones, "PREFIX", configfile.ParsePrefix), "update-reverse", "for --update-dns, a zone for PTR records; may be repeated")
	f.BoolVar(&s.config.HonorNoDNS, "honor-no-dns", false, "confirm the D flag: a name that nobody enters in DNS (Dibbler, non-standard)")
	f.Var(cli.MACFlag(&s.tap.MAC), "mac", "with --tap, the server's Ethernet address")
	f.Var(cli.AddressFlag(&s.tap.Addresses), "addr", "with --tap, an address of the server's, for relays; may be repeated")
	f.Var(cli.UnicastFlag(&s.tap.Gateways), "gateway", "with --tap, a static default router; may be repeated")
}

func readUpdateKey(path string) (dns.Key, error) {
	text, err := cli.ReadSecret(path)
	if err != nil {
		return dns.Key{}, err
	}
	return dns.ParseKey(text)
}

func parseDelegation(text string) (d server.Delegation, err error) {
	prefix, bits, _ := strings.Cut(text, ",")
	if d.Bits, err = strconv.Atoi(strings.TrimPrefix(strings.TrimSpace(bits), "/")); err != nil {
		return d, errors.New("give a prefix, a comma and the length to delegate, such as 2001:db8:100::/40,56")
	}
	d.Prefix, err = configfile.ParsePrefix(prefix)
	return d, err
}

// file returns the configuration file that says the same as the flags.
func (s *serverFlags) file() (configfile.File, error) {
	file, n := configfile.File{Server: s.config, Names: s.names}, s.network
	offersMore := len(n.Delegations)+len(s.dns)+len(s.search) > 0
	needsPrefix := s.relayed || !offersMore
	switch {
	case (s.iface == "") == (s.tap.Name == ""):
		return file, cli.Usagef("give one of --iface, --tap and --config, as in: sixstack server --iface eth0 --prefix 2001:db8::/64")
	case len(s.prefixes) == 0 && needsPrefix:
		return file, cli.Usagef("name the subnet to lease from, as in --prefix 2001:db8::/64")
	case len(s.names.Forward) > 0 && len(s.names.Serve) == 0:
		return file, cli.Usagef("--forward-dns needs --serve-dns")
	case s.names.Update.IsValid() != s.set.Changed("update-key"), !s.names.Update.IsValid() && len(s.names.Zones)+len(s.names.ReverseZones) > 0:
		return file, cli.Usagef("to update a name server, give both --update-dns and --update-key")
	case s.names.Published() && n.Domain == "":
		return file, cli.Usagef("names need a domain, as in --domain home.arpa")
	case s.iface == "":
		file.TAPs = []configfile.TAP{s.tap}
	case s.tap.MAC != nil || len(s.tap.Addresses)+len(s.tap.Gateways) > 0:
		return file, cli.Usagef("--mac, --addr and --gateway need --tap; an --iface has the operating system's")
	default:
		file.Ifaces = []string{s.iface}
	}
	if !s.relayed {
		n.Link = cmp.Or(s.iface, s.tap.Name)
	}
	for _, prefix := range s.prefixes {
		n.Subnets = append(n.Subnets, server.Subnet{Prefix: prefix, StaticOnly: len(s.pools) > 0})
	}
	for _, pool := range s.pools {
		i := slices.IndexFunc(s.prefixes, func(p netip.Prefix) bool { return p.Contains(pool.First) })
		if i < 0 {
			return file, cli.Usagef("--pool %v-%v is in no --prefix; correct one of them", pool.First, pool.Last)
		}
		n.Subnets[i].Pools, n.Subnets[i].StaticOnly = append(n.Subnets[i].Pools, pool), false
	}
	n.Options = s.options()
	file.Server.Networks = []server.Network{n}
	if field, problem, ok := configfile.Invalid(file.Server.Validate()); ok {
		return file, cli.Usagef("%s: %s", flagBehind(field), problem)
	}
	if err := file.SettleNames(); err != nil {
		return file, cli.Usagef("%w", err)
	}
	return file, nil
}

// options sends clients to the built-in name server and the domain, unless the
// flags name others.
func (s *serverFlags) options() (opts dhcpv6.Options) {
	const dnsPort = 53
	servers, search := s.dns, s.search
	for _, at := range s.names.Serve {
		if len(s.dns) == 0 && at.Port() == dnsPort && at.Addr().Is6() && at.Addr().IsGlobalUnicast() {
			servers = append(servers, at.Addr())
		}
	}
	if len(search) == 0 && s.network.Domain != "" {
		search = []string{s.network.Domain}
	}
	if len(servers) > 0 {
		opts = append(opts, dhcpv6.DNSServers(servers))
	}
	if len(search) > 0 {
		opts = append(opts, dhcpv6.DomainSearch(search))
	}
	return opts
}

func flagBehind(field string) string {
	for _, pair := range [][2]string{
		{"Domain", "--domain"}, {"Pools", "--pool"}, {"Delegations", "--delegate"}, {"Options", "--search"}, {"Lifetimes", "--preferred-lifetime"},
	} {
		if strings.Contains(field, pair[0]) {
			return pair[1]
		}
	}
	return "--prefix"
}
