package sixstack

import (
	"errors"
	"reflect"

	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/router"
	"github.com/sixstack/sixstack/tun"
)

// ErrNeedsRestart is wrapped by an error of [Router.Reload] that names settings
// which cannot change while the router runs.
var ErrNeedsRestart = router.ErrNeedsRestart

// Reload changes the router's settings. Hosts hear of it by advertisement, and
// clients by Reconfigure. After a *[ConfigError] nothing has changed; after any
// other error, all has that it does not name.
//
// Links are told apart by their devices' names. A device that the router has
// stays, and any other of the same name takes its place, which is also how its MAC
// or MTU changes. So after [Router.Attach], list the device that it was given. A LAN
// that is left out gets a last advertisement, for which Reload waits three seconds.
// The router closes the devices, also if Reload fails.
//
// The WAN's name, Domain and what Client asks for need a restart. The stores, TCP,
// Seed and the ways of reporting are read by [OpenRouter] only.
func (r *Router) Reload(cfg RouterConfig) error {
	cfg = cfg.completed()
	wanted := cfg.engine()
	err := cfg.Validate()
	if mistake := r.engine.CheckReload(wanted); err == nil && mistake != nil {
		err = &ConfigError{"LANs", mistake.Error()}
	}
	if err != nil {
		r.engine.Refuse(wanted)
		return err
	}
	err = r.engine.Reload(wanted)
	r.Client().SetSubnets(cfg.Client.Subnets)
	if !reflect.DeepEqual(requestOf(cfg.Client), r.request) {
		err = errors.Join(err, router.Unchanged("what the WAN tells DHCPv6 and asks of it"))
	}
	return err
}

// requestOf returns the settings of a client that show in its messages.
func requestOf(c client.Config) *client.Config {
	c.Store, c.Rand, c.OnEvent, c.Trace, c.Subnets = nil, nil, nil, false, 0
	return &c
}

// Attach gives the WAN or LAN of the same name a new device, such as after the old
// one was deleted. The link keeps its prefixes and leases. The router closes the
// device, also if Attach fails; the link then keeps the old one.
// See [Config.KeepRunning] too.
func (r *Router) Attach(device tun.Device) error { return r.engine.Attach(device) }
