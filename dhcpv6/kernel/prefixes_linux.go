package kernel

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Linux's struct prefixmsg and its attributes, which package netlink does not decode.
const (
	prefixHeaderLen                = 12
	prefixIndexWord, prefixLenByte = 1, 9
	prefixAddress, prefixCacheInfo = 1, 2
)

// parsePrefix reads an RTM_NEWPREFIX, of which Linux sends one for each option that it accepts.
func parsePrefix(message []byte, now time.Time) (index int, option advertised) {
	if len(message) < prefixHeaderLen {
		return 0, option
	}
	attrs := attributes(message[prefixHeaderLen:])
	option.prefix = netip.PrefixFrom(addrOf(attrs[prefixAddress]), int(message[prefixLenByte])).Masked()
	if preferred := word(attrs[prefixCacheInfo], 0); preferred != math.MaxUint32 {
		option.preferredUntil = now.Add(time.Duration(preferred) * time.Second)
	}
	return int(word(message, prefixIndexWord)), option
}

// prefixesOf makes out what was advertised before we listened, since the next
// advertisement may already be another. The kernel's routes and addresses tell.
func (r rtnetlink) prefixesOf(state *ifaceState) (options []advertised) {
	if !state.heardRouter {
		return nil
	}
	which := &nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET6, Table: unix.RT_TABLE_MAIN}}
	// Without them, the next advertisement counts as the first.
	replies, _ := r.execute(unix.RTM_GETROUTE, unix.NLM_F_DUMP, which, nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(state.index))))
	var prefixes []netip.Prefix
	for _, message := range replies {
		info, attrs := nl.DeserializeRtMsg(message), attributes(message[unix.SizeofRtMsg:])
		onLink := info.Type == unix.RTN_UNICAST && attrs[unix.RTA_GATEWAY] == nil
		if onLink && int(word(attrs[unix.RTA_OIF], 0)) == state.index {
			prefixes = append(prefixes, netip.PrefixFrom(addrOf(attrs[unix.RTA_DST]), int(info.Dst_len)))
		}
	}
	for _, a := range state.addrs {
		if a.flags&unix.IFA_F_MANAGETEMPADDR != 0 { // It is from SLAAC.
			if prefixes = append(prefixes, a.Masked()); a.deprecated {
				prefixes = slices.DeleteFunc(prefixes, func(p netip.Prefix) bool { return p == a.Masked() })
			}
		}
	}
	for _, prefix := range prefixes {
		if prefix.Addr().IsGlobalUnicast() {
			options = append(options, advertised{prefix: prefix})
		}
	}
	return options
}
