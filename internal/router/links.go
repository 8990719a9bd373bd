package router

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// link is a device, and the settings that hold for as long as it is attached.
type link struct {
	device   tun.Device
	settings stack.InterfaceConfig
}

func (l link) name() string { return l.device.Info().Name }

// links returns the LANs, and then the WAN.
func (c *Config) links() (links []link) {
	for _, lan := range c.LANs {
		links = append(links, link{lan.Device, stack.InterfaceConfig{
			MAC: lan.MAC, EUI64: c.Link.EUI64, DADProbes: c.Link.DADProbes, NoDADNonce: c.Link.NoDADNonce, DHCP: stack.DHCPOff,
		}})
	}
	if c.WAN != nil {
		settings := c.Link
		settings.Upstream = true
		links = append(links, link{c.WAN, settings})
	}
	return links
}

func (c *Config) link(name string) (link, bool) {
	for _, l := range c.links() {
		if l.name() == name {
			return l, true
		}
	}
	return link{}, false
}

func (c *Config) lanNames() (names []string) {
	for _, lan := range c.LANs {
		names = append(names, lan.name())
	}
	return names
}

// CheckDevices says whether a device is missing, or two have the same name.
func (c *Config) CheckDevices() error {
	var names []string
	for n, l := range c.links() {
		if l.device == nil {
			return fmt.Errorf("LAN %d has no device; open one with tun.OpenTAP", n+1)
		}
		if slices.Contains(names, l.name()) {
			return fmt.Errorf("two links are named %q; give each device its own name", l.name())
		}
		names = append(names, l.name())
	}
	return nil
}

// attach gives a link its device, in place of any other of that name. That one
// stays if the new one will not do.
func (r *Engine) attach(l link) error {
	name, old, now := l.name(), r.links[l.name()], time.Now()
	i, err := r.host.AddInterface(l.device, l.settings)
	if errors.Is(err, fs.ErrExist) && old != nil { // the new device will do, and the old has not failed
		_ = r.host.RemoveInterface(name) // the program may have
		i, err = r.host.AddInterface(l.device, l.settings)
	}
	if err != nil {
		return err
	}
	if i != old {
		r.stopServing(name) // the socket there is the old interface's
	}
	if i != old && name == r.wanName {
		// It knows no lease yet. What was delegated stands meanwhile, as after a restart.
		r.heardWAN, r.wanAdded = false, now
	}
	r.links[name] = i
	r.linkChanged(name)
	return nil
}

// stopServing closes the DHCPv6 server's socket on a link, until the next renumber.
func (r *Engine) stopServing(name string) {
	dhcp := r.dhcp.Load()
	if dhcp == nil {
		return
	}
	r.served.Links = slices.DeleteFunc(slices.Clone(r.served.Links), func(l common.Link) bool { return l.Name() == name })
	r.served.Networks = slices.DeleteFunc(slices.Clone(r.served.Networks), func(n server.Network) bool { return n.Link == name })
	r.warn(dhcp.Update(r.served))
}

// Attach gives the link of the same name a new device, which it closes on failure.
func (r *Engine) Attach(device tun.Device) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	cfg, name := *r.config(), device.Info().Name
	l, ok := cfg.link(name)
	switch {
	case r.closed:
		return errors.Join(net.ErrClosed, device.Close())
	case !ok:
		return errors.Join(fmt.Errorf("the router has no link named %q; add it with Reload", name), device.Close())
	}
	l.device = device
	if err := r.attach(l); err != nil {
		return errors.Join(err, device.Close())
	}
	if n := slices.Index(cfg.lanNames(), name); n >= 0 {
		cfg.LANs = slices.Clone(cfg.LANs)
		cfg.LANs[n].Device = device
	} else {
		cfg.WAN = device
	}
	r.cfg.Store(&cfg)
	r.renumber()
	r.routeDelegations()
	return nil
}

// wan returns nil at the top of a network.
func (r *Engine) wan() *stack.Interface { return r.links[r.wanName] }

// holder returns the interface that has the routes which lead to no link.
func (r *Engine) holder() *stack.Interface {
	return cmp.Or(r.wan(), r.links[r.config().LANs[0].name()])
}

// subnetsOf returns those of a LAN that are not stale.
func (r *Engine) subnetsOf(name string) []subnets.Subnet {
	return slices.DeleteFunc(slices.Clone(r.state.Subnets), func(s subnets.Subnet) bool { return s.Link != name || s.Stale() })
}
