package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/rank"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
)

// maxRows bounds each list of a [Node] that traffic can make long.
const maxRows = 100

// node is a machine that runs.
type node struct {
	name  string
	kind  Kind
	mode  Mode
	ends  []end
	lane  *trace.Node
	close func() error

	host   *sixstack.Host   // nil unless it runs our stack
	router *sixstack.Router // beside host
	facts  func(*Node)      // in place of host
}

func (n *node) endOn(k *link) (end, bool) {
	if at := slices.IndexFunc(n.ends, func(e end) bool { return e.link == k }); at >= 0 {
		return n.ends[at], true
	}
	return end{}, false
}

// address returns the one that others would know the node by: if possible one that
// is preferred, on the link near, and leased. A pulled cable does not change that.
func (n *node) address(near *link) (netip.Addr, error) {
	isNear := func(a Address) bool {
		e, ok := n.endOn(near)
		return ok && e.iface == a.Interface
	}
	candidates := slices.DeleteFunc(n.inspect().Addresses, func(a Address) bool { return a.State == nd.Duplicate || a.Origin == nd.LinkLocal })
	if len(candidates) == 0 {
		return netip.Addr{}, fmt.Errorf("%s has no global address; wait until it has one, and see that its cable is in", n.name)
	}
	return slices.MinFunc(candidates, func(a, b Address) int {
		return cmp.Or(
			rank.Prefer(a.Preferred != 0, b.Preferred != 0), rank.Prefer(isNear(a), isNear(b)),
			rank.Prefer(a.Origin != nd.SLAAC, b.Origin != nd.SLAAC),
		)
	}).Addr, nil
}

func (n *node) inspect() Node {
	s := Node{
		Name: n.name, Kind: n.kind, Mode: n.mode, Removable: n.kind == KindHost, Ports: []Port{},
		Addresses: []Address{}, Routes: []Route{}, Neighbors: []Neighbor{}, Leases: []Lease{}, Connections: []Connection{},
		DNS: []netip.Addr{}, Search: []string{},
	}
	for _, e := range n.ends {
		s.Ports = append(s.Ports, Port{Interface: e.iface, Link: e.link.Name, Plugged: e.plugged, MTU: e.link.maxMTU})
	}
	if n.facts != nil {
		n.facts(&s)
	}
	if n.host != nil {
		s.addHost(n.host)
	}
	if n.router != nil {
		s.addServedLeases(n.router)
	}
	// Those that carry data come before the many that wait to be forgotten.
	slices.SortStableFunc(s.Connections, func(a, b Connection) int { return cmp.Compare(a.State, b.State) })
	s.Neighbors, s.Leases, s.Connections = first(s.Neighbors), first(s.Leases), first(s.Connections)
	return s
}

func first[T any](rows []T) []T { return rows[:min(len(rows), maxRows)] }

func remaining(until time.Time) Remaining {
	if until.IsZero() {
		return Forever
	}
	return Remaining(max(time.Until(until), 0).Round(time.Millisecond).Seconds())
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func (s *Node) addHost(h *sixstack.Host) {
	for _, i := range h.Snapshot() {
		s.addInterface(i)
	}
	for _, c := range h.TCP().Connections() {
		s.Connections = append(s.Connections, Connection{c.Local, c.Remote, c.State, milliseconds(c.RTT), c.CongestionWindow, c.Retransmits})
	}
	servers, search := h.DNS()
	s.DNS, s.Search = append(s.DNS, servers...), append(s.Search, search...)
}

func (s *Node) addInterface(i stack.InterfaceState) {
	if at := slices.IndexFunc(s.Ports, func(p Port) bool { return p.Interface == i.Name }); at >= 0 {
		s.Ports[at].MAC, s.Ports[at].MTU = i.MAC, i.MTU
	}
	for _, a := range i.Addresses {
		s.Addresses = append(s.Addresses, Address{i.Name, a.Addr, a.Origin, a.State, remaining(a.PreferredUntil), remaining(a.ValidUntil)})
	}
	for _, r := range i.Routes {
		s.Routes = append(s.Routes, Route{i.Name, r.Prefix, r.Router, r.Reject, remaining(r.Expires)})
	}
	for _, neighbor := range i.Neighbors {
		s.Neighbors = append(s.Neighbors, Neighbor{i.Name, neighbor})
	}
	for _, a := range i.DHCP.Addresses {
		s.addLease(netip.PrefixFrom(a.Addr, a.Addr.BitLen()), "", "held", a.Lifetimes)
	}
	for _, p := range i.DHCP.Prefixes {
		s.addLease(p.Prefix, "", "held", p.Lifetimes)
	}
}

func (s *Node) addServedLeases(r *sixstack.Router) {
	for lease := range r.Leases() {
		s.addLease(lease.Prefix, cmp.Or(lease.Name, lease.Client.String()), lease.State.String(), lease.Lifetimes)
	}
}

func (s *Node) addLease(p netip.Prefix, client, state string, life common.Lifetimes) {
	s.Leases = append(s.Leases, Lease{p, client, state, remaining(life.PreferredUntil), remaining(life.ValidUntil)})
}
