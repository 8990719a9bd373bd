package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
	"github.com/sixstack/sixstack/internal/router/leasenames"
)

const leaseFile = "leases.db"

// serverCommand holds the flags of "sixstack server", and what it runs.
type serverCommand struct {
	flags             serverFlags
	configPath        string
	stateDir, metrics string
	check, quiet      bool
	out               printer

	started configfile.File
	links   *linkSet
	names   nameService
	server  *server.Server
}

func newServerCommand() *cobra.Command {
	s := &serverCommand{}
	cmd := &cobra.Command{
		Use:   "server --iface DEV|--tap DEV --prefix PREFIX | --config FILE",
		Short: "Run a DHCPv6 server",
		Long: "Run a DHCPv6 server for one link from flags, or for any number from a TOML file. Leases are on\n" +
			"disk before they are granted. SIGHUP reads the file again, and reconfigures the clients.",
		Example: "  sixstack server --iface eth0 --prefix 2001:db8::/64 --dns 2001:db8::53\n  sixstack server --config server.toml --check",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s.out.stdout, s.out.stderr = cmd.OutOrStdout(), cmd.ErrOrStderr()
			return s.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	s.flags.register(f)
	f.StringVar(&s.configPath, "config", "", "a TOML `FILE` to use in place of the flags above")
	f.BoolVar(&s.check, "check", false, "only check the configuration")
	f.StringVar(&s.stateDir, "state-dir", "", "the `DIR` for identity and leases (default ~/.local/state/sixstack)")
	f.Var(oneFlag(&s.metrics, "ADDR", configfile.ParseListenAddr), "metrics", "serve Prometheus metrics at http://ADDR/metrics")
	f.BoolVar(&s.quiet, "quiet", false, "print no line for each lease")
	f.BoolVar(&s.out.all, "trace", false, "say why each dropped message was dropped")
	f.BoolVar(&s.out.json, "json", false, "print events as JSON Lines")
	return cmd
}

// load returns the settings of the file or of the flags.
func (s *serverCommand) load() (file configfile.File, err error) {
	if s.configPath == "" {
		file, err = s.flags.file()
	} else if name := s.flags.anyGiven(); name != "" {
		err = usagef("--%s cannot be used with --config; put it in the file", name)
	} else {
		file, err = configfile.Load(s.configPath)
	}
	if s.stateDir != "" {
		file.StateDir = s.stateDir
	}
	if s.metrics != "" {
		file.Metrics = s.metrics
	}
	return file, err
}

func (s *serverCommand) run(ctx context.Context) (err error) {
	if s.started, err = s.load(); err != nil {
		return err
	}
	if s.check {
		fmt.Fprintln(s.out.stdout, "the configuration is valid:", summarize(s.started.Server))
		return nil
	}
	reloads := make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	defer signal.Stop(reloads)
	tuneCollector(ctx)

	dir, store, err := openLeaseStore(s.started.StateDir)
	if err != nil {
		return err
	}
	defer store.Close()
	s.links = newLinkSet(dir, "server")
	defer s.links.close()
	defer func() {
		if err := s.names.close(); err != nil {
			s.complain("name-failed", err)
		}
	}()
	if err := s.start(ctx, store); err != nil {
		return err
	}
	defer s.server.Close()
	tuneThreads()
	for _, at := range s.started.Names.Serve {
		if err := s.names.listen(at, s.links); err != nil {
			return err
		}
		s.out.note("server", "names", "answering for names at %v", at)
	}
	defer offerLeases(dir, s.server.Leases, s.out.stderr)()
	if s.started.Metrics != "" {
		addr, stop, err := serveMetrics(s.started.Metrics, serverCollector{s.server, &s.names})
		if err != nil {
			return err
		}
		defer stop()
		s.out.note("server", "metrics", "metrics at http://%v/metrics", addr)
	}
	s.out.note("server", "ready", "ready with DUID %v and %s: %s",
		s.server.DUID(), count(s.server.Counters().Leases[server.Active], "lease"), summarize(s.started.Server))
	return s.stay(ctx, reloads)
}

func openLeaseStore(flag string) (dir string, store *boltstore.Store, err error) {
	if dir, err = stateDir(flag); err != nil {
		return "", nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", nil, fmt.Errorf("%w; choose another directory with --state-dir", err)
	}
	store, err = boltstore.Open(filepath.Join(dir, leaseFile))
	return dir, store, err
}

func (s *serverCommand) start(ctx context.Context, store server.Store) (err error) {
	config := s.started.Server
	if config.Links, err = s.links.open(ctx, s.started.Ifaces, s.started.TAPs); err != nil {
		return err
	}
	config.Store, config.OnEvent, config.Logger = store, s.report, s.out.tracer("server")
	if err := s.names.open(s.started, s.reportUpdate); err != nil {
		return err
	}
	s.server, err = leasenames.NewServer(config, func(err error) { s.complain("name-failed", err) }, s.names.publishers...)
	return err
}

// stay serves until the user or a device ends it.
func (s *serverCommand) stay(ctx context.Context, reloads <-chan os.Signal) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-s.links.failed:
			return err
		case <-reloads:
			if err := s.reload(ctx); err != nil {
				s.complain("reload-failed", fmt.Errorf("keeping the old settings: %w", err))
			}
		}
	}
}

func (s *serverCommand) reload(ctx context.Context) error {
	file, err := s.load()
	if err != nil {
		return err
	}
	if file.StateDir != s.started.StateDir || file.Metrics != s.started.Metrics {
		return errors.New("state-dir and metrics cannot change while the server runs; restart it")
	}
	if !sameNames(file, s.started) {
		return errors.New("[names] and the domains that it publishes cannot change while the server runs; restart it")
	}
	if file.Server.Links, err = s.links.open(ctx, file.Ifaces, file.TAPs); err == nil {
		err = s.server.Update(file.Server)
	}
	if err == nil {
		s.started = file
		s.names.follow(file)
	}
	s.links.keepOnly(s.started.TAPs)
	if err != nil {
		return err
	}
	told, err := s.server.Reconfigure(dhcpv6.Renew, nil)
	s.out.note("server", "reloaded", "reloaded: %s; reconfiguring %s", summarize(file.Server), count(told, "client"))
	return err
}

func (s *serverCommand) report(e server.Event) {
	switch e.Kind {
	case server.LinkFailed:
		s.links.fail(e.Err)
	case server.StoreFailed:
		s.complain(e.Kind.String(), e.Err)
	case server.StoreRecovered:
		s.out.note("server", e.Kind.String(), "the lease store works again")
	case server.EventsLost:
		s.out.note("server", e.Kind.String(), "output was too slow, so some leases were not printed")
	default:
		if !s.quiet {
			s.out.lease(e)
		}
	}
}

// complain tells both the operator and whoever reads the events.
func (s *serverCommand) complain(kind string, err error) {
	fmt.Fprintf(s.out.stderr, "sixstack server: %v\n", err)
	if s.out.json {
		s.out.note("server", kind, "%v", err)
	}
}

func summarize(c server.Config) string {
	var subnets, delegations, hosts int
	for _, n := range c.Networks {
		subnets, delegations, hosts = subnets+len(n.Subnets), delegations+len(n.Delegations), hosts+len(n.Hosts)
	}
	return fmt.Sprintf("%s, %s, %s, %s",
		count(len(c.Networks), "network"), count(subnets, "subnet"), count(delegations, "delegation"), count(hosts, "static host"))
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
