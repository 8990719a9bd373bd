// Package clientcmd is "sixstack client". command.go runs the client on an
// interface of the operating system, hook.go hands each configuration to the
// user's program, and output.go has the events.
package clientcmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/stack"
)

// command holds the flags and the state of "sixstack client".
type command struct {
	iface        string
	once, dryRun bool
	timeout      time.Duration
	hookProgram  string
	dhcp         cli.DHCPFlags
	out          cli.Printer

	hook       *cli.Hook     // nil if none runs
	configured chan struct{} // the adapter has reported, and the hook has run
	stopping   atomic.Bool
	absent     atomic.Bool // the interface is, and the user has been told
	awaited    bool        // it has not been usable since; belongs to linkChanged
	hookErr    error       // of its last run; read once the hook is closed
}

// New returns the command.
func New() *cobra.Command {
	c := &command{configured: make(chan struct{}, 1)}
	cmd := &cobra.Command{
		Use:   "client --iface DEV",
		Short: "Run the DHCPv6 client on an interface of the operating system",
		Long: "Get addresses by DHCPv6 and put them on a Linux interface, until interrupted. Name servers and\n" +
			"delegated prefixes are printed, and handed to the hook in SIXSTACK_* environment variables.\n" +
			"SIGHUP renews the leases.",
		Example: "  sixstack client --iface eth0 --hook /etc/sixstack/hook\n  sixstack client --iface eth0 --dhcp stateful --dry-run --once",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c.out.Bind(cmd)
			if cmd.Flags().Changed("timeout") && (!c.once || c.timeout <= 0) {
				return cli.Usagef("--timeout needs --once and a positive time, such as 30s")
			}
			return c.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&c.iface, "iface", "", "the interface `DEV` to configure")
	f.BoolVar(&c.once, "once", false, "exit once configured, leaving the addresses until their lifetimes end")
	f.DurationVar(&c.timeout, "timeout", time.Minute, "with --once, how long to try")
	f.BoolVar(&c.dryRun, "dry-run", false, "get a lease and print it, but change no address or file and run no hook")
	f.StringVar(&c.hookProgram, "hook", "", "run `PROGRAM`, without a shell, whenever the configuration changes")
	c.dhcp.Register(f)
	c.out.Register(f, "print every packet too")
	return cmd
}

// configure turns the flags into the settings of the client and its adapter.
func (c *command) configure() (cfg client.Config, adapter kernel.Config, err error) {
	if c.iface == "" {
		return cfg, adapter, cli.Usagef("name the interface with --iface, as in: sixstack client --iface eth0")
	}
	if cfg, err = c.dhcp.Config(); err != nil {
		return cfg, adapter, err
	}
	cfg.KeepLease = (cfg.KeepLease || c.once) && !c.dryRun
	cfg.Trace, cfg.OnEvent = c.out.All, func(_ string, e client.Event) { c.out.Event(c.iface, e) }
	adapter = kernel.Config{
		DryRun: c.dryRun, KeepAddresses: cfg.KeepLease, OnConfig: c.changed, Wait: !c.once, OnLink: c.linkChanged,
		OnError: func(err error) { c.out.Event(c.iface, stack.ConfigFailedEvent{Error: err.Error()}) },
	}
	switch {
	case c.dhcp.Mode == stack.DHCPOff:
		return cfg, adapter, cli.Usagef("with --dhcp off a client has nothing to do; use auto, stateful or stateless")
	case c.dhcp.Mode == stack.DHCPStateless:
		adapter.Mode = common.Stateless
	case c.dhcp.Mode == stack.DHCPStateful || cfg.Prefixes > 0 || cfg.Routerless: // No flag announces these.
		adapter.Mode = common.Stateful
	}
	return cfg, adapter, cli.FindHook(c.hookProgram)
}

func (c *command) run(ctx context.Context) error {
	cfg, adapterCfg, err := c.configure()
	if err != nil {
		return err
	}
	link, err := kernel.OpenLink(c.iface)
	if err != nil && c.once {
		return err
	}
	reloads, stopReloads := cli.Reloads()
	defer stopReloads()
	// A dry run is a stranger, so that its Release cannot end a lease that was kept.
	if !c.dryRun {
		store, err := cli.OpenClientStore(c.dhcp.StateDir, "client", c.iface)
		if err != nil {
			return err
		}
		defer store.Close()
		cfg.Store = store
	}
	if err := probePort(link); err != nil {
		return err
	}
	requester, err := client.New(cfg)
	if err != nil {
		return err
	}
	if err := c.startHook(); err != nil {
		return err
	}
	c.out.Event(c.iface, clientStarted{requester.DUID()})
	adapter, err := kernel.Start(c.iface, requester, adapterCfg)
	if err == nil {
		cli.NotifyReady() // Not when configured: the network may be away for long.
		err = c.stay(ctx, requester, adapter, reloads)
		c.stopping.Store(!cfg.KeepLease)
		err = errors.Join(err, closeAdapter(ctx, adapter))
	}
	if c.closeHook(ctx); c.once {
		err = errors.Join(err, c.hookErr)
	}
	return err
}

// probePort fails if the port is taken. The client would wait for it for ever, but
// a person wants to know now. link is nil if the interface does not exist yet.
func probePort(link *kernel.Link) error {
	if link == nil {
		return nil
	}
	probe, err := link.ListenUDP(dhcpv6.ClientPort)
	if err != nil {
		return err
	}
	return probe.Close()
}

func closeAdapter(ctx context.Context, adapter *kernel.Adapter) error {
	const releaseWait = 3 * time.Second
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseWait)
	defer cancel()
	return adapter.Close(ctx)
}

// stay returns when the user or --once ends the run. Meanwhile it
// says what the client waits for.
func (c *command) stay(ctx context.Context, requester *client.Client, adapter *kernel.Adapter, reloads <-chan os.Signal) error {
	const patience = 5 * time.Second
	var timeout <-chan time.Time
	if c.once {
		timeout = time.After(c.timeout)
	}
	defer cli.WatchClock(requester)()
	remind := time.NewTicker(patience)
	defer remind.Stop()
	for said := ""; ; {
		select {
		case <-ctx.Done():
			if missing := adapter.Missing(); c.once && missing != "" {
				return fmt.Errorf("interrupted before %s was configured: %s", c.iface, missing)
			}
			return nil
		case <-timeout:
			if missing := adapter.Missing(); missing != "" {
				return fmt.Errorf("%s is not configured after %v: %s", c.iface, c.timeout, missing)
			}
			return nil
		case <-c.configured:
			if c.once && adapter.Missing() == "" {
				return nil
			}
		case <-reloads:
			cli.Renew(requester)
		case <-remind.C:
			missing := adapter.Missing()
			if missing != said && missing != "" && !c.absent.Load() {
				c.out.Note(c.iface, "waiting", "not configured: %s", missing)
			}
			said = missing
		}
	}
}

// linkChanged says at once that the interface has gone or is back. Lesser obstacles
// often pass in a moment, so stay reports those that last.
func (c *command) linkChanged(status kernel.Status) {
	absent := status.State == kernel.Missing
	back := status.State == kernel.Usable && c.awaited
	c.absent.Store(absent)
	if absent || back {
		c.awaited = absent
		iface, kind, message := links.Describe(status)
		c.out.Note(iface, kind, "%s", message)
	}
}

// changed is called for one configuration at a time. It waits for nothing.
func (c *command) changed(config common.Config) {
	if e := newClientConfigured(config, c.dryRun); c.once {
		c.out.Result(c.iface, e)
	} else {
		c.out.Event(c.iface, e)
	}
	if c.hook == nil {
		c.signalConfigured()
	} else {
		c.queueHook(config)
	}
}

func (c *command) signalConfigured() {
	select {
	case c.configured <- struct{}{}:
	default:
	}
}
