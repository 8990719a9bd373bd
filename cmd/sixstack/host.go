package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/serve"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
)

// hostCommand holds the flags of "sixstack host".
type hostCommand struct {
	tap       string
	iface     string
	config    sixstack.Config
	dhcp      cli.DHCPFlags
	gateways  []netip.Addr
	temporary bool
	serve     []string
	out       cli.Watcher
}

func newHostCommand() *cobra.Command {
	h := &hostCommand{}
	cmd := &cobra.Command{
		Use:   "host --tap DEV | --iface DEV",
		Short: "Run a host that configures itself on a TAP device or an interface",
		Long: "Run a host on a TAP device, which is created if it does not exist, or on the link of an existing\n" +
			"interface. The host finds routers, forms addresses, asks DHCPv6 for the rest and answers pings,\n" +
			"until it is interrupted. It waits for a device that goes away. SIGHUP renews the leases.",
		Example: "  sixstack host --tap tap0 --serve echo,http\n  sixstack host --tap tap0 --addr 2001:db8::2/64 --dhcp off\n" +
			"  sixstack host --iface eth0",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			h.out.Bind(cmd)
			return h.run(cmd.Context())
		},
	}
	h.register(cmd.Flags())
	return cmd
}

func (h *hostCommand) register(f *pflag.FlagSet) {
	f.SortFlags = false
	f.StringVar(&h.tap, "tap", "", "the TAP device `DEV` to attach to or create")
	f.StringVar(&h.iface, "iface", "", "in place of --tap, the Linux interface `DEV` whose link to join; takes CAP_NET_RAW")
	f.Var(cli.MACFlag(&h.config.MAC), "mac", "the host's Ethernet address (default: private, and the same in every run; on a macvlan, its own)")
	f.Var(cli.ChoiceFlag(&h.config.EUI64, "stable", map[string]bool{"stable": false, "eui64": true}),
		"iid", "form addresses from a secret (RFC 7217) or from the MAC")
	f.Var(cli.AddressFlag(&h.config.Addresses), "addr", "a static address with its prefix length; may be repeated")
	f.Var(cli.UnicastFlag(&h.gateways), "gateway", "a static default router; may be repeated")
	f.BoolVar(&h.config.Static, "static", false, "take only --addr and --gateway: ask no router or DHCPv6 server, and ignore advertisements")
	f.BoolVar(&h.config.NoDADNonce, "no-dad-nonce", false, "leave the nonce out of DAD probes, for testers older than RFC 7527")
	f.BoolVar(&h.config.Resolicit, "resolicit", false, "ask again before the default route expires, for routers that only answer")
	f.BoolVar(&h.temporary, "temporary", false, "add a random address that changes daily, and connect from that (RFC 8981)")
	f.BoolVar(&h.config.NoSLAAC, "no-slaac", false, "form no address from routers' prefixes")
	f.BoolVar(&h.dhcp.Client.Anonymous, "anonymous", false, "use a new MAC address, and tell DHCPv6 nothing that identifies the host (RFC 7844)")
	h.dhcp.Register(f)
	f.StringSliceVar(&h.serve, "serve", nil, "a `LIST` of services to run: "+strings.Join(serve.Names(), ","))
	f.Var(congestionFlag(&h.config.TCP), "congestion", "TCP's congestion control; bbr is for far links with loss or short queues")
	cli.RegisterNoOffload(f, &h.config.NoOffload)
	h.out.Register(f)
}

func congestionFlag(target *tcp.Config) pflag.Value {
	return cli.ChoiceFlag(&target.Congestion, "cubic", map[string]func() tcp.CongestionControl{
		"cubic": tcp.NewCubic, "reno": tcp.NewReno, "bbr": tcp.NewBBR,
	})
}

// configure turns the flags into h.config.
func (h *hostCommand) configure() (err error) {
	switch {
	case h.tap == "" && h.iface == "":
		return cli.Usagef("name the device with --tap or --iface, as in: sixstack host --tap tap0")
	case h.tap != "" && h.iface != "":
		return cli.Usagef("a host has one device; give either --tap or --iface")
	}
	for _, name := range h.serve {
		if !slices.Contains(serve.Names(), name) {
			return cli.Usagef("--serve has no service %q; use any of %s", name, strings.Join(serve.Names(), ","))
		}
	}
	h.config.Routes = cli.DefaultRoutes(h.gateways)
	if h.temporary {
		h.config.TemporaryLifetime = 24 * time.Hour
	}
	h.config.DHCP = h.dhcp.Mode
	h.config.Client, err = h.dhcp.Config()
	return cmp.Or(err, h.checkStatic(), h.out.Check())
}

// checkStatic refuses the flags that need a router or a DHCPv6 server.
func (h *hostCommand) checkStatic() error {
	c := h.config
	if !c.Static {
		return nil
	}
	for _, other := range []struct {
		flag  string
		given bool
	}{
		{"--dhcp", c.DHCP == stack.DHCPStateful || c.DHCP == stack.DHCPStateless},
		{"--request-prefix", c.Client.Prefixes > 0},
		{"--request-temporary", c.Client.TemporaryAddresses > 0},
		{"--routerless", c.Client.Routerless},
		{"--resolicit", c.Resolicit},
		{"--temporary", h.temporary},
	} {
		if other.given {
			return cli.Usagef("--static asks the network for nothing; leave out either --static or %s", other.flag)
		}
	}
	return nil
}

func (h *hostCommand) run(ctx context.Context) (err error) {
	if err := h.configure(); err != nil {
		return err
	}
	reloads, stopReloads := cli.Reloads()
	defer stopReloads()
	open := h.opener()
	keeper := links.NewKeeper(open, h.sayOfLink)
	if h.iface != "" {
		stopFollowing, err := h.followInterface(keeper)
		if err != nil {
			return err
		}
		defer stopFollowing()
		if !h.awaitInterface(ctx) {
			return nil
		}
	}
	// The device comes first, so that a host that cannot start overwrites nothing.
	device, err := open()
	if err != nil {
		return err
	}
	defer device.Close()
	store, err := cli.OpenClientStore(h.dhcp.StateDir, "host", device.Info().Name)
	if err != nil {
		return err
	}
	defer store.Close()
	h.config.Client.Store = store
	stop, err := h.out.Attach(&h.config, "host")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stop()) }()
	keeper.Configure(&h.config)
	host, err := sixstack.Open(device, h.config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, host.Close()) }()
	if err := serve.Start(host, h.serve); err != nil {
		return err
	}
	name := device.Info().Name
	h.out.Event(name, hostStarted{host.Interface(name).HardwareAddr().String(), host.Client().DUID()})
	defer keeper.KeepOpen(host, name)()
	return h.out.Follow(ctx, host, name, reloads)
}

type hostStarted struct {
	MAC  string      `json:"mac"`
	DUID dhcpv6.DUID `json:"duid"`
}

func (hostStarted) Kind() string { return "start" }

func (e hostStarted) String() string {
	return fmt.Sprintf("host started with MAC %s and DUID %v", e.MAC, e.DUID)
}
