package stack

import (
	"maps"
	"net/netip"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/nd"
)

// renumbering notices when advertisements add or deprecate a prefix of the link.
// What DHCPv6 gave may then have changed too (RFC 9915 §18.2.12).
type renumbering struct {
	advertised bool                  // an advertisement came in this update
	prefixes   map[netip.Prefix]bool // as of the last one; nil before the first
}

// notifyRenumbering tells the requester, which limits how often it acts. The very
// first advertisement is no change. The first after a loss of carrier may be one,
// and may come long after the requester has checked its leases in vain.
func (i *Interface) notifyRenumbering() {
	r := &i.dhcp.renumbering
	requester, able := i.stack.cfg.Requester.(common.RefreshRequester)
	if !r.advertised || !able {
		return
	}
	before := r.prefixes
	*r = renumbering{prefixes: i.preferredPrefixes()}
	changed := before != nil && !maps.Equal(before, r.prefixes)
	if changed && i.dhcp.requested != 0 {
		i.callRequester(func() { requester.OnLinkPrefixesChanged(i.Name()) })
	}
}

// preferredPrefixes returns the advertised prefixes that are not deprecated. Only
// an address formed by SLAAC remembers a prefix's preferred lifetime.
func (i *Interface) preferredPrefixes() map[netip.Prefix]bool {
	prefixes := map[netip.Prefix]bool{}
	for _, r := range i.nd.Routes() {
		if r.Learned && r.OnLink() {
			prefixes[r.Prefix] = true
		}
	}
	for _, a := range i.nd.Addresses() {
		if a.Origin == nd.SLAAC && !a.Temporary {
			prefixes[netip.PrefixFrom(a.Addr, 64).Masked()] = !timers.Due(a.PreferredUntil, i.stack.now)
		}
	}
	maps.DeleteFunc(prefixes, func(_ netip.Prefix, preferred bool) bool { return !preferred })
	return prefixes
}
