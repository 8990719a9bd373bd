package stack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
)

// DHCPMode says when an interface asks for DHCPv6.
type DHCPMode uint8

// The modes.
const (
	// DHCPAuto follows the M and O flags of Router Advertisements.
	DHCPAuto DHCPMode = iota
	// DHCPStateful asks for leases, with or without a router.
	DHCPStateful
	// DHCPStateless asks for options only, whatever routers say.
	DHCPStateless
	// DHCPOff never asks.
	DHCPOff
	// DHCPSparing is DHCPAuto, but leases nothing where SLAAC gives an address,
	// since a lease tells the network more (RFC 7844 §4).
	DHCPSparing
)

// dhcpState is an interface's side of its talk with the requester.
type dhcpState struct {
	policy      DHCPMode
	advertised  common.Mode // the most that any router has offered
	requested   common.Mode // zero until the first request
	requestedAt time.Time
	// config is the last one given, and answered says that it came after we
	// last asked.
	config   common.Config
	answered bool
	failure  error

	renumbering renumbering
	// forgotten is made when the requester is to forget the interface, and closed
	// when it has. It gets no other call meanwhile, or after.
	forgotten chan struct{}
}

// heardFlags only ever raises the mode: routers may disagree, and a lease ends
// by its own lifetime. With M set, O adds nothing (RFC 4861 §4.2).
func (d *dhcpState) heardFlags(managed, other bool) {
	d.renumbering.advertised = true
	if managed {
		d.advertised = common.Stateful
	} else if other {
		d.advertised = max(d.advertised, common.Stateless)
	}
}

func (d *dhcpState) wanted() common.Mode {
	switch d.policy {
	case DHCPAuto, DHCPSparing:
		return d.advertised
	case DHCPStateful:
		return common.Stateful
	case DHCPStateless:
		return common.Stateless
	}
	return 0
}

// requestConfig calls the requester if more is wanted than has been requested,
// or if what it has provided may be out of date.
func (i *Interface) requestConfig() {
	i.notifyRenumbering()
	s := i.stack
	mode := i.dhcp.wanted()
	if i.dhcp.policy == DHCPSparing && slices.ContainsFunc(i.nd.Addresses(), func(a nd.Address) bool { return a.Origin == nd.SLAAC }) {
		mode = min(mode, common.Stateless)
	}
	if i.delegation.wanted {
		mode = max(mode, common.Stateless)
	}
	if s.cfg.Requester != nil && i.usable && mode > i.dhcp.requested {
		i.dhcp.requested, i.dhcp.requestedAt = mode, s.now
		i.dhcp.answered = false
		i.callRequester(func() { s.cfg.Requester.RequestConfig(i, mode, listener{i}) })
	}
}

func (i *Interface) notifyLinkChanged() {
	if i.dhcp.requested != 0 {
		up := i.usable // the call runs later, without the lock
		i.callRequester(func() { i.stack.cfg.Requester.LinkChanged(i.Name(), up) })
	}
}

// callRequester makes a call in order, but off the packet path and without the
// lock, so that the requester may be slow and may call back.
func (i *Interface) callRequester(call func()) {
	if i.stack.closing || i.dhcp.forgotten != nil {
		return
	}
	if !i.stack.requests.Push(call) {
		i.stack.countDrop(drop.EventQueue)
	}
}

// forgetLink has the requester give an interface's leases back and forget it, if it
// can. The interface must then be removed. It waits, and so must not hold the lock.
func (s *Stack) forgetLink(name string) {
	requester, able := s.cfg.Requester.(common.ForgetRequester)
	s.mu.Lock()
	i := s.interfaceNamed(name)
	if !able || i == nil || s.closing {
		s.mu.Unlock()
		return
	}
	if underWay := i.dhcp.forgotten; underWay != nil {
		s.mu.Unlock()
		<-underWay
		return
	}
	forgotten := make(chan struct{})
	defer close(forgotten)
	i.dhcp.forgotten = forgotten
	delete(s.removed, name) // An earlier interface of that name may be the one that the requester knows.
	s.mu.Unlock()

	ctx, cancel := context.WithTimeout(context.Background(), releaseTimeout)
	defer cancel()
	s.requests.Flush(ctx.Done())
	_ = requester.ForgetLink(ctx, name) // A lease that was not released expires (RFC 9915 §18.2.7).
}

// ListenUDP opens a socket on this interface alone. With it, an Interface is a
// [common.Link] that can carry a DHCPv6 client, server or relay.
func (i *Interface) ListenUDP(port uint16, groups ...netip.Addr) (net.PacketConn, error) {
	c, err := i.stack.udp.Listen(netip.AddrPortFrom(netip.IPv6Unspecified(), port), i.Name())
	if err != nil {
		return nil, err
	}
	err = c.SetMulticastHopLimit(common.RelayHopLimit)
	for _, group := range groups {
		err = errors.Join(err, c.JoinGroup(group))
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// listener is an interface's [common.ConfigListener].
type listener struct{ i *Interface }

// Configured makes the leased addresses match the snapshot.
func (l listener) Configured(_ string, config common.Config) {
	i := l.i
	now := i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	if i.err != nil || i.stack.err != nil {
		return
	}
	addrs := i.usePrefixes(now, i.dhcp.config.Prefixes, config.Prefixes)
	for _, a := range config.Addresses {
		addrs = append(addrs, nd.Address{
			Addr: a.Addr, Origin: nd.DHCP, Temporary: a.Temporary, OnLinkBits: a.OnLinkBits,
			PreferredUntil: a.PreferredUntil, ValidUntil: a.ValidUntil,
		})
	}
	i.dhcp.config = config
	i.dhcp.failure = nil
	// An upgrade to stateful is not answered by a repeat of the options.
	i.dhcp.answered = i.dhcp.requested == common.Stateless || len(config.Addresses)+len(config.Prefixes) > 0
	i.publish(newConfigEvent(config))
	i.setLeased(now, addrs)
	i.publishDNS()
}

func (i *Interface) setLeased(now time.Time, addrs []nd.Address) {
	for _, have := range i.nd.Addresses() {
		leased := have.Origin == nd.DHCP || have.Origin == nd.Delegated
		if leased && !slices.ContainsFunc(addrs, func(a nd.Address) bool { return a.Addr == have.Addr }) {
			i.nd.RemoveAddress(have.Addr, "its lease ended")
		}
	}
	for _, a := range addrs {
		if err := i.nd.SetAddress(now, a); err != nil {
			i.stack.countDrop(drop.BadLease)
			i.publish(ConfigFailedEvent{fmt.Sprintf("cannot use the lease of %v: %v", a.Addr, err)})
		}
	}
}

func (l listener) ConfigFailed(_ string, err error) {
	l.i.stack.beginUpdate()
	defer l.i.stack.commitUpdate()
	l.i.dhcp.failure = err
	l.i.publish(ConfigFailedEvent{err.Error()})
}

// DNS returns the name servers and search domains of every interface, best
// first. Link-local servers have their zone.
func (s *Stack) DNS() (servers []netip.Addr, search []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, i := range s.interfaces {
		servers = union(servers, i.dns.Servers)
		search = union(search, i.dns.Search)
	}
	return servers, search
}

// publishDNS merges the two sources, DHCPv6 first (RFC 8106 §5.3.1).
func (i *Interface) publishDNS() {
	servers, search := i.nd.DNS()
	servers = union(i.dhcp.config.DNS, servers)
	search = union(i.dhcp.config.Search, search)
	for at, server := range servers {
		servers[at] = ipv6.Zoned(server, i.Name())
	}
	if !slices.Equal(servers, i.dns.Servers) || !slices.Equal(search, i.dns.Search) {
		i.dns = nd.DNSEvent{Servers: servers, Search: search}
		i.publish(nd.DNSEvent{Servers: slices.Clone(servers), Search: slices.Clone(search)})
	}
}

// union returns a new list of each value's first appearance.
func union[T comparable](a, b []T) (all []T) {
	for _, v := range slices.Concat(a, b) {
		if !slices.Contains(all, v) {
			all = append(all, v)
		}
	}
	return all
}
