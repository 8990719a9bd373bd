package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/tun"
)

// routerCommand holds the flags of "sixstack router".
type routerCommand struct {
	given      configfile.Router
	lan        sixstack.LAN
	inFile     *pflag.FlagSet // the flags that a file replaces
	configPath string
	stateDir   string
	check      bool
	options    tun.Options
	out        watcher
}

func newRouterCommand() *cobra.Command {
	r := &routerCommand{inFile: pflag.NewFlagSet("", pflag.ContinueOnError)}
	cmd := &cobra.Command{
		Use:   "router --wan TAP --lan TAP... | --config FILE",
		Short: "Run a home router between TAP devices",
		Long: "Run a home router. It leases a prefix on the WAN, gives each LAN a /64 of it, and serves them\n" +
			"advertisements, DHCPv6 and names. From the WAN, only answers and pings come in.",
		Example: "  sixstack router --wan tap0 --lan tap1 --open 443/tcp\n  sixstack router --lan tap0 --prefix 2001:db8::/48 --delegate 56",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			r.out.stdout, r.out.stderr = cmd.OutOrStdout(), cmd.ErrOrStderr()
			return r.run(cmd.Context())
		},
	}
	f, c := r.inFile, &r.given.Config
	f.SortFlags = false
	f.StringVar(&r.given.WAN, "wan", "", "the `TAP` device that leads upstream")
	f.StringSliceVar(&r.given.LANs, "lan", nil, "a `TAP` device with hosts behind it; may be repeated")
	f.IntVar(&c.Client.PrefixLen, "prefix-length", 0, "the length in `BITS` to ask upstream for")
	f.Var(listFlag(&c.Prefixes, "PREFIX", configfile.ParsePrefix), "prefix", "a prefix of the router's own; may be repeated")
	f.Var(listFlag(&c.Open, "PORT[/tcp|/udp][@HOST]", configfile.ParseOpening), "open", "let this in from upstream, or all; may be repeated")
	f.StringVar(&c.Domain, "domain", "home.arpa", "the `DOMAIN` of the hosts' names")
	f.Var(unicastFlag(&c.DNS), "dns", "a name server to ask in place of upstream's; may be repeated")
	f.Var(oneFlag(&r.lan.DHCP, "stateful|stateless|off", configfile.ParseLANMode), "dhcp", "what the LANs get by DHCPv6 (default stateful)")
	f.IntVar(&r.lan.Delegate, "delegate", 0, "delegate prefixes of so many `BITS` to routers on the LANs")
	f = cmd.Flags()
	f.SortFlags = false
	f.AddFlagSet(r.inFile)
	f.StringVar(&r.configPath, "config", "", "a TOML `FILE` to use in place of the flags above")
	f.BoolVar(&r.check, "check", false, "only check the configuration")
	f.StringVar(&r.stateDir, "state-dir", "", "the `DIR` for identity, prefixes and leases (default ~/.local/state/sixstack/router)")
	f.BoolVar(&r.options.NoOffload, "no-offload", false, "do checksums and segmentation in software")
	r.out.register(f)
	return cmd
}

// load returns the settings of the file or of the flags.
func (r *routerCommand) load() (s configfile.Router, err error) {
	if r.configPath == "" {
		return r.fromFlags()
	}
	r.inFile.VisitAll(func(f *pflag.Flag) {
		if f.Changed {
			err = usagef("--%s cannot be used with --config; put it in the file", f.Name)
		}
	})
	if err != nil {
		return s, err
	}
	return configfile.LoadRouter(r.configPath)
}

func (r *routerCommand) fromFlags() (configfile.Router, error) {
	s := r.given
	s.Config.LANs = slices.Repeat([]sixstack.LAN{r.lan}, len(s.LANs))
	devices := slices.Sorted(slices.Values(append([]string{s.WAN}, s.LANs...)))
	switch bits := s.Config.Client.PrefixLen; {
	case len(s.LANs) == 0 || slices.Contains(s.LANs, "") || s.WAN == "" && len(s.Config.Prefixes) == 0:
		return s, usagef("name the devices, as in: sixstack router --wan tap0 --lan tap1; without a --wan, give a --prefix")
	case len(slices.Compact(devices)) != 1+len(s.LANs):
		return s, usagef("a device is named twice; give each link its own")
	case bits < 0 || bits > 64:
		return s, usagef("--prefix-length %d cannot number a link; use one such as 56", bits)
	}
	if invalid, ok := errors.AsType[*sixstack.ConfigError](s.Config.Validate()); ok {
		return s, usagef("%s", invalid.Problem)
	}
	return s, nil
}

func (r *routerCommand) run(ctx context.Context) (err error) {
	s, err := r.load()
	if err = cmp.Or(err, r.out.check()); err != nil {
		return err
	}
	if r.check {
		fmt.Fprintf(r.out.stdout, "the configuration is valid: WAN %s, LAN %s\n", cmp.Or(s.WAN, "none"), strings.Join(s.LANs, " "))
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
		if dir, err = stateDir(""); err != nil {
			return err
		}
		dir = filepath.Join(dir, "router")
	}
	return r.route(ctx, s.Config, dir)
}

func (r *routerCommand) route(ctx context.Context, cfg sixstack.RouterConfig, dir string) (err error) {
	_, leases, err := openLeaseStore(dir)
	if err != nil {
		return err
	}
	defer leases.Close()
	identity, err := openClientStore(dir, "router", "identity")
	if err != nil {
		return err
	}
	defer identity.Close()
	cfg.Leases, cfg.Client.Store, cfg.StateFile = leases, identity, filepath.Join(dir, "router-prefixes.json")
	stop, err := r.out.attach(&cfg.Config, "router")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stop()) }()
	router, err := sixstack.OpenRouter(cfg)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, router.Close()) }()
	defer offerLeases(dir, router.Leases, r.out.stderr)()
	return r.out.follow(ctx, router.Host)
}
