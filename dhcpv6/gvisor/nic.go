package gvisor

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
	"github.com/sixstack/sixstack/internal/timers"
)

// nic changes one NIC's addresses and routes. It is an [adapt.Stack].
type nic struct {
	link
	adapter *Adapter
	dhcp    *adapt.Interface

	mu         sync.Mutex // taken inside dhcp's lock, and outside netstack's
	leases     map[netip.Addr]common.Address
	deprecate  *time.Timer
	advertised map[tcpip.Route]rank
	installed  []tcpip.Route
}

func newNIC(a *Adapter, id tcpip.NICID) *nic {
	n := &nic{link: link{a.stack, id}, adapter: a, leases: map[netip.Addr]common.Address{}}
	config := adapt.Config{Requester: a.requester, Link: n.link, Stack: n, Mode: a.config.Mode}
	if a.config.OnConfig != nil {
		config.OnConfig = func(c common.Config) { a.config.OnConfig(id, c) }
	}
	if a.config.OnError != nil {
		config.OnError = func(err error) { a.config.OnError(id, err) }
	}
	n.dhcp = adapt.New(config)
	return n
}

func (n *nic) catchUp(news notes) {
	usable := n.stack.CheckNIC(n.id) && slices.ContainsFunc(n.Addrs(), netip.Addr.IsLinkLocalUnicast)
	if news.wentDown || !usable {
		n.dhcp.SetUsable(false)
	}
	n.mu.Lock()
	n.advertised = news.routes
	n.setRoutes()
	n.setLifetimes()
	n.mu.Unlock()
	for addr, why := range news.lost {
		n.dhcp.Lost(addr, why)
	}
	if prefixes := news.preferredPrefixes(); prefixes != nil && usable { // A NIC that is disabled forgets them.
		n.dhcp.HeardPrefixes(prefixes)
	}
	n.dhcp.HeardFlags(news.mode)
	n.dhcp.SetUsable(usable)
	n.dhcp.Check()
}

func (n *nic) close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.advertised, n.leases = nil, nil
	n.setRoutes()
	n.setLifetimes()
}

// Add gives the address a length of 128: a lease implies no prefix (RFC 5942 §4).
func (n *nic) Add(a common.Address) error {
	err := n.stack.AddProtocolAddress(n.id,
		tcpip.ProtocolAddress{Protocol: ipv6.ProtocolNumber, AddressWithPrefix: toNetstack(a.Addr).WithPrefix()},
		stack.AddressProperties{Temporary: a.Temporary, Disp: watcher{n, a.Addr}})
	if _, had := err.(*tcpip.ErrDuplicateAddress); had {
		return adapt.ErrForeign
	} else if err != nil {
		return errors.New(err.String())
	}
	return n.Update(a)
}

func (n *nic) Update(a common.Address) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.leases[a.Addr] = a
	n.setRoutes()
	n.setLifetimes()
	return nil
}

func (n *nic) Remove(a common.Address) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.leases, a.Addr)
	n.setRoutes()
	_ = n.stack.RemoveAddress(n.id, toNetstack(a.Addr)) // It fails only if the address is gone.
	return nil
}

func (n *nic) State(addr netip.Addr) adapt.State {
	if slices.Contains(n.Addrs(), addr) {
		return adapt.Assigned
	}
	for _, a := range n.stack.AllAddresses()[n.id] {
		if a.AddressWithPrefix.Address == toNetstack(addr) {
			return adapt.Tentative
		}
	}
	return adapt.Absent
}

// setLifetimes deprecates addresses when their time comes. Netstack only stores
// lifetimes, and it is the requester that ends a lease.
func (n *nic) setLifetimes() {
	var next time.Time
	now := time.Now()
	for _, a := range n.leases {
		deprecated := timers.Due(a.PreferredUntil, now)
		if !deprecated {
			next = timers.Earliest(next, a.PreferredUntil)
		}
		// It fails only if the address is gone, which its watcher reports.
		_ = n.stack.SetAddressLifetimes(n.id, toNetstack(a.Addr), stack.AddressLifetimes{
			Deprecated: deprecated, PreferredUntil: n.monotonic(a.PreferredUntil), ValidUntil: n.monotonic(a.ValidUntil),
		})
	}
	if n.deprecate != nil {
		n.deprecate.Stop()
	}
	if !next.IsZero() {
		n.deprecate = time.AfterFunc(next.Sub(now), func() { n.adapter.note(n.id, func(*notes) {}) })
	}
}

func (n *nic) monotonic(t time.Time) tcpip.MonotonicTime {
	if t.IsZero() {
		return tcpip.MonotonicTimeInfinite()
	}
	return n.stack.Clock().NowMonotonic().Add(time.Until(t))
}

// setRoutes installs the best route to each destination, since netstack takes
// the first that matches. The program's own routes are never touched.
func (n *nic) setRoutes() {
	var kept []tcpip.Route
	table := n.stack.GetRouteTable()
	for _, r := range n.bestRoutes() {
		present := slices.ContainsFunc(table, sameRoute(r))
		if !present {
			n.stack.AddRoute(r)
		}
		if !present || slices.Contains(n.installed, r) {
			kept = append(kept, r)
		}
	}
	for _, r := range n.installed {
		if !slices.Contains(kept, r) {
			n.stack.RemoveRoutes(sameRoute(r))
		}
	}
	n.installed = kept
}

func sameRoute(a tcpip.Route) func(tcpip.Route) bool {
	return func(b tcpip.Route) bool { return a.Equal(b) && a.Gateway == b.Gateway }
}

func (n *nic) bestRoutes() []tcpip.Route {
	ranks := map[tcpip.Route]rank{}
	maps.Copy(ranks, n.advertised)
	for _, a := range n.leases {
		if a.OnLinkBits != 0 {
			prefix := tcpip.AddressWithPrefix{Address: toNetstack(a.Addr), PrefixLen: a.OnLinkBits}
			ranks[tcpip.Route{Destination: prefix.Subnet(), NIC: n.id}] = onLink
		}
	}
	routes := slices.SortedFunc(maps.Keys(ranks), func(a, b tcpip.Route) int {
		return cmp.Or(
			cmp.Compare(a.Destination.String(), b.Destination.String()),
			cmp.Compare(ranks[b], ranks[a]),
			cmp.Compare(a.Gateway.String(), b.Gateway.String()))
	})
	return slices.CompactFunc(routes, tcpip.Route.Equal)
}

func toNetstack(addr netip.Addr) tcpip.Address { return tcpip.AddrFrom16(addr.As16()) }

func fromNetstack(addr tcpip.Address) netip.Addr { return netip.AddrFrom16(addr.As16()) }
