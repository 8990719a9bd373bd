package router

import (
	"errors"
	"fmt"
	"net"
	"reflect"
	"slices"
	"time"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// finalAdvertWait covers MIN_DELAY_BETWEEN_RAS (RFC 4861 §10).
const finalAdvertWait = 3*time.Second + 100*time.Millisecond

// ErrNeedsRestart is wrapped for each setting that a reload had to leave as it was.
var ErrNeedsRestart = errors.New("restart the router to change that")

// Unchanged returns the error for such a setting.
func Unchanged(what string) error {
	return fmt.Errorf("%s stays as it was; %w", what, ErrNeedsRestart)
}

// CheckReload says why none of cfg can be applied, if that is so.
func (r *Engine) CheckReload(cfg Config) error {
	if err := cfg.CheckDevices(); err != nil {
		return err
	}
	if r.wanName != "" && slices.Contains(cfg.lanNames(), r.wanName) {
		return fmt.Errorf("%s is the WAN; %w", r.wanName, ErrNeedsRestart)
	}
	return nil
}

// Reload applies all that can change of a cfg that has passed CheckReload, and tells
// the LANs. It takes over the devices, and closes those that it cannot use.
func (r *Engine) Reload(cfg Config) error {
	r.reloading <- struct{}{}
	defer func() { <-r.reloading }()
	removed, err := r.apply(cfg)
	if len(removed) > 0 {
		select {
		case <-time.After(finalAdvertWait):
		case <-r.host.Done():
		}
	}
	for _, name := range removed {
		_ = r.host.RemoveInterface(name) // the program may have
	}
	return err
}

// Refuse closes the devices of cfg that the router does not have already.
func (r *Engine) Refuse(cfg Config) {
	for _, l := range cfg.links() {
		if l.device != nil && !r.has(l.device) {
			l.device.Close()
		}
	}
}

func (r *Engine) has(device tun.Device) bool {
	current, ok := r.config().link(device.Info().Name)
	if !reflect.ValueOf(device).Comparable() {
		return ok // its name is all that there is to go by
	}
	return ok && current.device == device
}

// apply returns the LANs that have been bid farewell.
func (r *Engine) apply(cfg Config) (removed []string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	old := r.config()
	defer r.Refuse(cfg)
	if r.closed {
		return nil, net.ErrClosed
	}
	err = r.keepFixed(&cfg)
	for _, l := range cfg.links() {
		if failure := r.relink(l); failure != nil {
			err = errors.Join(err, failure)
			cfg.revert(l.name(), old)
		}
	}
	if len(cfg.LANs) == 0 {
		return nil, err
	}
	for _, lan := range old.LANs {
		if _, stays := cfg.link(lan.name()); !stays {
			r.retireLAN(lan)
			removed = append(removed, lan.name())
		}
	}
	if !slices.Equal(cfg.Prefixes, old.Prefixes) { // or what SetPrefixes said stands
		r.own = unlimited(cfg.Prefixes)
	}
	r.cfg.Store(&cfg)
	r.renumber()
	r.routeDelegations()
	return removed, err
}

// keepFixed puts back what the firewall, the zone and the stores were made with.
func (r *Engine) keepFixed(cfg *Config) (err error) {
	old := r.config()
	if cfg.wanName() != r.wanName {
		err = Unchanged("which device is the WAN")
		cfg.WAN, cfg.Link, cfg.Gateway = old.WAN, old.Link, old.Gateway
	}
	if cfg.Domain != old.Domain {
		err = errors.Join(err, Unchanged("the domain"))
	}
	cfg.Domain, cfg.Leases, cfg.StateFile, cfg.Seed = old.Domain, old.Leases, old.StateFile, old.Seed
	return err
}

func (r *Engine) relink(l link) error {
	if !r.has(l.device) {
		return r.attach(l)
	}
	if current, _ := r.config().link(l.name()); !reflect.DeepEqual(current.settings, l.settings) {
		return fmt.Errorf("%s keeps its MAC, MTU and addressing until it is given a new device; or %w", l.name(), ErrNeedsRestart)
	}
	return nil
}

// revert gives a link the device and settings that it has in old, or drops it.
func (c *Config) revert(name string, old *Config) {
	n, was := slices.Index(c.lanNames(), name), slices.Index(old.lanNames(), name)
	c.LANs = slices.Clone(c.LANs)
	switch {
	case n < 0:
		c.WAN, c.Link = old.WAN, old.Link
	case was < 0:
		c.LANs = slices.Delete(c.LANs, n, n+1)
	default:
		c.LANs[n].Device, c.LANs[n].MAC = old.LANs[was].Device, old.LANs[was].MAC
	}
}

// retireLAN sends a last advertisement that deprecates the link's prefixes.
func (r *Engine) retireLAN(lan LAN) {
	a, i := r.advertisement(lan, r.upstream()), r.links[lan.name()]
	for n := range a.Prefixes {
		past := nd.Lifetime{Until: time.Now()}
		a.Prefixes[n].Valid, a.Prefixes[n].Preferred = past, past
	}
	r.warn(i.Advertise(a))
	i.StopAdvertising()
	for _, s := range r.subnetsOf(lan.name()) { // another LAN may get it at once
		r.retireSubnet(i, s)
	}
	delete(r.links, lan.name())
	delete(r.lowered, lan.name())
}
