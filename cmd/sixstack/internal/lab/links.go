package lab

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun/vswitch"
)

const (
	// The links are slow, in bits a second, so that TCP has a bottleneck to find
	// and the recorder can tell of every frame.
	accessRate, lanRate = 20e6, 50e6
	// In milliseconds. A little delay puts cause before effect.
	usualDelay, maxDelay = 2, 2000
	ethernetMTU          = 1500
)

// link is a switch or a single cable, with its present faults.
type link struct {
	Link
	wire   *vswitch.Switch // nil for a single cable
	rate   int64
	maxMTU int
}

// cable leads from a node to a switch, or to another node.
type cable struct {
	link    *link
	port    *vswitch.Port
	plugged bool
}

// end is where a cable meets an interface of a node.
type end struct {
	iface string
	*cable
}

func (l *Lab) addSwitch(name string, rate int64) *link {
	k := &link{Link{Name: name, Delay: usualDelay, MTU: ethernetMTU}, vswitch.New(l.nextSeed()), rate, ethernetMTU}
	l.links = append(l.links, k)
	return k
}

func (k *link) plug(iface string) end {
	c := &cable{k, k.wire.Port(iface), true}
	c.impair()
	return end{iface, c}
}

// addCable makes a link of one cable, which is pulled and impaired at port.
func (l *Lab) addCable(name string, port *vswitch.Port) *cable {
	mtu := port.Info().MTU
	k := &link{Link: Link{Name: name, Delay: 1, MTU: mtu}, rate: lanRate, maxMTU: mtu}
	l.links = append(l.links, k)
	c := &cable{k, port, true}
	c.impair()
	return c
}

func (c *cable) impair() {
	k := c.link
	faults := vswitch.Impairment{Loss: k.Loss / 100, Delay: time.Duration(k.Delay * float64(time.Millisecond)), MTU: k.MTU, Rate: k.rate}
	if k.wire == nil {
		c.port.Impair(faults)
	} else { // a frame travels along two cables, and should suffer once
		c.port.ImpairOneWay(vswitch.Received, faults)
	}
}

// endsOn returns the ends of a link's cables.
func (l *Lab) endsOn(k *link) (ends []end) {
	for _, n := range l.nodes {
		if e, ok := n.endOn(k); ok {
			ends = append(ends, e)
		}
	}
	return ends
}

func (l *Lab) link(name string) (*link, error) {
	var names []string
	for _, k := range l.links {
		if k.Name == name {
			return k, nil
		}
		names = append(names, k.Name)
	}
	return nil, fmt.Errorf("there is no link %q; use one of %s", name, list(names))
}

func (l *Lab) setLink(a Action) error {
	k, err := l.link(a.Link)
	if err != nil {
		return err
	}
	old := k.Link
	next, changes, err := old.with(a, k.maxMTU)
	if err != nil {
		return err
	}
	l.say("the link %s now has %s", k.Name, strings.Join(changes, ", "))
	k.Link = next
	for _, e := range l.endsOn(k) {
		e.impair()
	}
	// Nodes learn of an MTU from the link's router (RFC 4861 §4.6.4). Nobody tells
	// those on the NAT64's links, which so become black holes.
	switch {
	case next.MTU == old.MTU:
	case k == l.access:
		return l.provider.router.Reload(l.providerConfig())
	case k == l.lan:
		return l.reloadRouter()
	}
	return nil
}

// with returns the link as an action leaves it, and the changes in words.
func (k Link) with(a Action, maxMTU int) (_ Link, changes []string, err error) {
	if a.Loss != nil {
		k.Loss, changes = *a.Loss, append(changes, fmt.Sprintf("%g%% loss", *a.Loss))
	}
	if a.Delay != nil {
		k.Delay, changes = *a.Delay, append(changes, fmt.Sprintf("a delay of %g ms", *a.Delay))
	}
	if a.MTU != nil {
		k.MTU, changes = *a.MTU, append(changes, fmt.Sprintf("an MTU of %d", *a.MTU))
	}
	switch {
	case changes == nil:
		err = errors.New("nothing is to change on the link; give a loss, a delay or an MTU")
	case !within(k.Loss, 0, 100):
		err = fmt.Errorf("a link cannot lose %g%% of its frames; use 0 to 100", k.Loss)
	case !within(k.Delay, 0, maxDelay):
		err = fmt.Errorf("a delay of %g ms is out of range; use 0 to %d", k.Delay, maxDelay)
	case !within(k.MTU, ipv6.MinMTU, maxMTU):
		err = fmt.Errorf("an MTU of %d is out of range; use %d, the least that IPv6 allows, to %d", k.MTU, ipv6.MinMTU, maxMTU)
	}
	return k, changes, err
}

// within is false for NaN.
func within[N cmp.Ordered](n, least, most N) bool { return least <= n && n <= most }

func (l *Lab) setCable(a Action) error {
	n, err := l.node(a.Node)
	if err != nil {
		return err
	}
	plug := a.Verb == Plug
	meant := slices.DeleteFunc(slices.Clone(n.ends), func(e end) bool { return a.Link != "" && e.link.Name != a.Link })
	if len(meant) == 0 {
		return fmt.Errorf("%s has no cable to the link %q; leave the link out to mean all its cables", n.name, a.Link)
	}
	for _, c := range meant {
		if c.plugged == plug {
			continue
		}
		if plug {
			l.say("the cable from %s to %s is plugged in", n.name, c.link.Name)
		} else {
			l.say("the cable from %s to %s is pulled", n.name, c.link.Name)
		}
		c.plugged = plug
		c.port.SetCable(plug)
	}
	return nil
}
