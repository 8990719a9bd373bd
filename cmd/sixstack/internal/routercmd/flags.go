package routercmd

import (
	"net"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
)

// settingFlags are the flags that a file replaces.
type settingFlags struct {
	given          configfile.Router
	lan            sixstack.LAN
	dhcp           cli.DHCPFlags
	prefixes       int
	systemResolver bool
}

func (s *settingFlags) register(f *pflag.FlagSet) {
	c := &s.given.Config
	s.given.Kinds = map[string]configfile.DeviceKind{}
	f.Var(s.wanFlag("TAP", configfile.TAPDevice), "wan", "the TAP device that leads upstream, or a TUN that exists")
	f.Var(s.wanFlag("TUN", configfile.TUNDevice), "wan-tun", "or a TUN device")
	f.Var(s.wanFlag("DEV", configfile.Interface), "wan-iface", "or an Ethernet interface of the operating system")
	f.Var(s.lanFlag("TAP", configfile.TAPDevice), "lan", "a TAP device with hosts behind it; may be repeated")
	f.Var(s.lanFlag("DEV", configfile.Interface), "lan-iface", "an Ethernet interface with hosts behind it; may be repeated")
	f.Var(cli.ListFlag(&c.Prefixes, "PREFIX", configfile.ParsePrefix), "prefix", "a prefix of the router's own; may be repeated")
	f.Var(cli.ListFlag(&c.Open, "PORT[/tcp|/udp][@HOST]", configfile.ParseOpening), "open", "let this in from upstream, or all; may be repeated")
	f.StringVar(&c.Domain, "domain", "home.arpa", "the `DOMAIN` of the hosts' names")
	f.Var(cli.UnicastFlag(&c.DNS), "dns", "a name server to ask in place of upstream's; may be repeated")
	f.BoolVar(&s.systemResolver, "system-resolver", false, "ask the operating system for names, in place of upstream's name servers")
	f.Var(cli.OneFlag(&s.lan.DHCP, "stateful|stateless|off", configfile.ParseLANMode), "dhcp", "what the LANs get by DHCPv6 (default stateful)")
	f.IntVar(&s.lan.Delegate, "delegate", 0, "delegate prefixes of so many `BITS` to routers on the LANs (default 64, with a WAN)")
	f.BoolVar(&s.lan.NoDelegation, "no-delegation", false, "delegate no prefixes")
	f.Var(cli.OneFlag(&s.given.Metrics, "ADDR", configfile.ParseListenAddr), "metrics", "serve Prometheus metrics at http://ADDR/metrics")
	f.Var(cli.OneFlag(&c.Gateway, "ADDR", configfile.ParseAddr), "gateway", "the router upstream, if the provider does not advertise it")
	f.IntVar(&c.MTU, "mtu", 0, "lower the WAN's MTU to so many `BYTES`")
	f.IntVar(&s.prefixes, "prefixes", 0, "ask upstream for `N` prefixes (default: until every LAN has a /64)")
	s.registerClient(f)
}

// registerClient adds the flags of the host's client, but for those that a
// router decides itself or uses otherwise.
func (s *settingFlags) registerClient(f *pflag.FlagSet) {
	const requestPrefix = "request-prefix"
	all := pflag.NewFlagSet("", pflag.ContinueOnError)
	all.SortFlags = false
	s.dhcp.Register(all)
	_ = all.Set(requestPrefix, "true") // it was added a moment ago
	all.VisitAll(func(flag *pflag.Flag) {
		if !slices.Contains([]string{requestPrefix, "keep-lease", "dhcp", "state-dir"}, flag.Name) {
			flag.Usage = "on the WAN: " + strings.TrimPrefix(flag.Usage, "with --request-prefix, ")
			f.AddFlag(flag)
		}
	})
}

func (s *settingFlags) wanFlag(shown string, kind configfile.DeviceKind) pflag.Value {
	return cli.OneFlag(&s.given.WAN, shown, func(name string) (string, error) {
		if s.given.WAN != "" && s.given.WAN != name {
			return "", cli.Usagef("a router has one WAN, and that is %s already", s.given.WAN)
		}
		s.given.Kinds[name] = kind
		return name, nil
	})
}

// lanFlag keeps the LANs in the order of the command line, whatever their kinds.
func (s *settingFlags) lanFlag(shown string, kind configfile.DeviceKind) pflag.Value {
	return cli.OneFlag(&s.given.LANs, shown, func(list string) ([]string, error) {
		names := strings.Split(list, ",")
		for _, name := range names {
			s.given.Kinds[name] = kind
		}
		return append(s.given.LANs, names...), nil
	})
}

func (s *settingFlags) settings() (r configfile.Router, err error) {
	r = s.given
	r.Config.LANs = slices.Repeat([]sixstack.LAN{s.lan}, len(r.LANs))
	if s.systemResolver {
		r.Config.SystemResolver = net.DefaultResolver
	}
	devices := slices.Sorted(slices.Values(append([]string{r.WAN}, r.LANs...)))
	lacksLAN := len(r.LANs) == 0 || slices.Contains(r.LANs, "")
	lacksPrefix := r.WAN == "" && len(r.Config.Prefixes) == 0
	tunesWAN := r.Config.Gateway.IsValid() || r.Config.MTU != 0
	bits := s.dhcp.Client.PrefixLen
	switch {
	case lacksLAN || lacksPrefix:
		return r, cli.Usagef("name the devices, as in: sixstack router --wan tap0 --lan tap1; without a --wan, give a --prefix")
	case len(slices.Compact(devices)) != 1+len(r.LANs):
		return r, cli.Usagef("a device is named twice; give each link its own")
	case bits < 0 || bits > 64:
		return r, cli.Usagef("--prefix-length %d cannot number a link; use one such as 56", bits)
	case s.prefixes < 0:
		return r, cli.Usagef("--prefixes %d is negative; give 1 or more", s.prefixes)
	case r.WAN == "" && tunesWAN:
		return r, cli.Usagef("--gateway and --mtu are the WAN's; add a --wan")
	}
	if r.Config.Client, err = s.dhcp.Config(); err != nil {
		return r, err
	}
	r.Config.Client.Prefixes = s.prefixes
	if _, problem, ok := configfile.Invalid(r.Config.Validate()); ok {
		return r, cli.Usagef("%s", problem)
	}
	return r, nil
}
