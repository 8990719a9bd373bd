package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/tun"
)

// routerCommand holds the flags of "sixstack router".
type routerCommand struct {
	given    configfile.Router
	lan      sixstack.LAN
	config   cli.ConfigFlags
	stateDir string
	options  tun.Options
	out      cli.Watcher

	systemResolver bool
}

func newRouterCommand() *cobra.Command {
	r := &routerCommand{}
	cmd := &cobra.Command{
		Use:   "router --wan TAP --lan TAP... | --config FILE",
		Short: "Run a home router between TAP devices",
		Long: "Run a home router. It leases a prefix on the WAN, gives each LAN a /64 of it, and serves them\n" +
			"advertisements, DHCPv6 and names. From the WAN, only answers and pings come in.",
		Example: "  sixstack router --wan tap0 --lan tap1 --open 443/tcp\n  sixstack router --lan tap0 --prefix 2001:db8::/48 --delegate 56",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			r.out.Bind(cmd)
			return r.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	r.config.Register(f, r.registerSettings)
	f.StringVar(&r.stateDir, "state-dir", "", "the `DIR` for identity, prefixes and leases (default ~/.local/state/sixstack/router)")
	cli.RegisterNoOffload(f, &r.options.NoOffload)
	r.out.Register(f)
	return cmd
}

func (r *routerCommand) registerSettings(f *pflag.FlagSet) {
	c := &r.given.Config
	f.StringVar(&r.given.WAN, "wan", "", "the `TAP` device that leads upstream")
	f.StringSliceVar(&r.given.LANs, "lan", nil, "a `TAP` device with hosts behind it; may be repeated")
	f.IntVar(&c.Client.PrefixLen, "prefix-length", 0, "the length in `BITS` to ask upstream for")
	f.Var(cli.ListFlag(&c.Prefixes, "PREFIX", configfile.ParsePrefix), "prefix", "a prefix of the router's own; may be repeated")
	f.Var(cli.ListFlag(&c.Open, "PORT[/tcp|/udp][@HOST]", configfile.ParseOpening), "open", "let this in from upstream, or all; may be repeated")
	f.StringVar(&c.Domain, "domain", "home.arpa", "the `DOMAIN` of the hosts' names")
	f.Var(cli.UnicastFlag(&c.DNS), "dns", "a name server to ask in place of upstream's; may be repeated")
	f.BoolVar(&r.systemResolver, "system-resolver", false, "ask the operating system for names, in place of upstream's name servers")
	f.Var(cli.OneFlag(&r.lan.DHCP, "stateful|stateless|off", configfile.ParseLANMode), "dhcp", "what the LANs get by DHCPv6 (default stateful)")
	f.IntVar(&r.lan.Delegate, "delegate", 0, "delegate prefixes of so many `BITS` to routers on the LANs")
}

// load returns the settings of the file or of the flags.
func (r *routerCommand) load() (s configfile.Router, err error) {
	if r.config.Path == "" {
		return r.fromFlags()
	}
	if err := r.config.Conflict(); err != nil {
		return s, err
	}
	return configfile.LoadRouter(r.config.Path)
}

func (r *routerCommand) fromFlags() (configfile.Router, error) {
	s := r.given
	if r.systemResolver {
		s.Config.SystemResolver = net.DefaultResolver
	}
	s.Config.LANs = slices.Repeat([]sixstack.LAN{r.lan}, len(s.LANs))
	devices := slices.Sorted(slices.Values(append([]string{s.WAN}, s.LANs...)))
	lacksLAN := len(s.LANs) == 0 || slices.Contains(s.LANs, "")
	lacksPrefix := s.WAN == "" && len(s.Config.Prefixes) == 0
	bits := s.Config.Client.PrefixLen
	switch {
	case lacksLAN || lacksPrefix:
		return s, cli.Usagef("name the devices, as in: sixstack router --wan tap0 --lan tap1; without a --wan, give a --prefix")
	case len(slices.Compact(devices)) != 1+len(s.LANs):
		return s, cli.Usagef("a device is named twice; give each link its own")
	case bits < 0 || bits > 64:
		return s, cli.Usagef("--prefix-length %d cannot number a link; use one such as 56", bits)
	}
	if _, problem, ok := configfile.Invalid(s.Config.Validate()); ok {
		return s, cli.Usagef("%s", problem)
	}
	return s, nil
}

func (r *routerCommand) run(ctx context.Context) (err error) {
	s, err := r.load()
	if err = cmp.Or(err, r.out.Check()); err != nil {
		return err
	}
	if r.config.CheckOnly {
		fmt.Fprintf(r.out.Stdout, "the configuration is valid: WAN %s, LAN %s\n", cmp.Or(s.WAN, "none"), strings.Join(s.LANs, " "))
		return nil
	}
	// The devices come first, so that a router that cannot start overwrites nothing.
	for n, name := range append(s.LANs, s.WAN) {
		if name == "" {
			break
		}
		device, err := tun.OpenTAP(name, r.options)
		if err != nil {
			return err
		}
		defer device.Close()
		if n < len(s.LANs) {
			s.Config.LANs[n].Device = device
		} else {
			s.Config.WAN = device
		}
	}
	dir := cmp.Or(r.stateDir, s.StateDir)
	if dir == "" { // apart from a server's leases
		if dir, err = cli.StateDir(""); err != nil {
			return err
		}
		dir = filepath.Join(dir, "router")
	}
	return r.route(ctx, s.Config, dir)
}

func (r *routerCommand) route(ctx context.Context, cfg sixstack.RouterConfig, dir string) (err error) {
	_, store, err := leases.OpenStore(dir)
	if err != nil {
		return err
	}
	defer store.Close()
	identity, err := cli.OpenClientStore(dir, "router", "identity")
	if err != nil {
		return err
	}
	defer identity.Close()
	cfg.Leases, cfg.Client.Store, cfg.StateFile = store, identity, filepath.Join(dir, "router-prefixes.json")
	stop, err := r.out.Attach(&cfg.Config, "router")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stop()) }()
	router, err := sixstack.OpenRouter(cfg)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, router.Close()) }()
	defer leases.Offer(dir, router.Leases, r.out.Stderr)()
	return r.out.Follow(ctx, router.Host)
}
