package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

const (
	maxHosts      = 12
	maxNameLength = 100
)

// modes lists them in the order of their stack.DHCPMode.
func modes() []Mode {
	return []Mode{stack.DHCPAuto: ModeAuto, stack.DHCPStateful: ModeStateful, stack.DHCPStateless: ModeStateless, stack.DHCPOff: ModeSLAAC}
}

func modeOf(dhcp stack.DHCPMode) Mode { return modes()[dhcp] }

func (m Mode) words() string {
	switch m {
	case ModeSLAAC:
		return "uses SLAAC alone"
	case ModeStateless:
		return "uses SLAAC, and asks DHCPv6 for options"
	case ModeStateful:
		return "asks DHCPv6 for an address"
	}
	return "does what the M and O flags say"
}

func (l *Lab) find(name string) *node {
	if at := slices.IndexFunc(l.nodes, func(n *node) bool { return n.name == name }); at >= 0 {
		return l.nodes[at]
	}
	return nil
}

func (l *Lab) node(name string) (*node, error) {
	if n := l.find(name); n != nil {
		return n, nil
	}
	var names []string
	for _, n := range l.nodes {
		names = append(names, n.name)
	}
	return nil, fmt.Errorf("there is no node %q; use one of %s", name, list(names))
}

// isPlainText is false for what could move a terminal's cursor, or hide itself.
func isPlainText(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

// checkNewHost says why no host of that name can join, if none can.
func (l *Lab) checkNewHost(name string) error {
	hosts := len(l.leaving)
	for _, n := range l.nodes {
		if n.kind == KindHost {
			hosts++
		}
	}
	switch {
	case name == "":
		return errors.New("the host has no name; give it one, such as phone")
	case !isPlainText(name) || utf8.RuneCountInString(name) > maxNameLength:
		return fmt.Errorf("that will not do as a name; use up to %d printable characters", maxNameLength)
	case l.find(name) != nil:
		return fmt.Errorf("there is a node named %s already; choose another name", name)
	case slices.Contains(l.leaving, name):
		return fmt.Errorf("%s is still shutting down; wait a few seconds, or choose another name", name)
	case hosts >= maxHosts:
		return fmt.Errorf("the lab has room for %d hosts; remove one first", maxHosts)
	}
	return nil
}

// addHost starts a host without Rapid Commit, so that its lease takes all four messages.
func (l *Lab) addHost(a Action) error {
	name, mode := strings.TrimSpace(a.Name), cmp.Or(a.Mode, ModeAuto)
	dhcp := slices.Index(modes(), mode)
	if dhcp < 0 {
		return fmt.Errorf("there is no mode %q; use one of %s", mode, list(modes()))
	}
	if err := l.checkNewHost(name); err != nil {
		return err
	}
	cfg := sixstack.Config{DHCP: stack.DHCPMode(dhcp)}
	if isLabel := nd.IsSearchDomain(name) && !strings.Contains(name, "."); isLabel {
		cfg.Client = client.Config{Hostname: name}
	}
	l.say("%s joins the LAN, and %s", name, mode.words())
	return l.startHost(name, cfg)
}

func (l *Lab) addTwin(a Action) error {
	original, err := l.node(a.Node)
	if err != nil {
		return err
	}
	if _, onLAN := original.endOn(l.lan); !onLAN {
		return fmt.Errorf("%s is not on the LAN, where a twin would be; choose a node that is", original.name)
	}
	addr, err := original.address(l.lan)
	if err != nil {
		return err
	}
	name := cmp.Or(strings.TrimSpace(a.Name), l.twinName(original.name))
	if err := l.checkNewHost(name); err != nil {
		return err
	}
	l.say("%s joins the LAN, set by hand to %v, which is the address of %s", name, addr, original.name)
	return l.startHost(name, sixstack.Config{DHCP: stack.DHCPOff, Addresses: []netip.Prefix{netip.PrefixFrom(addr, addr.BitLen())}})
}

func (l *Lab) twinName(original string) string {
	base := fmt.Sprintf("%.*s-twin", maxNameLength-len("-twin99"), original)
	name := base
	for n := 2; l.find(name) != nil || slices.Contains(l.leaving, name); n++ {
		name = fmt.Sprint(base, n)
	}
	return name
}

// removeHost does not wait, since giving a lease back can take seconds.
func (l *Lab) removeHost(a Action) error {
	n, err := l.node(a.Node)
	if err != nil {
		return err
	}
	if n.kind != KindHost {
		return fmt.Errorf("only a host can be removed; pull the cable of %s instead", n.name)
	}
	l.say("%s shuts down, and leaves", n.name)
	l.nodes = slices.DeleteFunc(l.nodes, func(other *node) bool { return other == n })
	l.leaving = append(l.leaving, n.name)
	l.running.Go(func() {
		if err := n.close(); err != nil {
			l.say("%s did not shut down cleanly: %v", n.name, err)
		}
		n.lane.Remove()
		l.mu.Lock()
		defer l.mu.Unlock()
		l.leaving = slices.DeleteFunc(l.leaving, func(name string) bool { return name == n.name })
	})
	return nil
}
