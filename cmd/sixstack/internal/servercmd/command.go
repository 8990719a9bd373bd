// Package servercmd is "sixstack server".
//
// Read command.go first: it starts and stops the command. term.go runs the server,
// which with a store in PostgreSQL is only while group.go says so, and
// standby.go speaks for it meanwhile. reload.go answers SIGHUP, and pools.go tells the
// group of that. flags.go turns flags into the configuration that a file would give,
// names.go publishes the names of leases, hook.go runs the user's program, routes.go
// routes delegated prefixes, output.go, metrics.go and health.go tell what happens,
// and runtime.go tunes Go.
package servercmd

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
)

// command holds the flags of "sixstack server", and what it runs.
type command struct {
	flags             serverFlags
	config            cli.ConfigFlags
	stateDir, metrics string
	hookFlag          string
	store, group      string
	installRoutes     bool
	quiet             bool
	out               cli.Printer

	started configfile.File
	reloads <-chan os.Signal
	links   *links.Set
	hook    *cli.Hook     // nil if there is none
	routes  *routeService // likewise
	member  *member       // nil if the leases are in a file

	term    atomic.Pointer[term]   // nil while another server of the group serves
	standby atomic.Pointer[health] // how things are then
}

// New returns the command.
func New() *cobra.Command {
	s := &command{}
	cmd := &cobra.Command{
		Use:   "server --iface DEV|--tap DEV --prefix PREFIX | --config FILE",
		Short: "Run a DHCPv6 server",
		Long: "Run a DHCPv6 server for one link from flags, or for any number from a TOML file. Leases are on\n" +
			"disk before they are granted. SIGHUP reads the file again, and reconfigures the clients.\n" +
			"With --store, servers share their leases: one serves, and the others stand by to take over.",
		Example: "  sixstack server --iface eth0 --prefix 2001:db8::/64 --dns 2001:db8::53\n  sixstack server --config server.toml --check",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s.out.Bind(cmd)
			if cmd.Flags().Changed("store") {
				if err := configfile.CheckStore(s.store); err != nil {
					return cli.Usagef("--store: %w", err)
				}
			}
			return s.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	s.config.Register(f, s.flags.register)
	f.StringVar(&s.stateDir, "state-dir", "", "the `DIR` for identity and leases (default ~/.local/state/sixstack)")
	// The flag package would quote a URL that a parser refuses, password and all.
	f.StringVar(&s.store, "store", "", "keep the leases in PostgreSQL, at the `URL` postgres://USER@HOST/DATABASE")
	f.Var(cli.OneFlag(&s.group, "NAME", configfile.ParseGroup), "group", "with --store, the servers that share one DUID and one set of leases (default \"default\")")
	f.Var(cli.OneFlag(&s.metrics, "ADDR", configfile.ParseListenAddr), "metrics", "serve Prometheus metrics at http://ADDR/metrics, and /healthz")
	f.StringVar(&s.hookFlag, "hook", "", "run `PROGRAM`, without a shell, for each change of a lease")
	f.BoolVar(&s.installRoutes, "install-routes", false, "keep a route to each delegated prefix (Linux)")
	f.BoolVar(&s.quiet, "quiet", false, "print no line for each lease")
	s.out.Register(f, "say why each dropped message was dropped")
	return cmd
}

// noArgs does not quote what may be a part of --store that has come loose.
func noArgs(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	if cmd.Flags().Changed("store") || strings.ContainsAny(args[0], "@=") {
		return cli.Usagef("this command takes only flags; give a database as --store 'postgres://USER@HOST/DATABASE', in quotes")
	}
	return cobra.NoArgs(cmd, args)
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
	file.Store, file.Group = cmp.Or(s.store, file.Store), cmp.Or(s.group, file.Group)
	switch {
	case err != nil:
	case file.InstallRoutes && len(file.TAPs) > 0:
		err = errRoutesOnTAP
	case file.Store == "" && s.group != "":
		err = cli.Usagef("--group needs --store, the database that the group shares")
	case file.Store == "" && file.Group != "":
		err = fmt.Errorf("%s: group needs store, the database that the group shares", s.config.Path)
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
	var stopReloads func()
	s.reloads, stopReloads = cli.Reloads()
	defer stopReloads()
	tuneCollector(ctx)
	if s.started.Store != "" {
		return s.serveInGroup(ctx)
	}
	return s.serveAlone(ctx)
}

func (s *command) serveAlone(ctx context.Context) error {
	dir, store, err := leases.OpenStore(s.started.StateDir)
	if err != nil {
		return err
	}
	defer store.Close()
	defer s.closeParts()
	if err := s.openParts(ctx, dir); err != nil {
		return err
	}
	t, err := s.beginTerm(store, nil)
	if err != nil {
		return err
	}
	defer s.endTerm(t)
	defer leases.OfferServer(dir, t.server, s.out.Stderr)()
	stopMetrics, err := s.serveMetrics()
	if err != nil {
		return err
	}
	defer stopMetrics()
	s.announce(t)
	_, err = s.wait(ctx, nil)
	return err
}

// openParts opens what outlasts a term.
func (s *command) openParts(ctx context.Context, dir string) (err error) {
	s.links = s.newLinkSet(dir)
	if err := s.openRoutes(); err != nil {
		return err
	}
	if err := s.openHook(); err != nil {
		return err
	}
	s.started.Server.Links, err = s.links.Open(ctx, s.started.Ifaces, s.started.TAPs)
	return err
}

func (s *command) newLinkSet(dir string) *links.Set {
	set := links.NewSet(dir, "server")
	set.OnChange = func(iface, kind, message string) { s.out.Note(iface, kind, "%s", message) }
	return set
}

func (s *command) closeParts() {
	s.closeHook()
	s.closeRoutes()
	s.links.Close()
}

// wait answers SIGHUP until due comes. It reports false if the user or a device ends
// the command first.
func (s *command) wait(ctx context.Context, due <-chan time.Time) (goOn bool, err error) {
	var portFailed <-chan error
	if t := s.term.Load(); t != nil {
		portFailed = t.ports.Failed()
	}
	for {
		select {
		case <-due:
			return true, nil
		case <-ctx.Done():
			return false, nil
		case err := <-s.links.Failed():
			return false, err
		case err := <-portFailed:
			return false, err
		case <-s.reloads:
			cli.NotifyReloading()
			if err := s.reload(ctx); err != nil {
				s.complain("reload-failed", fmt.Errorf("keeping the old settings: %w", err))
			}
			cli.NotifyReady()
		}
	}
}
