package routercmd

import (
	"errors"
	"fmt"
	"slices"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
)

func (c *command) renew() {
	c.router.Client().Renew()
	c.out.Note(role, "reloaded", "there is no --config to read again; renewing the WAN's leases")
}

// reload applies what can change, and names what cannot.
func (c *command) reload() {
	s, err := c.load()
	var cfg sixstack.RouterConfig
	var fixed []error
	if err == nil {
		fixed = c.keepFixed(&s)
		cfg, err = c.prepare(s)
	}
	if err != nil {
		c.devices.keepOnly(c.current.Links())
		c.out.Note(role, "reload-failed", "keeping the old settings: %v", err)
		fmt.Fprintln(c.out.Stderr, "warning: keeping the old settings:", err)
		return
	}
	c.current = s
	for _, err := range append(fixed, causes(c.router.Reload(cfg))...) {
		c.warn(role, err)
	}
	c.devices.keepOnly(s.Links())
	c.out.Note(role, "reloaded", "reloaded: %s", c.config.Path)
}

// keepFixed puts back what the command started with, and says so.
func (c *command) keepFixed(s *configfile.Router) (fixed []error) {
	unchanged := func(key string) {
		fixed = append(fixed, fmt.Errorf("%s stays as it was; %w", key, sixstack.ErrNeedsRestart))
	}
	if s.StateDir != c.started.StateDir && c.stateDir == "" {
		unchanged("state-dir")
	}
	if s.Metrics != c.started.Metrics {
		unchanged("metrics")
	}
	if old := c.current; s.WAN != old.WAN {
		unchanged("which device is the WAN")
		s.WAN, s.Kinds[old.WAN] = old.WAN, old.Kinds[old.WAN]
		s.Config.MAC, s.Config.MTU, s.Config.Gateway, s.Config.Client = old.Config.MAC, old.Config.MTU, old.Config.Gateway, old.Config.Client
	}
	return fixed
}

// prepare opens the devices that are new, and again those whose settings are.
func (c *command) prepare(s configfile.Router) (cfg sixstack.RouterConfig, err error) {
	if slices.Contains(s.LANs, s.WAN) {
		return cfg, fmt.Errorf("%s is the WAN; %w", s.WAN, sixstack.ErrNeedsRestart)
	}
	if _, err = c.devices.complete(s); err != nil {
		return cfg, err
	}
	for _, link := range s.Links() {
		c.devices.change(link)
	}
	return c.devices.complete(s)
}

// causes takes apart what [errors.Join] has joined, so that each gets a line.
func causes(err error) (all []error) {
	var joined interface{ Unwrap() []error }
	if errors.As(err, &joined) {
		for _, inner := range joined.Unwrap() {
			all = append(all, causes(inner)...)
		}
	} else if err != nil {
		all = append(all, err)
	}
	return all
}
