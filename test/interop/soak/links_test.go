//go:build linux

package soak

import (
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// link is an interface of the command's machine. It leads to the bridge br0 of a
// peer, which is 2001:db8:N::2 and outlasts whatever happens to the link.
type link struct {
	machine, peer *netlab.Namespace
	name          string
	n             int
	kind          linkKind
	plugged       int      // how often
	deck          []mishap // those still to come in this round
}

type linkKind int

const (
	plainVeth     linkKind = iota
	addressedVeth          // Linux is 2001:db8:N::1 on it
	tap
)

func (l *link) addr(host string) string { return fmt.Sprintf("2001:db8:%d::%s", l.n, host) }

func newLink(t netlab.T, machine *netlab.Namespace, n int, kind linkKind) *link {
	l := &link{machine: machine, peer: netlab.New(t), name: fmt.Sprint("eth", n), n: n, kind: kind}
	l.peer.AddBridge("br0")
	l.peer.AddAddress("br0", l.addr("2/64"))
	// The time to service is not to include the peer's own pause between solicitations.
	l.peer.Sysctl("net/ipv6/neigh/br0/retrans_time_ms", "200")
	if kind == tap {
		l.name = fmt.Sprint("tap", n)
		l.cable(fmt.Sprint("cable", n), "")
		machine.AddBridge(fmt.Sprint("br", n), fmt.Sprint("cable", n))
	}
	l.plug()
	l.configure()
	return l
}

// port is the peer's end of the latest cable.
func (l *link) port() string { return fmt.Sprint("port", l.plugged) }

func (l *link) cable(name, options string) {
	l.machine.IP("link add name %s %s up type veth peer name %s netns %s", name, options, l.port(), l.peer.Path())
	// While it is off the bridge, the port would take an advertisement for itself, and
	// keep a default route that leads nowhere once it is back.
	l.peer.Sysctl("net/ipv6/conf/"+l.port()+"/disable_ipv6", "1")
	l.peer.IP("link set %s master br0 up", l.port())
}

func (l *link) plug() {
	if l.kind == tap {
		l.machine.AddTAP(l.name)
		l.ip("link set %s master br" + strconv.Itoa(l.n))
		return
	}
	l.plugged++
	l.cable(l.name, fmt.Sprintf("address 02:00:00:00:00:%02x", l.n))
}

// configure is what a network manager does when an interface is back.
func (l *link) configure() {
	if l.kind == addressedVeth {
		l.ip("address replace " + l.addr("1/64") + " dev %s")
	}
}

// ip runs commands in which %s is the interface.
func (l *link) ip(commands ...string) {
	for _, command := range commands {
		l.machine.IP(command, l.name)
	}
}

// mishap is something that happens to a link, and the way back.
type mishap struct {
	name     string
	do, undo func(*link)
	vethOnly bool
}

func ip(commands ...string) func(*link) { return func(l *link) { l.ip(commands...) } }

func disableIPv6(value string) func(*link) {
	return func(l *link) { l.machine.Sysctl("net/ipv6/conf/"+l.name+"/disable_ipv6", value) }
}

func setCarrier(state string) func(*link) {
	return func(l *link) { l.peer.IP("link set %s %s", l.port(), state) }
}

var mishaps = []mishap{
	{name: "deleted", do: ip("link del %s"), undo: (*link).plug},
	{
		name: "renamed", do: ip("link set %s down", "link set %s name %[1]sx"),
		undo: ip("link set %sx name %[1]s", "link set %s up"),
	},
	{name: "renamed for good, and another takes its name", vethOnly: true, undo: (*link).plug, do: func(l *link) {
		l.ip("link set %s down", "link set %s name %[1]sx"+strconv.Itoa(l.plugged))
	}},
	{name: "down", do: ip("link set %s down"), undo: ip("link set %s up")},
	{name: "without carrier", vethOnly: true, do: setCarrier("down"), undo: setCarrier("up")},
	{name: "too small an MTU", do: ip("link set %s mtu 1000"), undo: ip("link set %s mtu 1500")},
	{name: "IPv6 off", do: disableIPv6("1"), undo: disableIPv6("0")},
	{name: "readdressed", do: ip("-6 address flush dev %s"), undo: func(l *link) {
		l.ip(fmt.Sprintf("address add fe80::1:%x/64 dev %%s", len(l.deck)))
	}},
}

// draw deals every mishap once before any comes again, so that a short run misses few.
func (l *link) draw(random *rand.Rand) mishap {
	for {
		if len(l.deck) == 0 {
			for _, i := range random.Perm(len(mishaps)) {
				l.deck = append(l.deck, mishaps[i])
			}
		}
		m := l.deck[0]
		if l.deck = l.deck[1:]; l.kind != tap || !m.vethOnly {
			return m
		}
	}
}
