package relay

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// plan is a checked [Config], arranged so that no message has to search the
// links. It does not change once it is in use.
type plan struct {
	Config
	upLinks  []common.Link
	up       []*linkSocket
	isUp     map[socketKey]bool
	down     []*downstream
	downAt   map[socketKey]*downstream
	downByID map[string]*downstream
}

// Validate returns what [New] would find wrong with c, without opening anything.
func (c Config) Validate() error {
	_, err := newPlan(c)
	return err
}

func newPlan(c Config) (*plan, error) {
	c.Port, c.HopLimit = cmp.Or(c.Port, dhcpv6.ServerPort), cmp.Or(c.HopLimit, dhcpv6.HopCountLimit)
	if c.Servers = slices.Clone(c.Servers); len(c.Servers) == 0 {
		c.Servers = []netip.Addr{dhcpv6.AllServers()}
	}
	p := &plan{
		Config: c, upLinks: append([]common.Link{c.Up}, c.MoreUp...),
		isUp: map[socketKey]bool{}, downAt: map[socketKey]*downstream{}, downByID: map[string]*downstream{},
	}
	switch {
	case slices.Contains(p.upLinks, nil) || len(c.Down) == 0:
		return nil, errors.New("give one upstream link and at least one downstream link")
	case c.HopLimit >= dhcpv6.MaxRelayDepth:
		return nil, fmt.Errorf("a hop limit of %d is too high; give at most %d", c.HopLimit, dhcpv6.MaxRelayDepth-1)
	case c.Delegations != nil && min(c.Delegations.PerClient, c.Delegations.PerLink) < 0:
		return nil, errors.New("a limit on delegated prefixes cannot be negative; leave it zero for the default")
	}
	for _, addr := range c.Servers {
		if !addr.Is6() || addr.Is4In6() || addr.IsUnspecified() {
			return nil, fmt.Errorf("%v cannot be a server; give an IPv6 address or group", addr)
		}
	}
	for _, link := range p.upLinks {
		if p.isUpLink(link.Name()) {
			return nil, fmt.Errorf("%s is listed twice as an upstream link; give each once", link.Name())
		}
		p.isUp[socketKey{link.Name(), c.Port}] = true
	}
	for _, d := range c.Down {
		if err := p.addDown(d); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *plan) isUpLink(name string) bool { return p.isUp[socketKey{name, p.Port}] }

func (p *plan) isDownLink(name string) bool {
	return p.downAt[socketKey{name, dhcpv6.ServerPort}] != nil
}

func (p *plan) addDown(c Downstream) error {
	if c.Link == nil {
		return errors.New("a downstream entry has no link; give it one")
	}
	name := c.Link.Name()
	c.InterfaceID = cmp.Or(c.InterfaceID, name)
	switch {
	case p.isDownLink(name) || p.downByID[c.InterfaceID] != nil:
		return fmt.Errorf("%s or its Interface-Id %q is listed twice; give each link once, with an ID of its own", name, c.InterfaceID)
	case c.LinkAddr.IsValid() && !transport.Answerable(c.LinkAddr):
		return fmt.Errorf("%v cannot be the link-address of %s; give an IPv6 address in its subnet", c.LinkAddr, name)
	case p.Delegations != nil && p.isUpLink(name):
		return fmt.Errorf("%s is both upstream and downstream, so its clients could forge the Replies that routes are learned from; "+
			"reach the servers through another link", name)
	}
	if _, err := c.Options.Append(nil); err != nil {
		return fmt.Errorf("the options of %s: %w", name, err)
	}
	d := &downstream{Downstream: c}
	p.down, p.downAt[socketKey{name, dhcpv6.ServerPort}], p.downByID[c.InterfaceID] = append(p.down, d), d, d
	return nil
}
