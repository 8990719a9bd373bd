// Package relaycmd is "sixstack relay".
//
// Read command.go first: it starts, reloads and stops the relay. flags.go turns flags
// into the configuration that a file would give, routes.go installs the routes to
// delegated prefixes, store.go keeps those across a restart, and output.go tells
// what happens.
package relaycmd

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/relay"
)

// command holds the flags of "sixstack relay", and what it runs.
type command struct {
	flags             relayFlags
	config            cli.ConfigFlags
	stateDir, metrics string
	list              bool
	out               cli.Printer

	started configfile.Relay
	links   *links.Set
	routes  *routes // nil without install-routes
	relay   *relay.Relay
}

// New returns the command.
func New() *cobra.Command {
	r := &command{}
	cmd := &cobra.Command{
		Use:   "relay --down DEV... --up DEV... [--server ADDR]... | --config FILE",
		Short: "Relay DHCPv6 between clients and servers on other links",
		Long: "Relay DHCPv6 from the clients on each --down link to servers that are reached through --up. Give\n" +
			"each --down link a global address: by that the servers know which subnet to lease from. SIGHUP\n" +
			"reads the file again.",
		Example: "  sixstack relay --down eth1 --down eth2 --up eth0 --server 2001:db8::547\n  sixstack relay --config relay.toml --check",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if r.list {
				return r.listRoutes(cmd.OutOrStdout())
			}
			r.out.Bind(cmd)
			return r.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	r.config.Register(f, r.flags.register)
	f.StringVar(&r.stateDir, "state-dir", "", "the `DIR` for delegated prefixes, and for the identity of TAPs (default ~/.local/state/sixstack)")
	f.Var(cli.OneFlag(&r.metrics, "ADDR", configfile.ParseListenAddr), "metrics", "serve Prometheus metrics at http://ADDR/metrics")
	f.BoolVar(&r.list, "list-routes", false, "print the delegated prefixes in the state directory, and exit")
	r.out.Register(f, "print each message, and why any was dropped")
	return cmd
}

// load returns the settings of the file or of the flags.
func (r *command) load() (file configfile.Relay, err error) {
	if r.config.Path == "" {
		file, err = r.flags.file()
	} else if err = r.config.Conflict(); err == nil {
		file, err = configfile.LoadRelay(r.config.Path)
	}
	if r.stateDir != "" {
		file.StateDir = r.stateDir
	}
	if r.metrics != "" {
		file.Metrics = r.metrics
	}
	return file, err
}

func (r *command) run(ctx context.Context) (err error) {
	if r.started, err = r.load(); err != nil {
		return err
	}
	if r.config.CheckOnly {
		fmt.Fprintln(r.out.Stdout, "the configuration is valid: it would relay", summarize(r.started))
		return nil
	}
	reloads, stopReloads := cli.Reloads()
	defer stopReloads()
	r.links = links.NewSet(r.started.StateDir, "relay")
	r.links.OnChange = func(iface, kind, message string) { r.out.Note(iface, kind, "%s", message) }
	defer r.links.Close()
	if r.started.Config.Delegations != nil {
		if r.routes, err = openRoutes(r.started, r.links, &r.out); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, r.routes.close()) }()
	}
	config, err := r.open(ctx, r.started)
	if err != nil {
		return err
	}
	if r.relay, err = relay.New(config); err != nil {
		return err
	}
	defer r.relay.Close()
	if r.routes != nil {
		r.routes.start(r.relay)
	}
	stopMetrics, err := r.out.ServeMetrics("relay", r.started.Metrics, r.collect)
	if err != nil {
		return err
	}
	defer stopMetrics()
	r.out.Note("relay", "ready", "ready to relay %s", summarize(r.started))
	cli.NotifyReady()
	err = r.stay(ctx, reloads)
	counts := r.relay.Counters()
	r.out.Note("relay", "stop", "forwarded %d messages and returned %d", counts.Forwarded, counts.Returned)
	return err
}

// devices lists each device once, downstream first.
func devices(file configfile.Relay) (names []string) {
	for _, d := range file.Config.Down {
		names = append(names, d.Link.Name())
	}
	for _, link := range file.Up() {
		if !slices.Contains(names, link.Name()) {
			names = append(names, link.Name())
		}
	}
	return names
}

// open returns the relay's settings with real links in them.
func (r *command) open(ctx context.Context, file configfile.Relay) (relay.Config, error) {
	opened, err := r.links.Open(ctx, slices.DeleteFunc(devices(file), file.IsTAP), file.TAPs)
	if err != nil {
		return relay.Config{}, err
	}
	byName := map[string]common.Link{}
	for _, link := range opened {
		byName[link.Name()] = link
	}
	up := file.Up()
	for i, link := range up {
		up[i] = byName[link.Name()]
	}
	file.SetUp(up)
	config := file.Config
	config.Down, config.Logger = slices.Clone(config.Down), r.out.Logger("relay")
	for i := range config.Down {
		d := &config.Down[i]
		d.Link = byName[d.Link.Name()]
		// A link with no address at all has had a warning of its own.
		if addrs := d.Link.Addrs(); !d.LinkAddr.IsValid() && len(addrs) > 0 && !slices.ContainsFunc(addrs, netip.Addr.IsGlobalUnicast) {
			r.out.Note(d.Link.Name(), "no-global-address", "no global address, so servers can know this link only by its Interface-Id")
		}
	}
	if config.Delegations != nil {
		config.Delegations = r.routes.configure(*config.Delegations)
	}
	return config, nil
}

// stay relays until the user ends it.
func (r *command) stay(ctx context.Context, reloads <-chan os.Signal) error {
	ended := make(chan error, 1)
	go func() { ended <- r.relay.Wait() }()
	for {
		select {
		case <-ctx.Done():
			return r.relay.Close()
		case err := <-ended:
			return err
		case <-reloads:
			cli.NotifyReloading()
			if err := r.reload(ctx); err != nil {
				r.out.Note("relay", "reload-failed", "keeping the old settings: %v", err)
			}
			cli.NotifyReady()
		}
	}
}

func (r *command) reload(ctx context.Context) error {
	file, err := r.load()
	if err != nil {
		return err
	}
	installsRoutes := file.Config.Delegations != nil
	if file.StateDir != r.started.StateDir || file.Metrics != r.started.Metrics || installsRoutes != (r.routes != nil) {
		return errors.New("state-dir, metrics and install-routes cannot change while the relay runs; restart it")
	}
	for _, name := range devices(r.started) {
		if file.IsTAP(name) != r.started.IsTAP(name) && slices.Contains(devices(file), name) {
			return fmt.Errorf("%s cannot become a TAP, or cease to be one, while the relay runs; restart it", name)
		}
	}
	config, err := r.open(ctx, file)
	if err == nil {
		err = r.relay.Update(config)
	}
	if err == nil {
		r.started = file
		r.out.Note("relay", "reloaded", "reloaded: relaying %s", summarize(file))
	}
	r.links.KeepOnly(r.started.TAPs)
	return err
}
