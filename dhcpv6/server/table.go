package server

import (
	"iter"
	"net/netip"
	"slices"
	"sync"
	"unique"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// leaseRecord is a Lease as it is kept: in 112 bytes, since there may be millions.
type leaseRecord struct {
	first     u128
	client    dhcpv6.DUID // empty if ended and not to be given back
	network   unique.Handle[string]
	details   *details
	pool      *pool        // nil unless it is an ordinary slot of today's pools
	next      *leaseRecord // in its chain of the clientIndex
	storeKey  uint64
	preferred instant
	until     instant // when the state ends
	sender    uint64  // the interface identifier of the address that last asked for it
	iaid      uint32
	id        recordID
	bits      uint8
	iaType    dhcpv6.IAType
	state     State
}

// details are what most leases lack.
type details struct {
	name           string
	flags          dhcpv6.FQDNFlags
	nameIsReserved bool   // the name is a reservation's, and not the client's own choice
	mac            string // the link-layer address, where the configuration goes by those
	route          *route // of a delegated prefix
}

// route is the way to a delegated prefix. See [Lease] for its fields.
type route struct {
	router, relay netip.Addr
	link          string
	excluded      netip.Prefix
}

func (r *leaseRecord) detailsOrZero() details {
	if r.details == nil {
		return details{}
	}
	return *r.details
}

func (r *leaseRecord) name() string { return r.detailsOrZero().name }

// hardwareAddr returns the client's link-layer address, as well as it is known.
func (r *leaseRecord) hardwareAddr() string {
	if mac := r.detailsOrZero().mac; mac != "" {
		return mac
	}
	return string(r.client.HardwareAddr())
}

func (r *leaseRecord) route() route {
	if r.details == nil || r.details.route == nil {
		return route{}
	}
	return *r.details.route
}

func (r *leaseRecord) block() block { return block{r.first, r.bits} }
func (r *leaseRecord) span() span   { return r.block().span() }

func (r *leaseRecord) belongsTo(ia dhcpv6.IA) bool { return r.iaType == ia.Type && r.iaid == ia.ID }

// inClientList reports whether the record is in its client's list.
func (r *leaseRecord) inClientList() bool { return r.client != "" && r.state != Quarantined }

func (t *table) lease(r *leaseRecord) Lease {
	l := Lease{
		Prefix: r.block().prefix(), State: r.state, Network: r.network.Value(), Client: r.client, Type: r.iaType, IAID: r.iaid,
		Lifetimes: common.Lifetimes{PreferredUntil: t.clock.time(r.preferred), ValidUntil: t.clock.time(r.until)},
	}
	if d := r.details; d != nil {
		l.Name = d.name
		l.NameFlags = d.flags
		route := r.route()
		l.Router, l.Link, l.Relay, l.Excluded = route.router, route.link, route.relay, route.excluded
	}
	return l
}

// table holds the records. That no address is leased twice rests on one rule:
// no two records overlap.
type table struct {
	records  *directory
	all      addressIndex
	byClient clientIndex
	names    map[string]nameHolder
	declined map[dhcpv6.DUID]int // how many addresses rest on each client's word
	clock    clock
	inUse    expiryQueue
	ended    expiryQueue
	count    [ended + 1]int
}

func newTable() table {
	records := new(directory)
	return table{
		records: records, all: addressIndex{records, newSpanSet[blockRef]()}, byClient: newClientIndex(records),
		inUse: newExpiryQueue(records), ended: newExpiryQueue(records),
		names: map[string]nameHolder{}, declined: map[dhcpv6.DUID]int{},
	}
}

// nameHolder is the client that has a name in DNS, and with how many leases.
type nameHolder struct {
	client dhcpv6.DUID
	leases int
}

func (t *table) countName(r *leaseRecord, change int) {
	d := r.details
	inDNS := r.state == Active && d != nil && d.name != "" && d.flags&dhcpv6.FQDNNoServerUpdates == 0
	if !inDNS || t.nameTaken(d.name, r.client) {
		return
	}
	if leases := t.names[d.name].leases + change; leases > 0 {
		t.names[d.name] = nameHolder{r.client, leases}
	} else {
		delete(t.names, d.name)
	}
}

// nameTaken reports whether a name is another client's.
func (t *table) nameTaken(name string, client dhcpv6.DUID) bool {
	holder, ok := t.names[name]
	return ok && holder.client != client
}

// ofClient yields a client's records. The one yielded may be changed or removed.
func (t *table) ofClient(client dhcpv6.DUID) iter.Seq[*leaseRecord] {
	return func(yield func(*leaseRecord) bool) {
		for _, r := t.byClient.chain(client); r != nil; {
			next := r.next
			if r.client == client && !yield(r) {
				return
			}
			r = next
		}
	}
}

func (t *table) insert(r *leaseRecord) {
	t.records.add(r)
	t.all.add(r)
	t.index(r)
}

// indexAll finishes a table whose records are only in the directory so far. It
// fails if two overlap.
func (t *table) indexAll() (overlapping block, ok bool) {
	var addresses sync.WaitGroup
	addresses.Go(func() { overlapping, ok = t.all.addAll() })
	t.byClient = newClientIndex(t.records)
	for r := range t.records.each {
		t.index(r)
	}
	addresses.Wait()
	return overlapping, ok
}

func (t *table) remove(r *leaseRecord) {
	t.unindex(r)
	t.all.remove(r)
	t.records.remove(r)
}

// change lets edit set any field of r but its block and its store key.
func (t *table) change(r *leaseRecord, edit func()) {
	t.unindex(r)
	edit()
	t.index(r)
}

func (t *table) index(r *leaseRecord) {
	t.count[r.state]++
	t.countName(r, +1)
	t.countDeclined(r, +1)
	t.expiryQueue(r).add(r)
	r.joinPool()
	if r.inClientList() {
		t.byClient.add(r)
	}
}

func (t *table) unindex(r *leaseRecord) {
	t.count[r.state]--
	t.countName(r, -1)
	t.countDeclined(r, -1)
	t.expiryQueue(r).remove(r)
	switch {
	case r.pool == nil:
	case r.state == ended:
		r.pool.ended.remove(r)
	default:
		r.pool.inUse--
	}
	if r.inClientList() {
		t.byClient.remove(r)
	}
}

func (t *table) expiryQueue(r *leaseRecord) expiryQueue {
	if r.state == ended {
		return t.ended
	}
	return t.inUse
}

func (r *leaseRecord) joinPool() {
	switch {
	case r.pool == nil:
	case r.state == ended:
		r.pool.ended.add(r)
	default:
		r.pool.inUse++
	}
}

// leases returns up to limit leases that begin at first or later.
func (t *table) leases(first u128, limit int) []Lease {
	page := slices.Grow([]Lease(nil), min(limit, t.inUse.Len()))
	for r := range t.all.from(first) {
		if r.state == ended {
			continue
		}
		page = append(page, t.lease(r))
		if len(page) == limit {
			break
		}
	}
	return page
}
