// Package routercmd is "sixstack router". It turns flags or a file into a
// [sixstack.Router], and then stays beside it: to reload its settings, to give it
// back the devices that were deleted, and to report on it.
package routercmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/stack"
)

const role = "router"

type command struct {
	flags    settingFlags
	config   cli.ConfigFlags
	stateDir string
	out      cli.Watcher
	devices  devices

	started, current configfile.Router
	router           *sixstack.Router
}

// New returns the command.
func New() *cobra.Command {
	c := &command{}
	cmd := &cobra.Command{
		Use:   "router --wan TAP --lan TAP... | --config FILE",
		Short: "Run a home router",
		Long: "Run a home router. It leases a prefix on the WAN, gives each LAN a /64 of it, and serves them\n" +
			"advertisements, DHCPv6 and names. From the WAN, only answers and pings come in. SIGHUP reloads the file.",
		Example: "  sixstack router --wan tap0 --lan tap1 --open 443/tcp\n  sixstack router --lan tap0 --prefix 2001:db8::/48 --delegate 56",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c.out.Bind(cmd)
			return c.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	c.config.Register(f, c.flags.register)
	f.StringVar(&c.stateDir, "state-dir", "", "the `DIR` for identity, prefixes and leases (default ~/.local/state/sixstack/router)")
	cli.RegisterNoOffload(f, &c.devices.options.NoOffload)
	c.out.Register(f)
	return cmd
}

// load returns the settings of the file or of the flags.
func (c *command) load() (s configfile.Router, err error) {
	if c.config.Path == "" {
		return c.flags.settings()
	}
	if err := c.config.Conflict(); err != nil {
		return s, err
	}
	return configfile.LoadRouter(c.config.Path)
}

func (c *command) run(ctx context.Context) (err error) {
	s, err := c.load()
	if err = cmp.Or(err, c.out.Check()); err != nil {
		return err
	}
	if c.config.CheckOnly {
		fmt.Fprintf(c.out.Stdout, "the configuration is valid: WAN %s, LAN %s\n", cmp.Or(s.WAN, "none"), strings.Join(s.LANs, " "))
		return nil
	}
	c.started, c.current = s, s
	// The devices come first, so that a router that cannot start overwrites nothing.
	c.devices.warn, c.devices.links = c.warn, map[string]*link{}
	defer c.devices.close()
	cfg, err := c.devices.complete(s)
	if err != nil {
		return err
	}
	dir := cmp.Or(c.stateDir, s.StateDir)
	if dir == "" { // apart from a server's leases
		if dir, err = cli.StateDir(""); err != nil {
			return err
		}
		dir = filepath.Join(dir, role)
	}
	return c.route(ctx, cfg, dir)
}

func (c *command) warn(link string, err error) {
	c.out.Event(link, sixstack.WarningEvent{Error: err.Error()})
}

func (c *command) route(ctx context.Context, cfg sixstack.RouterConfig, dir string) (err error) {
	_, store, err := leases.OpenStore(dir)
	if err != nil {
		return err
	}
	defer store.Close()
	identity, err := cli.OpenClientStore(dir, role, "identity")
	if err != nil {
		return err
	}
	defer identity.Close()
	cfg.Leases, cfg.Client.Store, cfg.StateFile = store, identity, filepath.Join(dir, "router-prefixes.json")
	stop, err := c.out.Attach(&cfg.Config, role)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stop()) }()
	show := cfg.OnEvent
	cfg.KeepRunning, cfg.OnEvent = true, func(e stack.Event) {
		show(e)
		c.devices.observe(e)
	}
	if c.router, err = sixstack.OpenRouter(cfg); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.router.Close()) }()
	defer leases.Offer(dir, c.router.Server, c.out.Stderr)()
	stopMetrics, err := c.out.ServeMetrics(role, c.started.Metrics, c.collect)
	if err != nil {
		return err
	}
	defer stopMetrics()
	return c.stay(ctx)
}

// stay returns when the user ends the router.
func (c *command) stay(ctx context.Context) error {
	reloads, stop := cli.Reloads()
	defer stop()
	defer cli.WatchClock(c.router.Client())()
	var announcing sync.WaitGroup
	defer announcing.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	announcing.Go(func() { c.announceReady(ctx) })
	cli.NotifyReady() // at once, since the provider may take for ever

	stopKeeping := c.devices.keepOpen(c.router)
	defer func() { stopKeeping() }()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-c.router.Done():
			return c.router.Err()
		case <-reloads:
			cli.NotifyReloading()
			if c.config.Path == "" {
				c.renew()
			} else {
				stopKeeping() // a reload must know which devices the router has
				c.reload()
				stopKeeping = c.devices.keepOpen(c.router)
			}
			cli.NotifyReady()
		}
	}
}
