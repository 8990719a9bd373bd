package adapt

import (
	"maps"
	"net/netip"

	"github.com/sixstack/sixstack/common"
)

// HeardPrefixes takes all the prefixes that routers prefer now. If they are not those
// of the last call, what DHCPv6 gave may have changed too (RFC 9915 §18.2.12). The
// requester limits how often it acts on that.
func (i *Interface) HeardPrefixes(preferred map[netip.Prefix]bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	changed := i.prefixes != nil && !maps.Equal(i.prefixes, preferred)
	i.prefixes = preferred
	if requester, able := i.config.Requester.(common.RefreshRequester); able && changed && i.asked != 0 {
		i.tell(func(_ common.ConfigRequester, link string) { requester.OnLinkPrefixesChanged(link) })
	}
}
