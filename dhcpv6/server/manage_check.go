package server

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"
	"unique"

	"github.com/sixstack/sixstack/dhcpv6"
)

// This file is the first half of an import: it finds every fault, and changes nothing.

const maxImportFaults = 100

func (im *importer) fail(index int, format string, args ...any) {
	if im.faults.Count++; im.faults.Count <= maxImportFaults {
		im.faults.Faults = append(im.faults.Faults, ImportFault{index, fmt.Sprintf(format, args...)})
	}
}

func (im *importer) readLeases() {
	im.arrivals = make([]arrival, 0, len(im.Leases))
	for i, l := range im.Leases {
		ranOut := !l.ValidUntil.IsZero() && !l.ValidUntil.After(im.now)
		if problem := problemOf(l, im.now); problem != "" {
			im.fail(i, "%s", problem)
		} else if ranOut {
			im.result.Ended++
		} else {
			im.arrivals = append(im.arrivals, arrival{recordOf(l), i})
		}
	}
	im.Leases = nil // They are large, and may be nobody else's.
	slices.SortFunc(im.arrivals, func(a, b arrival) int {
		return cmp.Or(a.first.compare(b.first), cmp.Compare(a.bits, b.bits), cmp.Compare(a.index, b.index))
	})
	var previous *leaseRecord
	for _, a := range im.arrivals {
		if previous != nil && previous.span().overlaps(a.span()) {
			im.fail(a.index, "%s overlaps %s, which is imported too; remove one of them", a.block().text(), previous.describe())
		} else {
			previous = a.leaseRecord
		}
	}
}

// refuseForeign finds each arrival that another server could give to a second client.
func (im *importer) refuseForeign() {
	refused := map[int]bool{}
	for _, owner := range slices.Sorted(maps.Keys(im.Foreign)) {
		for _, pool := range im.Foreign[owner] {
			for _, a := range im.arrivalsIn(span{u128Of(pool.First), u128Of(pool.Last)}) {
				if a.state != ended && !refused[a.index] {
					refused[a.index] = true
					im.fail(a.index, "%s overlaps the pool %v-%v of %q; import it there, or leave it out", a.block().text(), pool.First, pool.Last, owner)
				}
			}
		}
	}
}

// arrivalsIn returns those that overlap want. It may miss some that overlap each
// other, which is a fault already.
func (im *importer) arrivalsIn(want span) []arrival {
	from, _ := slices.BinarySearchFunc(im.arrivals, want.first, func(a arrival, first u128) int { return a.span().last.compare(first) })
	to := from
	for to < len(im.arrivals) && im.arrivals[to].span().overlaps(want) {
		to++
	}
	return im.arrivals[from:to]
}

// problemOf returns "" for a lease that a server could have granted.
func problemOf(l Lease, now time.Time) string {
	clientUnknown := l.State == Quarantined && l.Client == ""
	switch {
	case !l.Prefix.IsValid() || !routable(l.Prefix.Addr()):
		return fmt.Sprintf("%v is not a global or unique local IPv6 address", l.Prefix.Addr())
	case l.Prefix != l.Prefix.Masked():
		return fmt.Sprintf("%v has bits set beyond its length", l.Prefix)
	case l.Type > dhcpv6.IAPD || l.State >= ended:
		return fmt.Sprintf("%v has a type or a state that is not known", l.Prefix)
	case l.Type != dhcpv6.IAPD && !l.Prefix.IsSingleIP():
		return fmt.Sprintf("%v is a prefix, which an %v cannot hold", l.Prefix, l.Type)
	case !l.Client.Valid() && !clientUnknown:
		return fmt.Sprintf("the client of %s has no DUID of 3 to 130 bytes", blockOf(l.Prefix).text())
	case l.ValidUntil.After(now.Add(Forever)):
		return fmt.Sprintf("%s ends in the year %d, later than any lifetime allows", blockOf(l.Prefix).text(), l.ValidUntil.Year())
	}
	return ""
}

func recordOf(l Lease) *leaseRecord {
	b := blockOf(l.Prefix)
	r := &leaseRecord{
		first: b.first, bits: b.bits, client: l.Client, iaType: l.Type, iaid: l.IAID, state: l.State,
		network: unique.Make(""), until: unixInstant(l.ValidUntil),
	}
	r.preferred = min(unixInstant(l.PreferredUntil), r.until)
	if l.Type == dhcpv6.IANA && l.State == Active {
		r.details = waitingName(l.Name, l.NameFlags)
	}
	return r
}

// unixInstant rounds up, so that a lease never ends here before it does at its client.
func unixInstant(t time.Time) instant {
	if t.IsZero() {
		return never
	}
	return instant(t.Add(time.Second - 1).Unix())
}

// unix returns an instant as Unix time.
func (c *clock) unix(i instant) instant {
	if i == never {
		return never
	}
	return i + instant(c.offset())
}

// local turns Unix time into an instant that the store can hold.
func (im *importer) local(unix instant) instant {
	if unix == never {
		return never
	}
	return min(max(unix-instant(im.table.clock.offset()), 0), maxStoredTime)
}

// compare sorts the arrivals by what the table has in their places, and counts them.
func (im *importer) compare() (additions, extensions []*leaseRecord) {
	added := make(map[dhcpv6.DUID]int, len(im.arrivals))
	for _, a := range im.arrivals {
		a.preferred, a.until = im.local(a.preferred), im.local(a.until)
		held := im.holderOf(a.block())
		switch {
		case a.state == ended: // A client's claim to its old lease, which gives way to anything.
			if _, taken := im.table.all.find(a.span()); !taken && im.mayAdd(a.leaseRecord, added) {
				additions = append(additions, a.leaseRecord)
			}
		case held == nil && !im.mayAdd(a.leaseRecord, added):
			im.fail(a.index, "client %v would have more than %d leases; remove some", a.client, maxRecordsPerClient)
		case held == nil:
			additions = append(additions, a.leaseRecord)
			im.result.Added++
			if im.outsidePools(a.leaseRecord) {
				im.result.OutsidePools++
			}
		case !held.isSameLease(a.leaseRecord):
			im.fail(a.index, "%s conflicts with %s, which is %v here; delete that, or leave this out", a.describe(), held.describe(), held.state)
		case a.outlasts(held):
			extensions = append(extensions, a.leaseRecord)
			im.result.Extended++
		default:
			im.result.Unchanged++
		}
	}
	return additions, extensions
}

// holderOf returns a lease in force that overlaps b, or nil.
func (im *importer) holderOf(b block) *leaseRecord {
	for r := range im.table.all.overlapping(b.span()) {
		if im.inForce(r, im.now) {
			return r
		}
	}
	return nil
}

// mayAdd counts r toward its client's limit, and reports whether it is within that.
func (im *importer) mayAdd(r *leaseRecord, added map[dhcpv6.DUID]int) bool {
	if !r.inClientList() {
		return true
	}
	count, seen := added[r.client]
	if !seen {
		for range im.table.ofClient(r.client) {
			count++
		}
	}
	added[r.client] = count + 1
	return count < maxRecordsPerClient
}

func (im *importer) outsidePools(r *leaseRecord) bool {
	if im.plan == nil || r.state != Active {
		return false
	}
	_, reserved := im.plan.reserved.find(r.span())
	return !reserved && im.plan.poolOf(r.block(), r.iaType == dhcpv6.IAPD) == nil
}

func (r *leaseRecord) isSameLease(other *leaseRecord) bool {
	sameIA := r.client == other.client && r.iaType == other.iaType && r.iaid == other.iaid
	bothRest := r.state == Quarantined && other.state == Quarantined
	return r.block() == other.block() && (sameIA || bothRest)
}

// outlasts reports whether held, the same lease, must be extended. A client that
// was granted more time elsewhere may use it, whatever has become of its lease here.
func (r *leaseRecord) outlasts(held *leaseRecord) bool {
	counts := r.state == Active || r.state == held.state
	return counts && held.until < r.until
}

func (r *leaseRecord) describe() string {
	if r.client == "" {
		return r.block().text()
	}
	return fmt.Sprintf("%s of client %v, IAID %d", r.block().text(), r.client, r.iaid)
}
