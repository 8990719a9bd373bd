package main

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/serve"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// hostCommand holds the flags of "sixstack host".
type hostCommand struct {
	tap       string
	config    sixstack.Config
	dhcp      dhcpFlags
	gateways  []netip.Addr
	temporary bool
	serve     []string
	out       watcher
}

func newHostCommand() *cobra.Command {
	h := &hostCommand{}
	cmd := &cobra.Command{
		Use:   "host --tap DEV",
		Short: "Run a host that configures itself on a TAP device",
		Long: "Run a host on a TAP device, which is created if it does not exist. The host finds routers,\n" +
			"forms addresses, asks DHCPv6 for the rest and answers pings, until it is interrupted.",
		Example: "  sixstack host --tap tap0 --serve echo,http\n  sixstack host --tap tap0 --addr 2001:db8::2/64 --dhcp off",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			h.out.stdout, h.out.stderr = cmd.OutOrStdout(), cmd.ErrOrStderr()
			return h.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&h.tap, "tap", "", "the TAP device `DEV` to attach to or create")
	f.Var(macFlag(&h.config.MAC), "mac", "the host's Ethernet address (default: private, and the same in every run)")
	f.Var(choiceFlag(&h.config.EUI64, "stable", map[string]bool{"stable": false, "eui64": true}),
		"iid", "form addresses from a secret (RFC 7217) or from the MAC")
	f.Var(addressFlag(&h.config.Addresses), "addr", "a static address with its prefix length; may be repeated")
	f.Var(unicastFlag(&h.gateways), "gateway", "a static default router; may be repeated")
	f.BoolVar(&h.config.Resolicit, "resolicit", false, "ask again before the default route expires, for routers that only answer")
	f.BoolVar(&h.temporary, "temporary", false, "add a random address that changes daily, and connect from that (RFC 8981)")
	f.BoolVar(&h.config.NoSLAAC, "no-slaac", false, "form no address from routers' prefixes")
	f.BoolVar(&h.dhcp.client.Anonymous, "anonymous", false, "use a new MAC address, and tell DHCPv6 nothing that identifies the host (RFC 7844)")
	h.dhcp.register(f)
	f.StringSliceVar(&h.serve, "serve", nil, "a `LIST` of services to run: "+strings.Join(serve.Names(), ","))
	f.BoolVar(&h.config.NoOffload, "no-offload", false, "do checksums and segmentation in software")
	h.out.register(f)
	return cmd
}

// configure turns the flags into h.config.
func (h *hostCommand) configure() (err error) {
	if h.tap == "" {
		return usagef("name the device with --tap, as in: sixstack host --tap tap0")
	}
	for _, name := range h.serve {
		if !slices.Contains(serve.Names(), name) {
			return usagef("--serve has no service %q; use any of %s", name, strings.Join(serve.Names(), ","))
		}
	}
	for _, router := range h.gateways {
		h.config.Routes = append(h.config.Routes, ipv6.Route{Prefix: netip.MustParsePrefix("::/0"), Router: router})
	}
	if h.temporary {
		h.config.TemporaryLifetime = 24 * time.Hour
	}
	h.config.DHCP = h.dhcp.mode
	h.config.Client, err = h.dhcp.config()
	return cmp.Or(err, h.out.check())
}

func (h *hostCommand) run(ctx context.Context) (err error) {
	if err := h.configure(); err != nil {
		return err
	}
	// The device comes first, so that a host that cannot start overwrites nothing.
	device, err := tun.OpenTAP(h.tap, tun.Options{NoOffload: h.config.NoOffload})
	if err != nil {
		return err
	}
	defer device.Close()
	store, err := openClientStore(h.dhcp.stateDir, "host", h.tap)
	if err != nil {
		return err
	}
	defer store.Close()
	h.config.Client.Store = store
	stop, err := h.out.attach(&h.config, "host")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stop()) }()
	host, err := sixstack.Open(device, h.config)
	if err != nil {
		return err
	}
	return errors.Join(h.stay(ctx, host), host.Close())
}

// stay serves until the user or the device ends it.
func (h *hostCommand) stay(ctx context.Context, host *sixstack.Host) error {
	if err := serve.Start(host, h.serve); err != nil {
		return err
	}
	name := host.Snapshot()[0].Name
	h.out.event(name, hostStarted{host.Interface(name).HardwareAddr().String(), host.Client().DUID()})
	return h.out.follow(ctx, host)
}
