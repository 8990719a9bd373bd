package kernel

import (
	"encoding/binary"
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// Linux's numbers for what package netlink does not decode.
const (
	raManaged, raOther = 0x40, 0x80 // IF_RA_MANAGED and IF_RA_OTHERCONF, in IFLA_INET6_FLAGS
	// Places in IFLA_INET6_CONF.
	confForwarding, confAcceptRA, confDisableIPv6 = 0, 3, 26
)

// linkState is what Linux knows of an interface.
type linkState struct {
	up, running    bool
	carrierChanges uint32
	disabled       bool // IPv6
	acceptsRouters bool
	mode           common.Mode // from the last advertisement
}

func isRunning(flags uint32) bool { return flags&unix.IFF_UP != 0 && flags&unix.IFF_RUNNING != 0 }

func (s *system) readLink() (link linkState, err error) {
	request, which := nl.NewNetlinkRequest(unix.RTM_GETLINK, 0), nl.NewIfInfomsg(unix.AF_UNSPEC)
	request.Sockets, which.Index = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: s.queries}, int32(s.index)
	request.AddData(which)
	replies, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	if err != nil || len(replies) == 0 {
		return link, err
	}
	flags, attrs := nl.DeserializeIfInfomsg(replies[0]).Flags, attributes(replies[0][unix.SizeofIfInfomsg:])
	inet6 := attributes(attributes(attrs[unix.IFLA_AF_SPEC])[unix.AF_INET6])
	conf := inet6[unix.IFLA_INET6_CONF]
	link = linkState{
		up: flags&unix.IFF_UP != 0, running: isRunning(flags), carrierChanges: word(attrs[unix.IFLA_CARRIER_CHANGES], 0),
		disabled:       conf == nil || word(conf, confDisableIPv6) != 0,
		acceptsRouters: word(conf, confAcceptRA) == 2 || word(conf, confAcceptRA) != 0 && word(conf, confForwarding) == 0,
	}
	if heard := word(inet6[unix.IFLA_INET6_FLAGS], 0); heard&raManaged != 0 {
		link.mode = common.Stateful
	} else if heard&raOther != 0 {
		link.mode = common.Stateless
	}
	return link, nil
}

func attributes(b []byte) map[uint16][]byte {
	all := map[uint16][]byte{}
	parsed, _ := nl.ParseRouteAttr(b) // They come from Linux.
	for _, a := range parsed {
		all[a.Attr.Type&nl.NLA_TYPE_MASK] = a.Value
	}
	return all
}

// word returns the nth 32-bit number in b, or zero.
func word(b []byte, n int) uint32 {
	if len(b) < 4*n+4 {
		return 0
	}
	return binary.NativeEndian.Uint32(b[4*n:])
}

func addrOf(ip []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr
}

// addresses are those of one interface, as an [adapt.Stack].
type addresses struct {
	handle *netlink.Handle
	device netlink.Link
	routes onLinkRoutes
}

func openAddresses(index int, socket *nl.SocketHandle) (*addresses, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	return &addresses{
		handle: handle, device: &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}},
		routes: onLinkRoutes{socket, index, map[netip.Addr]common.Address{}},
	}, nil
}

// Add takes over an address that an earlier run left, which would otherwise run
// out: one that expires, and has just the shape that we would give it.
func (s *addresses) Add(a common.Address) error {
	want := toLinux(a)
	err := s.handle.AddrAdd(s.device, want)
	if err == nil {
		return s.routes.add(a)
	} else if !errors.Is(err, unix.EEXIST) {
		return err
	}
	const telling = unix.IFA_F_PERMANENT | unix.IFA_F_NOPREFIXROUTE | unix.IFA_F_MANAGETEMPADDR | unix.IFA_F_TEMPORARY
	if have, ok := s.find(a.Addr); ok && have.Flags&telling == want.Flags && slices.Equal(have.Mask, want.Mask) {
		return s.Update(a)
	}
	return adapt.ErrForeign
}

func (s *addresses) Update(a common.Address) error {
	if err := s.handle.AddrReplace(s.device, toLinux(a)); err != nil {
		return err
	}
	return s.routes.add(a)
}

func (s *addresses) Remove(a common.Address) error {
	err := s.handle.AddrDel(s.device, toLinux(a))
	if errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.ENXIO) {
		err = nil // It has gone already.
	}
	return errors.Join(err, s.routes.remove(a))
}

func (s *addresses) State(addr netip.Addr) adapt.State {
	have, ok := s.find(addr)
	if !ok {
		return adapt.Absent
	}
	return stateOf(have)
}

func stateOf(a netlink.Addr) adapt.State {
	switch {
	case a.Flags&unix.IFA_F_DADFAILED != 0:
		return adapt.Duplicate
	case a.Flags&unix.IFA_F_TENTATIVE != 0:
		return adapt.Tentative
	}
	return adapt.Assigned
}

func (s *addresses) hasLinkLocal() bool {
	return slices.ContainsFunc(s.list(), func(a netlink.Addr) bool { return a.IP.IsLinkLocalUnicast() && stateOf(a) == adapt.Assigned })
}

func (s *addresses) find(addr netip.Addr) (netlink.Addr, bool) {
	for _, a := range s.list() {
		if addrOf(a.IP) == addr {
			return a, true
		}
	}
	return netlink.Addr{}, false
}

// list asks again if a change on any interface interrupted the answer.
func (s *addresses) list() (all []netlink.Addr) {
	const attempts = 5
	for range attempts {
		var err error
		if all, err = s.handle.AddrList(s.device, netlink.FAMILY_V6); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return all
}

// toLinux hands over the lifetimes, so that the address ends even if we crash. A
// lease implies no prefix (RFC 5942 §4).
func toLinux(a common.Address) *netlink.Addr {
	valid := max(secondsUntil(a.ValidUntil), 1)
	return &netlink.Addr{
		IPNet: &net.IPNet{IP: a.Addr.AsSlice(), Mask: net.CIDRMask(128, 128)}, Flags: unix.IFA_F_NOPREFIXROUTE,
		ValidLft: int(valid), PreferedLft: int(min(secondsUntil(a.PreferredUntil), valid)),
	}
}

// secondsUntil rounds up, so that it is the requester that ends a lease.
func secondsUntil(t time.Time) uint32 {
	if t.IsZero() {
		return math.MaxUint32
	}
	return uint32(min(max((time.Until(t)+time.Second-1)/time.Second, 0), math.MaxUint32-1))
}
