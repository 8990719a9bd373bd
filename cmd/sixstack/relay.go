package main

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/relay"
)

// relayCommand holds the flags of "sixstack relay".
type relayCommand struct {
	down         []string
	up           string
	config       relay.Config
	interfaceIDs []forDevice[string]
	linkAddrs    []forDevice[netip.Addr]
	remoteIDs    []forDevice[dhcpv6.RemoteID]
	tap          bool
	addrs        []forDevice[netip.Prefix]
	gateways     []netip.Addr
	stateDir     string
	out          cli.Printer
}

func newRelayCommand() *cobra.Command {
	r := &relayCommand{}
	cmd := &cobra.Command{
		Use:   "relay --down DEV... --up DEV [--server ADDR]...",
		Short: "Relay DHCPv6 between clients and servers on other links",
		Long: "Relay DHCPv6 from the clients on each --down link to servers that are reached through --up. Give\n" +
			"each --down link a global address: by that the servers know which subnet to lease from.",
		Example: "  sixstack relay --down eth1 --down eth2 --up eth0 --server 2001:db8::547",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			r.out.Bind(cmd)
			return r.run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringSliceVar(&r.down, "down", nil, "a `DEV` with clients or other relays; may be repeated")
	f.StringVar(&r.up, "up", "", "the `DEV` toward the servers")
	f.Var(cli.ListFlag(&r.config.Servers, "ADDR", configfile.ParseAddr), "server", "a server or the next relay (default ff05::1:3); may be repeated")
	f.Var(deviceFlag(&r.interfaceIDs, "ID", configfile.ParseOpaque), "interface-id", "a link's Interface-Id (default: its name)")
	f.Var(deviceFlag(&r.linkAddrs, "ADDR", configfile.ParseAddr), "link-address", "a link's link-address (default: its global address)")
	f.Var(deviceFlag(&r.remoteIDs, "ENTERPRISE,ID", parseRemoteID), "remote-id", "a Remote-Id to send for a link")
	f.BoolVar(&r.config.NoLinkLayerAddr, "no-link-layer-address", false, "do not tell servers the client's MAC")
	f.Uint16Var(&r.config.Port, "source-port", dhcpv6.ServerPort, "the `PORT` to send upstream from (RFC 8357)")
	f.Uint8Var(&r.config.HopLimit, "hop-limit", dhcpv6.HopCountLimit, "drop a message whose hop count has reached `N`")
	f.BoolVar(&r.tap, "tap", false, "the devices are TAPs, to run our own stack on")
	f.Var(deviceFlag(&r.addrs, "PREFIX", configfile.ParsePrefix), "addr", "with --tap, a static address of a device; may be repeated")
	f.Var(cli.UnicastFlag(&r.gateways), "gateway", "with --tap, a static default router on --up")
	f.StringVar(&r.stateDir, "state-dir", "", "with --tap, the `DIR` for the stack's identity")
	r.out.Register(f, "print each message, and why any was dropped")
	return cmd
}

// forDevice is the value of a flag of the form DEV=VALUE.
type forDevice[T any] struct {
	device string
	value  T
}

func deviceFlag[T any](target *[]forDevice[T], kind string, parse func(string) (T, error)) pflag.Value {
	return cli.ListFlag(target, "DEV="+kind, func(text string) (forDevice[T], error) {
		device, rest, ok := strings.Cut(text, "=")
		if !ok {
			return forDevice[T]{}, errors.New("write the device first, as in eth1=" + kind)
		}
		value, err := parse(rest)
		return forDevice[T]{device, value}, err
	})
}

// distribute hands each value of a flag to set, with its device's place in devices.
func distribute[T any](flag string, values []forDevice[T], devices []string, set func(int, T)) error {
	for _, v := range values {
		i := slices.Index(devices, v.device)
		if i < 0 {
			return cli.Usagef("--%s names %q; use one of %s", flag, v.device, strings.Join(devices, ", "))
		}
		set(i, v.value)
	}
	return nil
}

func parseRemoteID(text string) (dhcpv6.RemoteID, error) {
	enterprise, id, err := cli.ParseEnterprise(text)
	if err == nil {
		id, err = configfile.ParseOpaque(id)
	}
	return dhcpv6.RemoteID{Enterprise: enterprise, ID: []byte(id)}, err
}

// configure fills in r.config but for its links, and returns their devices:
// those of --down, and then that of --up unless it is among them.
func (r *relayCommand) configure() (names []string, taps []configfile.TAP, err error) {
	switch {
	case len(r.down) == 0 || r.up == "":
		return nil, nil, cli.Usagef("name the links, as in: sixstack relay --down eth1 --up eth0")
	case !r.tap && len(r.addrs)+len(r.gateways) > 0:
		return nil, nil, cli.Usagef("--addr and --gateway need --tap; other devices have the operating system's")
	case r.config.HopLimit == 0 || r.config.HopLimit >= dhcpv6.MaxRelayDepth:
		return nil, nil, cli.Usagef("--hop-limit %d is out of range; give 1 to %d", r.config.HopLimit, dhcpv6.MaxRelayDepth-1)
	}
	if names = slices.Clone(r.down); !slices.Contains(names, r.up) {
		names = append(names, r.up)
	}
	for _, name := range names {
		taps = append(taps, configfile.TAP{Name: name})
	}
	taps[slices.Index(names, r.up)].Gateways = r.gateways
	down := make([]relay.Downstream, len(r.down))
	r.config.Down, r.config.Logger = down, r.out.Logger("relay")
	return names, taps, cmp.Or(
		distribute("interface-id", r.interfaceIDs, r.down, func(i int, id string) { down[i].InterfaceID = id }),
		distribute("link-address", r.linkAddrs, r.down, func(i int, addr netip.Addr) { down[i].LinkAddr = addr }),
		distribute("remote-id", r.remoteIDs, r.down, func(i int, id dhcpv6.RemoteID) { down[i].Options = dhcpv6.Options{id} }),
		distribute("addr", r.addrs, names, func(i int, p netip.Prefix) { taps[i].Addresses = append(taps[i].Addresses, p) }),
	)
}

func (r *relayCommand) run(ctx context.Context) error {
	names, taps, err := r.configure()
	if err != nil {
		return err
	}
	set := links.NewSet(r.stateDir, "relay")
	defer set.Close()
	var opened []common.Link
	if r.tap {
		opened, err = set.Open(ctx, nil, taps)
	} else {
		opened, err = set.Open(ctx, names, nil)
	}
	if err != nil {
		return err
	}
	r.config.Up = opened[slices.Index(names, r.up)]
	for i := range r.config.Down {
		d := &r.config.Down[i]
		if d.Link = opened[i]; !d.LinkAddr.IsValid() && !slices.ContainsFunc(d.Link.Addrs(), netip.Addr.IsGlobalUnicast) {
			r.out.Note(names[i], "no-global-address", "no global address, so servers can know this link only by its Interface-Id")
		}
	}
	agent, err := relay.New(r.config)
	if err != nil {
		return err
	}
	r.out.Note("relay", "ready", "ready to relay from %s through %s", strings.Join(r.down, ", "), r.up)
	defer context.AfterFunc(ctx, func() { agent.Close() })()
	err = agent.Wait()
	counts := agent.Counters()
	r.out.Note("relay", "stop", "forwarded %d messages and returned %d", counts.Forwarded, counts.Returned)
	return err
}
