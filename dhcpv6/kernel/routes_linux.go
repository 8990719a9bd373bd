package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// routeProtocol marks routes to delegated prefixes. Linux gives the number to no
// program, whereas "dhcp" is shared by every client.
const routeProtocol = 166

// routeTable is one owner's part of Linux's main table.
type routeTable struct {
	socket rtnetlink
	metric uint32
	ours   map[netip.Prefix]bool // installed by this run or an earlier one
}

func openRouteTable(metric uint32) (t *routeTable, found []netip.Prefix, err error) {
	if !mayConfigure() {
		return nil, nil, fmt.Errorf("%w; run as root, or with CAP_NET_ADMIN", syscall.EPERM)
	}
	t = &routeTable{metric: metric, ours: map[netip.Prefix]bool{}}
	if t.socket, err = openRtnetlink(); err != nil {
		return nil, nil, err
	}
	which := &nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET6, Protocol: routeProtocol}}
	replies, err := t.socket.execute(unix.RTM_GETROUTE, unix.NLM_F_DUMP, which)
	if err != nil {
		t.close()
		return nil, nil, err
	}
	for _, message := range replies {
		info, attrs := nl.DeserializeRtMsg(message), attributes(message[unix.SizeofRtMsg:])
		if info.Protocol == routeProtocol && info.Table == unix.RT_TABLE_MAIN && word(attrs[unix.RTA_PRIORITY], 0) == metric {
			prefix := netip.PrefixFrom(addrOf(attrs[unix.RTA_DST]), int(info.Dst_len))
			t.ours[prefix], found = true, append(found, prefix)
		}
	}
	return t, found, nil
}

func (t *routeTable) close() { t.socket.close() }

func (t *routeTable) change(kind, flags int, prefix netip.Prefix, more ...nl.NetlinkRequestData) error {
	header := nl.NewRtMsg()
	header.Family, header.Dst_len, header.Protocol = unix.AF_INET6, uint8(prefix.Bits()), routeProtocol
	parts := []nl.NetlinkRequestData{header, nl.NewRtAttr(unix.RTA_DST, prefix.Addr().AsSlice()), nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(t.metric))}
	_, err := t.socket.execute(kind, flags|unix.NLM_F_ACK, append(parts, more...)...)
	return err
}

// set replaces only a route that is known to be ours: for that, Linux goes by the metric alone.
func (t *routeTable) set(route Route, index int) error {
	if !route.Prefix.Addr().Is6() || route.Prefix.Bits() <= 0 || !route.Via.Is6() {
		return errors.New("a route needs an IPv6 prefix other than ::/0, and an IPv6 next hop")
	}
	create := func(how int) error {
		return t.change(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|how, route.Prefix,
			nl.NewRtAttr(unix.RTA_GATEWAY, route.Via.AsSlice()), nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(index))),
			nl.NewRtAttr(unix.RTA_EXPIRES, nl.Uint32Attr(max(secondsUntil(route.ValidUntil), 1))))
	}
	err := create(unix.NLM_F_EXCL)
	if errors.Is(err, unix.EEXIST) && t.ours[route.Prefix] {
		err = create(unix.NLM_F_REPLACE)
	}
	switch {
	case err == nil:
		t.ours[route.Prefix] = true
	case errors.Is(err, unix.EHOSTUNREACH):
		return fmt.Errorf("%w; the next hop is not on the link, so install the route on the router next to the client", err)
	}
	return err
}

// remove names our protocol and metric, so Linux takes no other route.
func (t *routeTable) remove(prefix netip.Prefix) error {
	if !t.ours[prefix] {
		return nil
	}
	if err := t.change(unix.RTM_DELROUTE, 0, prefix); err != nil && !errors.Is(err, unix.ESRCH) {
		return err
	}
	delete(t.ours, prefix)
	return nil
}
