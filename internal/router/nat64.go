package router

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/nat64"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// maxWithdrawnNAT64 bounds the NAT64 prefixes that are advertised as gone. The oldest make room.
const maxWithdrawnNAT64 = 16

// nat64Prefixes is what the LANs are told about the way to IPv4 (RFC 8781).
type nat64Prefixes struct {
	current   []netip.Prefix
	withdrawn []withdrawnNAT64
}

// withdrawnNAT64 is advertised with a lifetime of zero while a host might still have it.
type withdrawnNAT64 struct {
	prefix   netip.Prefix
	forgetAt time.Time
}

// ConfiguredNAT64 returns the prefix that replaces those from upstream, if there is one.
func (r *Engine) ConfiguredNAT64() netip.Prefix { return r.config().NAT64 }

// wantedNAT64 returns the configured prefix, or else those from upstream that the LANs can use.
func (r *Engine) wantedNAT64(up stack.InterfaceState) (wanted []netip.Prefix) {
	if own := r.ConfiguredNAT64(); own.IsValid() {
		return []netip.Prefix{own}
	}
	for _, p := range up.NAT64 {
		crossesWAN := !p.Addr().IsPrivate()
		if up.Up && crossesWAN && nat64.Check(p) == nil {
			wanted = append(wanted, p)
		}
	}
	return wanted
}

func (n *nat64Prefixes) update(now time.Time, wanted []netip.Prefix) {
	n.withdrawn = slices.DeleteFunc(n.withdrawn, func(w withdrawnNAT64) bool {
		return slices.Contains(wanted, w.prefix) || timers.Due(w.forgetAt, now)
	})
	for _, p := range without(n.current, wanted) {
		n.withdrawn = append(n.withdrawn, withdrawnNAT64{p, now.Add(MaxLifetime)})
	}
	n.withdrawn = n.withdrawn[max(len(n.withdrawn)-maxWithdrawnNAT64, 0):]
	n.current = wanted
}

// advertised lists the withdrawn ones first, so that a host with a full list has room.
func (n *nat64Prefixes) advertised(lifetime time.Duration) (list []nd.AdvertisedNAT64) {
	for _, w := range n.withdrawn {
		list = append(list, nd.AdvertisedNAT64{Prefix: w.prefix, Lifetime: nd.Lifetime{Until: time.Unix(0, 0)}})
	}
	for _, p := range n.current {
		list = append(list, nd.AdvertisedNAT64{Prefix: p, Lifetime: nd.Lifetime{For: lifetime}})
	}
	return list
}
