package stack

import (
	"fmt"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// ndLink is an interface as Neighbor Discovery sees it. All its methods run in
// the control plane.
type ndLink struct{ i *Interface }

// Transmit first makes new addresses known to the data plane, since an answer to one
// can come before this update is committed.
func (l ndLink) Transmit(packet *tun.Frame, to nd.MAC, why string) {
	if s := l.i.stack; s.localStale {
		s.rebuildLocalSet()
	}
	l.i.link.Load().transmit(packet, to, why)
}

// JoinGroup leaves a static tunnel silent. No switch is there to tell.
func (l ndLink) JoinGroup(group netip.Addr) {
	silent := l.i.static && l.i.link.Load().info.Bare
	if !silent {
		l.i.mld.Join(l.i.stack.now, group)
	}
}

func (l ndLink) LeaveGroup(group netip.Addr) { l.i.mld.Leave(l.i.stack.now, group) }
func (l ndLink) PathsChanged()               { l.i.stack.invalidatePaths() }
func (l ndLink) Dropped(reason error)        { l.i.stack.countDrop(reason) }

// Unresolved tells the sender as an ICMPv6 error would (RFC 4861 §7.2.2).
func (l ndLink) Unresolved(packet *tun.Frame) {
	s := l.i.stack
	s.countDrop(drop.Unresolved)
	s.afterCommit(func() {
		defer packet.Release()
		// A forwarded packet may have the ports of a socket of ours, yet is none of its.
		p, err := ipv6.Parse(packet, l.i.Name())
		q, ok := ipv6.ParseQuote(packet.Bytes(), l.i.Name())
		forwarded := err == nil && s.cfg.Forward && !s.isLocal(p.Src) && !s.sentAsProxy(q)
		if forwarded {
			s.reportToSender(&p, drop.Unresolved)
		} else if ok {
			s.deliverError(q, l.i.Name(), &icmpv6.Error{From: q.Src, Type: icmpv6.DestinationUnreachable, Code: icmpv6.CodeAddressUnreachable})
		}
	})
}

func (l ndLink) Notify(event nd.Event) {
	switch e := event.(type) {
	case nd.DNSEvent:
		l.i.publishDNS() // together with what DHCPv6 gave
		return
	case nd.AddressEvent:
		l.i.addressChanged(e)
	case nd.DelegationEvent:
		l.i.delegationChanged(e)
	case nd.RouterEvent:
		l.i.heardRouter = true
		l.i.dhcp.heardFlags(e.Managed, e.Other)
	}
	l.i.publish(event)
}

func (i *Interface) addressChanged(e nd.AddressEvent) {
	s := i.stack
	s.localStale = true
	if e.State != nd.Invalid && e.State != nd.Duplicate {
		return
	}
	reason := fmt.Errorf("address %v is gone: %s: %w", e.Addr, e.Why, syscall.EADDRNOTAVAIL)
	if i.err != nil {
		reason = i.err
	}
	s.afterCommit(func() {
		if addr := ipv6.Zoned(socket.Map(e.Addr), i.Name()); !s.isLocal(addr) { // another interface may have it too
			s.tcp.AddressRemoved(addr, reason)
			s.udp.AddressRemoved(addr, reason)
		}
	})
	if e.State == nd.Duplicate && e.Origin == nd.DHCP {
		i.callRequester(func() { s.cfg.Requester.AddressConflict(i.Name(), e.Addr) })
	}
}
