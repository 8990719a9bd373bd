// Package servercmd is "sixstack server".
//
// Read command.go first: it starts, reloads and stops the server. flags.go turns
// flags into the configuration that a file would give, names.go publishes the names
// of leases, hook.go runs the user's program, routes.go routes delegated prefixes,
// output.go and metrics.go tell what happens, and runtime.go tunes Go.
package servercmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/router/leasenames"
)

// command holds the flags of "sixstack server", and what it runs.
type command struct {
	flags             serverFlags
	config            cli.ConfigFlags
	stateDir, metrics string
	hookFlag          string
	installRoutes     bool
	quiet             bool
	out               cli.Printer

	started configfile.File
	links   *links.Set
	names   nameService
	hook    *cli.Hook     // nil if there is none
	routes  *routeService // likewise
	server  *server.Server
}

// New returns the command.
func New() *cobra.Command {
	s := &command{}
	cmd := &cobra.Command{
		Use:   "server --iface DEV|--tap DEV --prefix PREFIX | --config FILE",
		Short: "Run a DHCPv6 server",
		Long: "Run a DHCPv6 server for one link from flags, or for any number from a TOML file. Leases are on\n" +
			"disk before they are granted. SIGHUP reads the file again, and reconfigures the clients.",
		Example: "  sixstack server --iface eth0 --prefix 2001:db8::/64 --dns 2001:db8::53\n  sixstack server --config server.toml --check",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s.out.Bind(cmd)
			return s.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	s.config.Register(f, s.flags.register)
	f.StringVar(&s.stateDir, "state-dir", "", "the `DIR` for identity and leases (default ~/.local/state/sixstack)")
	f.Var(cli.OneFlag(&s.metrics, "ADDR", configfile.ParseListenAddr), "metrics", "serve Prometheus metrics at http://ADDR/metrics")
	f.StringVar(&s.hookFlag, "hook", "", "run `PROGRAM`, without a shell, for each change of a lease")
	f.BoolVar(&s.installRoutes, "install-routes", false, "keep a route to each delegated prefix (Linux)")
	f.BoolVar(&s.quiet, "quiet", false, "print no line for each lease")
	s.out.Register(f, "say why each dropped message was dropped")
	return cmd
}

// load returns the settings of the file or of the flags.
func (s *command) load() (file configfile.File, err error) {
	if s.config.Path == "" {
		file, err = s.flags.file()
	} else {
		file, err = s.readFile()
	}
	file.StateDir, file.Metrics, file.Hook = cmp.Or(s.stateDir, file.StateDir), cmp.Or(s.metrics, file.Metrics), cmp.Or(s.hookFlag, file.Hook)
	file.InstallRoutes = file.InstallRoutes || s.installRoutes
	if err == nil && file.InstallRoutes && len(file.TAPs) > 0 {
		err = errRoutesOnTAP
	}
	return file, err
}

func (s *command) readFile() (configfile.File, error) {
	if err := s.config.Conflict(); err != nil {
		return configfile.File{}, err
	}
	return configfile.Load(s.config.Path)
}

func (s *command) run(ctx context.Context) (err error) {
	if s.started, err = s.load(); err != nil {
		return err
	}
	// A file may be checked on another machine, which need not have its hook.
	if s.config.CheckOnly {
		fmt.Fprintln(s.out.Stdout, "the configuration is valid:", summarize(s.started.Server))
		return nil
	}
	if err := s.findHook(s.started.Hook); err != nil {
		return err
	}
	return s.serve(ctx)
}

// serve opens each part before those that use it, and closes it after them.
func (s *command) serve(ctx context.Context) error {
	reloads, stopReloads := cli.Reloads()
	defer stopReloads()
	tuneCollector(ctx)

	dir, store, err := leases.OpenStore(s.started.StateDir)
	if err != nil {
		return err
	}
	defer store.Close()
	s.links = links.NewSet(dir, "server")
	defer s.links.Close()
	s.links.OnChange = func(iface, kind, message string) { s.out.Note(iface, kind, "%s", message) }
	if err := s.openRoutes(); err != nil {
		return err
	}
	defer s.closeRoutes()
	defer func() {
		if err := s.names.close(); err != nil {
			s.complain("name-failed", err)
		}
	}()
	if err := s.openHook(); err != nil {
		return err
	}
	defer s.closeHook()
	if err := s.start(ctx, store); err != nil {
		return err
	}
	defer s.server.Close()
	tuneThreads()
	return s.offer(ctx, dir, reloads)
}

// offer adds what a running server has beside DHCPv6, and then serves.
func (s *command) offer(ctx context.Context, dir string, reloads <-chan os.Signal) error {
	for _, at := range s.started.Names.Serve {
		if err := s.links.ServeAt(at, s.names.server); err != nil {
			return fmt.Errorf("cannot serve names: %w; give an address of this server's whose port is free", err)
		}
		s.out.Note("server", "names", "answering for names at %v", at)
	}
	defer leases.Offer(dir, s.server.Leases, s.out.Stderr)()
	stopMetrics, err := s.out.ServeMetrics("server", s.started.Metrics, s.collect)
	if err != nil {
		return err
	}
	defer stopMetrics()
	cli.NotifyReady()
	s.out.Note("server", "ready", "ready with DUID %v and %s: %s",
		s.server.DUID(), cli.Count(s.server.Counters().Leases[server.Active], "lease"), summarize(s.started.Server))
	return s.stay(ctx, reloads)
}

func (s *command) start(ctx context.Context, store server.Store) (err error) {
	config := s.started.Server
	if config.Links, err = s.links.Open(ctx, s.started.Ifaces, s.started.TAPs); err != nil {
		return err
	}
	config.Store, config.Subscribers, config.Logger = store, s.subscribers(), s.out.Logger("server")
	config.OnWarning = func(err error) { s.complain("warning", err) }
	if err := s.names.open(s.started, s.reportUpdate); err != nil {
		return err
	}
	s.server, err = leasenames.NewServer(config, func(err error) { s.complain("name-failed", err) }, s.names.publishers...)
	return err
}

// subscribers each have a queue of their own, so none waits for another. Names have
// theirs from package leasenames.
func (s *command) subscribers() []server.Subscriber {
	all := []server.Subscriber{{Name: "output", OnEvent: s.report}}
	if s.hook != nil {
		all = append(all, server.Subscriber{Name: "hook", OnEvent: s.queueHook})
	}
	if s.routes != nil {
		all = append(all, server.Subscriber{Name: "routes", OnEvent: s.routes.follow, Sync: s.routes.sync})
	}
	return all
}

// stay serves until the user or a device ends it.
func (s *command) stay(ctx context.Context, reloads <-chan os.Signal) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-s.links.Failed():
			return err
		case <-reloads:
			cli.NotifyReloading()
			if err := s.reload(ctx); err != nil {
				s.complain("reload-failed", fmt.Errorf("keeping the old settings: %w", err))
			}
			cli.NotifyReady()
		}
	}
}

func (s *command) reload(ctx context.Context) error {
	file, err := s.load()
	if err != nil {
		return err
	}
	if file.StateDir != s.started.StateDir || file.Metrics != s.started.Metrics {
		return errors.New("state-dir and metrics cannot change while the server runs; restart it")
	}
	if file.Hook != s.started.Hook || file.InstallRoutes != s.started.InstallRoutes {
		return errors.New("hook and install-routes cannot change while the server runs; restart it")
	}
	if !sameNames(file, s.started) {
		return errors.New("[names] and the domains that it publishes cannot change while the server runs; restart it")
	}
	if file.Server.Links, err = s.links.Open(ctx, file.Ifaces, file.TAPs); err == nil {
		err = s.server.Update(file.Server)
	}
	if err == nil {
		s.started = file
		s.names.follow(file)
	}
	s.links.KeepOnly(s.started.TAPs)
	if err != nil {
		return err
	}
	told, err := s.server.Reconfigure(dhcpv6.Renew, nil)
	s.out.Note("server", "reloaded", "reloaded: %s; reconfiguring %s", summarize(file.Server), cli.Count(told, "client"))
	return err
}
