package kernel

import (
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// system follows one interface over netlink. Notifications only say when to look,
// and why an address went; the state is read afresh, so it cannot be stale.
type system struct {
	name      string
	index     int
	addresses *addresses
	queries   *nl.SocketHandle
	news      *nl.NetlinkSocket
	stopped   atomic.Bool

	// These belong to follow.
	carrierChanges uint32
	down           bool // as far as the notifications have been read
}

// openSystem opens every socket at once, in the caller's network namespace.
func openSystem(link *Link, dryRun bool) (_ *system, stack adapt.Stack, err error) {
	if !dryRun && !mayConfigure() {
		return nil, nil, fmt.Errorf("changing the addresses of %s: %w; run as root, or with CAP_NET_ADMIN", link.Name(), syscall.EPERM)
	}
	s := &system{name: link.Name(), index: link.iface.Index, queries: new(nl.SocketHandle)}
	s.news, err = nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_IFINFO)
	if err == nil {
		s.queries.Socket, err = nl.Subscribe(unix.NETLINK_ROUTE)
	}
	if err == nil {
		s.addresses, err = openAddresses(s.index, s.queries)
	}
	if err != nil {
		s.stopFollowing()
		s.close()
		return nil, nil, fmt.Errorf("opening netlink: %w", err)
	}
	if dryRun {
		return s, untouched{}, nil
	}
	return s, s.addresses, nil
}

func mayConfigure() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err != nil || sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0 // In doubt, try.
}

func (s *system) stopFollowing() {
	if s.stopped.Store(true); s.news != nil {
		s.news.Close()
	}
}

func (s *system) close() {
	if s.queries.Socket != nil {
		s.queries.Socket.Close()
	}
	if s.addresses != nil {
		s.addresses.handle.Close()
	}
}

// follow returns nil after stopFollowing.
func (s *system) follow(a *Adapter) error {
	err := s.look(a)
	for err == nil {
		var messages []syscall.NetlinkMessage
		if messages, _, err = s.news.Receive(); errors.Is(err, unix.ENOBUFS) {
			err = s.startOver(a)
		}
		for _, m := range messages {
			if err == nil {
				err = s.handle(a, m)
			}
		}
	}
	if s.stopped.Load() {
		return nil
	}
	a.dhcp.SetUsable(false)
	if errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("interface %s was deleted", s.name)
	}
	return fmt.Errorf("following %s over netlink: %w", s.name, err)
}

// startOver follows lost notifications: the link may have gone and come back.
func (s *system) startOver(a *Adapter) error {
	s.down = false
	a.dhcp.SetUsable(false)
	for _, addr := range a.dhcp.Held() {
		a.dhcp.Lost(addr, adapt.Flushed)
	}
	return s.look(a)
}

func (s *system) handle(a *Adapter, m syscall.NetlinkMessage) error {
	switch m.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		info := nl.DeserializeIfInfomsg(m.Data)
		if int(info.Index) != s.index {
			return nil
		}
		if s.down = !isRunning(info.Flags); s.down {
			a.dhcp.SetUsable(false)
		}
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		info := nl.DeserializeIfAddrmsg(m.Data)
		if int(info.Index) != s.index {
			return nil
		}
		if m.Header.Type == unix.RTM_DELADDR {
			return s.lost(a, info.Flags, attributes(m.Data[unix.SizeofIfAddrmsg:]))
		}
	}
	return s.look(a)
}

// lost tells why Linux dropped an address.
func (s *system) lost(a *Adapter, flags uint8, attrs map[uint16][]byte) error {
	link, err := s.readLink()
	if err != nil {
		return err
	}
	why, addr := adapt.ByUser, addrOf(attrs[unix.IFA_ADDRESS])
	switch {
	case flags&unix.IFA_F_DADFAILED != 0:
		why = adapt.Conflict
	case s.down || !link.up || link.disabled:
		why = adapt.Flushed
		a.dhcp.SetUsable(false)
	}
	a.dhcp.Lost(addr, why)
	return s.look(a)
}

func (s *system) look(a *Adapter) error {
	link, err := s.readLink()
	if err != nil {
		return err
	}
	// Linux holds notifications back, so a short loss of carrier shows only in the count.
	if link.carrierChanges != s.carrierChanges {
		s.carrierChanges = link.carrierChanges
		a.dhcp.SetUsable(false)
	}
	a.dhcp.HeardFlags(link.mode)
	obstacle := s.obstacle(link)
	a.dhcp.SetUsable(obstacle == "")
	if obstacle == "" && a.dhcp.Mode() == 0 {
		obstacle = "no router has set the M or O flag; choose the stateful or the stateless mode to ask anyway"
		if !link.acceptsRouters {
			obstacle = "Linux ignores routers here, and so their M and O flags; set net.ipv6.conf." + s.name +
				".accept_ra to 2, or choose the stateful or the stateless mode"
		}
	}
	a.mu.Lock()
	a.obstacle = obstacle
	a.mu.Unlock()
	a.dhcp.Check()
	return nil
}

func (s *system) obstacle(link linkState) string {
	switch {
	case !link.up:
		return "the interface is down; try: ip link set " + s.name + " up"
	case !link.running || s.down:
		return "the interface has no carrier"
	case link.disabled:
		return "IPv6 is off; set net.ipv6.conf." + s.name + ".disable_ipv6 to 0"
	case !s.addresses.hasLinkLocal():
		return "the interface has no link-local address that has passed DAD"
	}
	return ""
}
