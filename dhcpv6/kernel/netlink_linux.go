package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// Package nl finds the byte order at its first use, and without a lock.
var _ = nl.NativeEndian()

// Linux's numbers for what package netlink does not decode.
const (
	raReceived, raManaged, raOther = 0x20, 0x40, 0x80 // IF_RA_RCVD, IF_RA_MANAGED and IF_RA_OTHERCONF, in IFLA_INET6_FLAGS
	// Places in IFLA_INET6_CONF.
	confForwarding, confAcceptRA, confDisableIPv6 = 0, 3, 26
	cacheInfoCreated                              = 2      // a place in IFA_CACHEINFO
	skipStatistics                                = 1 << 3 // RTEXT_FILTER_SKIP_STATS
)

// rtnetlink is a socket for requests to Linux. It is safe for concurrent use, and
// stays in the network namespace where it was opened.
type rtnetlink struct{ handle *nl.SocketHandle }

func openRtnetlink() (rtnetlink, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return rtnetlink{}, fmt.Errorf("opening netlink: %w", err)
	}
	// Linux then lists only what was asked for. Before 4.20 it lists all, and we pick.
	_ = unix.SetsockoptInt(socket.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	return rtnetlink{&nl.SocketHandle{Socket: socket}}, nil
}

func (r rtnetlink) close() { r.handle.Socket.Close() }

// execute asks again if a change interrupted a listing.
func (r rtnetlink) execute(kind, flags int, parts ...nl.NetlinkRequestData) (replies [][]byte, err error) {
	const attempts = 5
	request := nl.NewNetlinkRequest(kind, flags)
	request.Sockets, request.Data = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: r.handle}, parts
	for range attempts {
		if replies, err = request.Execute(unix.NETLINK_ROUTE, 0); !errors.Is(err, nl.ErrDumpInterrupted) {
			break
		}
	}
	return replies, err
}

// checkName refuses what Linux would never call an interface.
func checkName(name string) error {
	if name == "" || len(name) >= unix.IFNAMSIZ || strings.ContainsAny(name, "/: \t\r\n\x00") {
		return fmt.Errorf("%q cannot name an interface; give 1 to %d bytes, with no space, slash or colon", name, unix.IFNAMSIZ-1)
	}
	return nil
}

// lookOnce is look for a caller that has no socket.
func lookOnce(name string) (*ifaceState, error) {
	if checkName(name) != nil {
		return new(ifaceState), nil //nolint:nilerr // No interface has such a name.
	}
	r, err := openRtnetlink()
	if err != nil {
		return nil, err
	}
	defer r.close()
	return r.look(name)
}

// look asks about one name, and nothing about the other interfaces.
func (r rtnetlink) look(name string) (*ifaceState, error) {
	replies, err := r.execute(unix.RTM_GETLINK, 0, nl.NewIfInfomsg(unix.AF_UNSPEC),
		nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(name)), nl.NewRtAttr(unix.IFLA_EXT_MASK, nl.Uint32Attr(skipStatistics)))
	state := new(ifaceState)
	if err == nil && len(replies) > 0 {
		state = parseLink(name, replies[0])
	}
	if state.hasIPv6 {
		state.addrs, err = r.addrs(state.index)
	}
	if errors.Is(err, unix.ENODEV) {
		return new(ifaceState), nil
	}
	return state, err
}

// exists reports whether an interface is in the namespace, under whatever name.
func (r rtnetlink) exists(index int) bool {
	which := nl.NewIfInfomsg(unix.AF_UNSPEC)
	which.Index = int32(index)
	_, err := r.execute(unix.RTM_GETLINK, 0, which)
	return !errors.Is(err, unix.ENODEV)
}

func parseLink(name string, message []byte) *ifaceState {
	info, attrs := nl.DeserializeIfInfomsg(message), attributes(message[unix.SizeofIfInfomsg:])
	if unix.ByteSliceToString(attrs[unix.IFLA_IFNAME]) != name {
		return new(ifaceState) // It is an alternative name, which notifications do not go by.
	}
	inet6 := attributes(attributes(attrs[unix.IFLA_AF_SPEC])[unix.AF_INET6])
	conf := inet6[unix.IFLA_INET6_CONF]
	acceptsAsHost := word(conf, confAcceptRA) != 0 && word(conf, confForwarding) == 0
	state := &ifaceState{
		index: int(info.Index), mtu: int(word(attrs[unix.IFLA_MTU], 0)),
		up: info.Flags&unix.IFF_UP != 0, running: isRunning(info.Flags), carrierChanges: word(attrs[unix.IFLA_CARRIER_CHANGES], 0),
		hasIPv6: conf != nil, disabled: conf == nil || word(conf, confDisableIPv6) != 0,
		acceptsRouters: acceptsAsHost || word(conf, confAcceptRA) == 2,
	}
	// An IP tunnel gives its end point in place of a link-layer address, and loopback zeros.
	isTunnel := slices.Contains([]uint16{unix.ARPHRD_TUNNEL, unix.ARPHRD_TUNNEL6, unix.ARPHRD_SIT, unix.ARPHRD_IPGRE, unix.ARPHRD_IP6GRE}, info.Type)
	if mac := attrs[unix.IFLA_ADDRESS]; !isTunnel && slices.ContainsFunc(mac, func(b byte) bool { return b != 0 }) {
		state.mac = slices.Clone(mac)
	}
	heard := word(inet6[unix.IFLA_INET6_FLAGS], 0)
	state.heardRouter = heard&raReceived != 0
	if heard&raManaged != 0 {
		state.mode = common.Stateful
	} else if heard&raOther != 0 {
		state.mode = common.Stateless
	}
	return state
}

func isRunning(flags uint32) bool { return flags&unix.IFF_UP != 0 && flags&unix.IFF_RUNNING != 0 }

// addrs lists the IPv6 addresses of one interface.
func (r rtnetlink) addrs(index int) (all []address, err error) {
	which := nl.NewIfAddrmsg(unix.AF_INET6)
	which.Index = uint32(index)
	replies, err := r.execute(unix.RTM_GETADDR, unix.NLM_F_DUMP, which)
	for _, message := range replies {
		if owner, a := parseAddress(message); owner == index {
			all = append(all, a)
		}
	}
	return all, err
}

func parseAddress(message []byte) (index int, a address) {
	info, attrs := nl.DeserializeIfAddrmsg(message), attributes(message[unix.SizeofIfAddrmsg:])
	ip := attrs[unix.IFA_LOCAL] // With a peer, IFA_ADDRESS is the peer's.
	if ip == nil {
		ip = attrs[unix.IFA_ADDRESS]
	}
	a = address{
		Prefix: netip.PrefixFrom(addrOf(ip), int(info.Prefixlen)), state: adapt.Assigned,
		flags: uint32(info.Flags) | word(attrs[unix.IFA_FLAGS], 0), created: word(attrs[unix.IFA_CACHEINFO], cacheInfoCreated),
	}
	a.deprecated = a.flags&unix.IFA_F_DEPRECATED != 0
	if a.flags&unix.IFA_F_DADFAILED != 0 {
		a.state = adapt.Duplicate
	} else if a.flags&unix.IFA_F_TENTATIVE != 0 {
		a.state = adapt.Tentative
	}
	return int(info.Index), a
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
