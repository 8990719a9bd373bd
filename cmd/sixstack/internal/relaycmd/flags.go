package relaycmd

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/relay"
)

// relayFlags are those that a file replaces.
type relayFlags struct {
	down, up      []string
	config        relay.Config
	interfaceIDs  []forDevice[string]
	linkAddrs     []forDevice[netip.Addr]
	remoteIDs     []forDevice[dhcpv6.RemoteID]
	tap           bool
	addrs         []forDevice[netip.Prefix]
	gateways      []netip.Addr
	installRoutes bool
	limits        relay.DelegationConfig
}

func (r *relayFlags) register(f *pflag.FlagSet) {
	f.StringSliceVar(&r.down, "down", nil, "a `DEV` with clients or other relays; may be repeated")
	f.StringSliceVar(&r.up, "up", nil, "a `DEV` toward the servers; may be repeated")
	f.Var(cli.ListFlag(&r.config.Servers, "ADDR", configfile.ParseAddr), "server", "a server or the next relay (default ff05::1:3); may be repeated")
	f.Var(deviceFlag(&r.interfaceIDs, "ID", configfile.ParseOpaque), "interface-id", "a link's Interface-Id (default: its name)")
	f.Var(deviceFlag(&r.linkAddrs, "ADDR", configfile.ParseAddr), "link-address", "a link's link-address (default: its global address)")
	f.Var(deviceFlag(&r.remoteIDs, "ENTERPRISE,ID", parseRemoteID), "remote-id", "a Remote-Id to send for a link")
	f.BoolVar(&r.config.NoLinkLayerAddr, "no-link-layer-address", false, "do not tell servers the client's MAC")
	f.Uint16Var(&r.config.Port, "source-port", dhcpv6.ServerPort, "the `PORT` to send upstream from (RFC 8357)")
	f.Uint8Var(&r.config.HopLimit, "hop-limit", dhcpv6.HopCountLimit, "drop a message whose hop count has reached `N`")
	f.BoolVar(&r.tap, "tap", false, "the devices are TAPs, to run our own stack on")
	f.Var(deviceFlag(&r.addrs, "PREFIX", configfile.ParsePrefix), "addr", "with --tap, a static address of a device; may be repeated")
	f.Var(cli.UnicastFlag(&r.gateways), "gateway", "with --tap, a static default router on the first --up")
	f.BoolVar(&r.installRoutes, "install-routes", false, "route each delegated prefix to its client (RFC 8987)")
	f.IntVar(&r.limits.PerClient, "max-prefixes-per-client", 0, "with --install-routes, route at most `N` prefixes to one client (default 8)")
	f.IntVar(&r.limits.PerLink, "max-prefixes-per-link", 0, "with --install-routes, route at most `N` prefixes to one link (default 4096)")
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
	enterprise, id, err := configfile.ParseEnterprise(text)
	if err == nil {
		id, err = configfile.ParseOpaque(id)
	}
	return dhcpv6.RemoteID{Enterprise: enterprise, ID: []byte(id)}, err
}

// file returns the configuration that the flags stand for.
func (r *relayFlags) file() (file configfile.Relay, err error) {
	switch {
	case len(r.down) == 0 || len(r.up) == 0:
		return file, cli.Usagef("name the links, as in: sixstack relay --down eth1 --up eth0")
	case !r.tap && len(r.addrs)+len(r.gateways) > 0:
		return file, cli.Usagef("--addr and --gateway need --tap; other devices have the operating system's")
	case r.config.HopLimit == 0 || r.config.HopLimit >= dhcpv6.MaxRelayDepth:
		return file, cli.Usagef("--hop-limit %d is out of range; give 1 to %d", r.config.HopLimit, dhcpv6.MaxRelayDepth-1)
	}
	if file.Config = r.config; r.installRoutes {
		file.Config.Delegations = &r.limits
	}
	var up []common.Link
	for _, name := range r.up {
		if !slices.Contains(up, common.Link(configfile.LinkName(name))) {
			up = append(up, configfile.LinkName(name))
		}
	}
	file.SetUp(up)
	down := make([]relay.Downstream, len(r.down))
	for i, name := range r.down {
		down[i].Link = configfile.LinkName(name)
	}
	file.Config.Down = down
	names := devices(file)
	if r.tap {
		for _, name := range names {
			file.TAPs = append(file.TAPs, configfile.TAP{Name: name})
		}
		file.TAPs[slices.Index(names, r.up[0])].Gateways = r.gateways
	}
	taps := file.TAPs
	if err := cmp.Or(
		distribute("interface-id", r.interfaceIDs, r.down, func(i int, id string) { down[i].InterfaceID = id }),
		distribute("link-address", r.linkAddrs, r.down, func(i int, addr netip.Addr) { down[i].LinkAddr = addr }),
		distribute("remote-id", r.remoteIDs, r.down, func(i int, id dhcpv6.RemoteID) { down[i].Options = dhcpv6.Options{id} }),
		distribute("addr", r.addrs, names, func(i int, p netip.Prefix) { taps[i].Addresses = append(taps[i].Addresses, p) }),
	); err != nil {
		return file, err
	}
	if err := file.Validate(); err != nil {
		return file, cli.Usagef("%w", err)
	}
	return file, nil
}
