package kernel

import (
	"maps"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/internal/timers"
)

// advertised is a Prefix Information option, as Linux passes it on.
type advertised struct {
	prefix         netip.Prefix
	preferredUntil time.Time // zero for ever
}

// linkPrefixes holds the prefixes that routers prefer on a link, and until when.
// Linux keeps that time only for a prefix from which it has formed an address.
type linkPrefixes map[netip.Prefix]time.Time

// maxLinkPrefixes bounds what forged advertisements can make us remember.
const maxLinkPrefixes = 64

// hear returns the prefixes that are preferred after some advertisements.
func (known linkPrefixes) hear(options []advertised, now time.Time) map[netip.Prefix]bool {
	for _, o := range options {
		if _, had := known[o.prefix]; !had && len(known) >= maxLinkPrefixes {
			for victim := range known {
				delete(known, victim)
				break
			}
		}
		known[o.prefix] = o.preferredUntil
	}
	maps.DeleteFunc(known, func(_ netip.Prefix, until time.Time) bool { return timers.Due(until, now) })
	preferred := map[netip.Prefix]bool{}
	for prefix := range known {
		preferred[prefix] = true
	}
	return preferred
}
