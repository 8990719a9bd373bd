package nd

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
)

// prefixList holds prefixes that routers announce for a purpose other than
// routing, and makes an event of each change.
type prefixList struct {
	entries timedList[netip.Prefix]
	timer   timers.Timer
	event   func([]netip.Prefix) Event
}

func (n *Interface) initList(l *prefixList, event func([]netip.Prefix) Event) {
	l.event = event
	l.timer.Fire = func(now time.Time) { n.updateList(now, l, nil) }
}

func (n *Interface) updateList(now time.Time, l *prefixList, advertised []expiring[netip.Prefix]) {
	old := l.entries.values()
	refused := l.entries.update(now, advertised)
	for range refused {
		n.link.Dropped(drop.RouteLimit)
	}
	n.timers.Set(&l.timer, l.entries.expire(now))
	if values := l.entries.values(); !slices.Equal(values, old) {
		n.link.Notify(l.event(values))
	}
}

// NAT64 returns the prefixes behind which IPv4 hosts can be reached (RFC 8781).
func (n *Interface) NAT64() []netip.Prefix { return n.nat64.entries.values() }

// learnDelegation keeps the list of prefixes with the P flag (RFC 9762 §7.1).
func (n *Interface) learnDelegation(now time.Time, prefixes []prefixInfo) {
	if !n.cfg.PreferDelegation {
		return
	}
	var advertised []expiring[netip.Prefix]
	for _, p := range prefixes {
		if p.acceptable() && p.delegation {
			advertised = append(advertised, expiring[netip.Prefix]{p.prefix, min(p.preferred, p.valid)})
		} else if p.preferred == 0 {
			advertised = append(advertised, expiring[netip.Prefix]{p.prefix, 0})
		}
	}
	n.updateList(now, &n.delegation, advertised)
}

// IgnoreDelegation falls back on SLAAC, for when the P flag has led to no
// prefix (RFC 9762 §7.1).
func (n *Interface) IgnoreDelegation(now time.Time) {
	n.cfg.PreferDelegation = false
	n.delegation.entries = nil
	n.link.Notify(DelegationEvent{})
	if n.up {
		n.solicitRouters(now)
	}
}
