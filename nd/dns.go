package nd

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
)

// maxDNSEntries caps servers, and again domains. What we have stays.
const maxDNSEntries = 16

// dnsLists holds what routers say about DNS (RFC 8106 §6).
type dnsLists struct {
	servers timedList[netip.Addr]
	domains timedList[string]
	timer   timers.Timer
}

// DNS returns the advertised name servers and search domains, best first.
func (n *Interface) DNS() (servers []netip.Addr, search []string) {
	return n.dns.servers.values(), n.dns.domains.values()
}

func (n *Interface) learnDNS(now time.Time, o options) {
	servers, search := n.DNS()
	refused := n.dns.servers.update(now, o.servers)
	refused += n.dns.domains.update(now, o.domains)
	for range refused {
		n.link.Dropped(drop.DNSLimit)
	}
	n.expireAndReportDNS(now, servers, search)
}

func (n *Interface) expireDNS(now time.Time) {
	servers, search := n.DNS()
	n.expireAndReportDNS(now, servers, search)
}

// expireAndReportDNS removes what has expired, and reports if the lists then
// differ from the old ones.
func (n *Interface) expireAndReportDNS(now time.Time, oldServers []netip.Addr, oldSearch []string) {
	next := timers.Earliest(n.dns.servers.expire(now), n.dns.domains.expire(now))
	n.timers.Set(&n.dns.timer, next)
	servers, search := n.DNS()
	if !slices.Equal(servers, oldServers) || !slices.Equal(search, oldSearch) {
		n.link.Notify(DNSEvent{servers, search})
	}
}

type timedList[T comparable] []timedEntry[T]

type timedEntry[T comparable] struct {
	value   T
	expires time.Time
}

func (l timedList[T]) values() (values []T) {
	for _, e := range l {
		values = append(values, e.value)
	}
	return values
}

// update renews known entries in place and puts new ones in front, in their
// own order (RFC 8106 §6.2). It returns how many found no room.
func (l *timedList[T]) update(now time.Time, advertised []expiring[T]) (refused int) {
	front := 0
	for _, e := range advertised {
		i := slices.IndexFunc(*l, func(have timedEntry[T]) bool { return have.value == e.value })
		switch {
		case i >= 0:
			(*l)[i].expires = e.lifetime.until(now)
		case e.lifetime == 0:
		case len(*l) == maxDNSEntries:
			refused++
		default:
			*l = slices.Insert(*l, front, timedEntry[T]{e.value, e.lifetime.until(now)})
			front++
		}
	}
	return refused
}

// expire removes the entries that have ended, and returns when the next one ends.
func (l *timedList[T]) expire(now time.Time) (next time.Time) {
	*l = slices.DeleteFunc(*l, func(e timedEntry[T]) bool { return timers.Due(e.expires, now) })
	for _, e := range *l {
		next = timers.Earliest(next, e.expires)
	}
	return next
}
