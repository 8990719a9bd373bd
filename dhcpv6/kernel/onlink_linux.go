package kernel

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/common"
)

// routeMetric is just behind Linux's own for a prefix, so that our route and an
// advertised one stay two, and each ends by itself.
const routeMetric = 257

// onLinkRoutes keeps a route for each prefix that a server declared on-link. Linux
// would add one with the address, but leave it behind when that is removed.
type onLinkRoutes struct {
	socket rtnetlink
	index  int
	leases map[netip.Addr]common.Address
}

func onLinkPrefix(a common.Address) netip.Prefix {
	return netip.PrefixFrom(a.Addr, a.OnLinkBits).Masked()
}

func (r onLinkRoutes) add(a common.Address) error {
	if a.OnLinkBits == 0 {
		return nil
	}
	r.leases[a.Addr] = a
	return r.set(onLinkPrefix(a))
}

func (r onLinkRoutes) remove(a common.Address) error {
	if a.OnLinkBits == 0 {
		return nil
	}
	delete(r.leases, a.Addr)
	return r.set(onLinkPrefix(a))
}

// set makes the route last as long as the last lease in it. Package netlink
// cannot give a route an end.
func (r onLinkRoutes) set(prefix netip.Prefix) error {
	var seconds uint32
	for _, a := range r.leases {
		if onLinkPrefix(a) == prefix {
			seconds = max(seconds, secondsUntil(a.ValidUntil))
		}
	}
	kind, flags := unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_ACK
	if seconds == 0 {
		kind, flags = unix.RTM_DELROUTE, unix.NLM_F_ACK
	}
	route := nl.NewRtMsg()
	route.Family, route.Dst_len, route.Protocol = unix.AF_INET6, uint8(prefix.Bits()), unix.RTPROT_DHCP
	// Where the route exists, Linux takes the new end before it says so.
	_, err := r.socket.execute(kind, flags, route,
		nl.NewRtAttr(unix.RTA_DST, prefix.Addr().AsSlice()), nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(r.index))),
		nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(routeMetric)), nl.NewRtAttr(unix.RTA_EXPIRES, nl.Uint32Attr(seconds)))
	if err == nil || errors.Is(err, unix.EEXIST) || errors.Is(err, unix.ESRCH) {
		return nil
	}
	return fmt.Errorf("the route to %v: %w", prefix, err)
}
