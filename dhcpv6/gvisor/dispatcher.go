package gvisor

import (
	"net/netip"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// notes is what netstack has said about a NIC.
type notes struct {
	mode common.Mode
	// routes are those that are advertised now. Netstack limits how many.
	routes map[tcpip.Route]rank
	// slaac says of each global address from SLAAC whether it is preferred.
	slaac map[netip.Addr]bool

	// The rest is news since the last look.
	fresh    bool
	wentDown bool
	lost     map[netip.Addr]adapt.Loss
}

// preferredPrefixes returns the advertised prefixes that are not deprecated, or nil if
// none is advertised. Only an address from SLAAC remembers a prefix's preferred lifetime.
func (n notes) preferredPrefixes() map[netip.Prefix]bool {
	prefixes := map[netip.Prefix]bool{}
	for r, rank := range n.routes {
		if rank == onLink {
			prefixes[netip.PrefixFrom(fromNetstack(r.Destination.ID()), r.Destination.Prefix())] = true
		}
	}
	if len(prefixes)+len(n.slaac) == 0 {
		return nil
	}
	for addr := range n.slaac {
		delete(prefixes, netip.PrefixFrom(addr, 64).Masked())
	}
	for addr, preferred := range n.slaac {
		if preferred {
			prefixes[netip.PrefixFrom(addr, 64).Masked()] = true
		}
	}
	return prefixes
}

// rank orders the routes to one destination (RFC 4191 §2.1).
type rank uint8

const (
	gone rank = iota
	low
	medium
	high
	onLink
)

func rankOf(preference header.NDPRoutePreference) rank {
	switch preference {
	case header.LowRoutePreference:
		return low
	case header.HighRoutePreference:
		return high
	}
	return medium
}

// dispatcher takes notes, and passes every report on.
type dispatcher struct {
	ipv6.NDPDispatcher
	adapter *Adapter
}

func (d dispatcher) route(r tcpip.Route, to rank) {
	d.adapter.note(r.NIC, func(n *notes) {
		if to == gone {
			delete(n.routes, r)
		} else {
			n.routes[r] = to
		}
	})
}

func (d dispatcher) OnOffLinkRouteUpdated(id tcpip.NICID, to tcpip.Subnet, router tcpip.Address, p header.NDPRoutePreference) {
	d.route(tcpip.Route{Destination: to, Gateway: router, NIC: id}, rankOf(p))
	d.NDPDispatcher.OnOffLinkRouteUpdated(id, to, router, p)
}

func (d dispatcher) OnOffLinkRouteInvalidated(id tcpip.NICID, to tcpip.Subnet, router tcpip.Address) {
	d.route(tcpip.Route{Destination: to, Gateway: router, NIC: id}, gone)
	d.NDPDispatcher.OnOffLinkRouteInvalidated(id, to, router)
}

func (d dispatcher) OnOnLinkPrefixDiscovered(id tcpip.NICID, prefix tcpip.Subnet) {
	d.route(tcpip.Route{Destination: prefix, NIC: id}, onLink)
	d.NDPDispatcher.OnOnLinkPrefixDiscovered(id, prefix)
}

func (d dispatcher) OnOnLinkPrefixInvalidated(id tcpip.NICID, prefix tcpip.Subnet) {
	d.route(tcpip.Route{Destination: prefix, NIC: id}, gone)
	d.NDPDispatcher.OnOnLinkPrefixInvalidated(id, prefix)
}

func (d dispatcher) OnDuplicateAddressDetectionResult(id tcpip.NICID, addr tcpip.Address, result stack.DADResult) {
	d.adapter.note(id, func(*notes) {}) // The addresses are looked at afresh.
	d.NDPDispatcher.OnDuplicateAddressDetectionResult(id, addr, result)
}

func (d dispatcher) OnAutoGenAddress(id tcpip.NICID, addr tcpip.AddressWithPrefix) stack.AddressDispatcher {
	next := d.NDPDispatcher.OnAutoGenAddress(id, addr)
	if header.IsV6LinkLocalUnicastAddress(addr.Address) {
		return next
	}
	return slaacWatcher{d.adapter, id, fromNetstack(addr.Address), next}
}

// slaacWatcher follows an address from SLAAC, and passes every report on.
type slaacWatcher struct {
	adapter *Adapter
	id      tcpip.NICID
	addr    netip.Addr
	next    stack.AddressDispatcher // may be nil
}

func (w slaacWatcher) OnChanged(lifetimes stack.AddressLifetimes, state stack.AddressAssignmentState) {
	w.adapter.note(w.id, func(n *notes) { n.slaac[w.addr] = !lifetimes.Deprecated })
	if w.next != nil {
		w.next.OnChanged(lifetimes, state)
	}
}

func (w slaacWatcher) OnRemoved(why stack.AddressRemovalReason) {
	w.adapter.note(w.id, func(n *notes) { delete(n.slaac, w.addr) })
	if w.next != nil {
		w.next.OnRemoved(why)
	}
}

// OnAutoGenAddressInvalidated is how a disabled NIC shows: it loses its
// link-local address.
func (d dispatcher) OnAutoGenAddressInvalidated(id tcpip.NICID, addr tcpip.AddressWithPrefix) {
	if header.IsV6LinkLocalUnicastAddress(addr.Address) {
		d.adapter.note(id, func(n *notes) { n.wentDown = true })
	}
	d.NDPDispatcher.OnAutoGenAddressInvalidated(id, addr)
}

func (d dispatcher) OnDHCPv6Configuration(id tcpip.NICID, flags ipv6.DHCPv6ConfigurationFromNDPRA) {
	d.adapter.note(id, func(n *notes) {
		switch flags {
		case ipv6.DHCPv6ManagedAddress:
			n.mode = common.Stateful
		case ipv6.DHCPv6OtherConfigurations:
			n.mode = max(n.mode, common.Stateless)
		}
	})
	d.NDPDispatcher.OnDHCPv6Configuration(id, flags)
}

// watcher is the [stack.AddressDispatcher] of an address that the adapter added.
type watcher struct {
	nic  *nic
	addr netip.Addr
}

func (w watcher) OnChanged(_ stack.AddressLifetimes, state stack.AddressAssignmentState) {
	if state == stack.AddressDisabled {
		w.nic.adapter.note(w.nic.id, func(n *notes) { n.wentDown = true })
	}
}

func (w watcher) OnRemoved(why stack.AddressRemovalReason) {
	loss := adapt.Flushed
	switch why {
	case stack.AddressRemovalDADFailed:
		loss = adapt.Conflict
	case stack.AddressRemovalManualAction:
		loss = adapt.ByUser
	}
	w.nic.adapter.note(w.nic.id, func(n *notes) { n.lost[w.addr] = loss })
}

// deaf stands in where the program has no dispatcher of its own.
type deaf struct{}

func (deaf) OnDuplicateAddressDetectionResult(tcpip.NICID, tcpip.Address, stack.DADResult) {}
func (deaf) OnOffLinkRouteUpdated(tcpip.NICID, tcpip.Subnet, tcpip.Address, header.NDPRoutePreference) {
}
func (deaf) OnOffLinkRouteInvalidated(tcpip.NICID, tcpip.Subnet, tcpip.Address) {}
func (deaf) OnOnLinkPrefixDiscovered(tcpip.NICID, tcpip.Subnet)                 {}
func (deaf) OnOnLinkPrefixInvalidated(tcpip.NICID, tcpip.Subnet)                {}
func (deaf) OnAutoGenAddress(tcpip.NICID, tcpip.AddressWithPrefix) stack.AddressDispatcher {
	return nil
}
func (deaf) OnAutoGenAddressDeprecated(tcpip.NICID, tcpip.AddressWithPrefix)        {}
func (deaf) OnAutoGenAddressInvalidated(tcpip.NICID, tcpip.AddressWithPrefix)       {}
func (deaf) OnRecursiveDNSServerOption(tcpip.NICID, []tcpip.Address, time.Duration) {}
func (deaf) OnDNSSearchListOption(tcpip.NICID, []string, time.Duration)             {}
func (deaf) OnDHCPv6Configuration(tcpip.NICID, ipv6.DHCPv6ConfigurationFromNDPRA)   {}
