package server

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

const (
	// keepEndedFor is how long an ended lease waits for its client.
	keepEndedFor dhcpv6.Seconds = 30 * 24 * 60 * 60
	// stepLimit is the most timers of one kind that one step fires, so that a
	// mass expiry does not hold up messages.
	stepLimit = 256
	// maxHardwareAddrLen is that of InfiniBand, the longest in use.
	maxHardwareAddrLen = 20
)

// machine is the protocol. It does no I/O: it takes a datagram or the time,
// and leaves packets in out and changes in batch.
type machine struct {
	identity
	plan         *plan
	table        table
	contacts     contacts
	random       *rand.ChaCha8
	lastStoreKey uint64
	replay       uint64
	ownAddrs     ownAddrs
	warnedAt     map[warning]time.Time
	storeFailing bool // the store refuses changes
	wantsEvents  bool // somebody wants events
	counters     *counters

	out      []packet // to send now
	warnings []error  // to report now
	batch    batch

	// One message is handled at a time, so each can reuse the last one's memory.
	scratch struct {
		request request
		search  search
		answer  dhcpv6.Options
		wire    []byte
	}
}

// batch is what waits for the store.
type batch struct {
	records []Record
	replies []packet
	events  []Event
	waiters []chan<- error // each has room for the outcome of the commit
}

func (b *batch) empty() bool {
	return len(b.records) == 0 && len(b.replies) == 0 && len(b.waiters) == 0
}

type packet struct {
	link    string
	to      netip.AddrPort
	msgType dhcpv6.MessageType // inside any relay layers
	data    []byte
}

// setPlan finds each record's place in a new plan.
func (m *machine) setPlan(p *plan) {
	old := m.plan
	m.plan = p
	maps.DeleteFunc(m.warnedAt, func(w warning, _ time.Time) bool { return w.network != "" && p.byName[w.network] == nil })
	for pool := range p.pools.from(u128{}) {
		pool.ended = newExpiryQueue(m.table.records)
	}
	for r := range m.table.records.each {
		r.pool = p.poolOf(r.block(), r.iaType == dhcpv6.IAPD)
		r.joinPool()
		m.completeRoute(r)
		m.placeWaiting(r)
	}
	m.applyNames(old)
}

// advance does what has become due.
func (m *machine) advance(now time.Time) {
	m.followClock(now)
	m.sendDueReconfigures(now)
	if m.storeFailing {
		return // Changes would only pile up.
	}
	m.expireContacts(now)
	for range stepLimit {
		if r, ok := m.table.inUse.Min(); ok && m.table.clock.due(r.until, now) {
			m.end(r, Expired, now)
		} else if r, ok := m.table.ended.Min(); ok && m.table.clock.due(r.until, now) {
			m.eraseAndRewind(r)
		} else {
			return
		}
	}
}

// deadline returns when to call advance next, or the zero time.
func (m *machine) deadline() time.Time {
	next := never
	if r, ok := m.table.inUse.Min(); ok {
		next = r.until
	}
	if r, ok := m.table.ended.Min(); ok {
		next = min(next, r.until)
	}
	if c, ok := m.contacts.byEnd.Min(); ok {
		next = min(next, c.until)
	}
	if m.storeFailing {
		next = never
	}
	if c, ok := m.contacts.reconfiguring.Min(); ok {
		if next == never || c.due.Before(m.table.clock.time(next)) {
			return c.due
		}
	}
	return m.table.clock.time(next)
}

// The methods below, decline and rename are all the ways in which a lease changes.

// grant makes a choice the client's, or extends it.
func (m *machine) grant(q *request, ia dhcpv6.IA, c choice, t leaseTimes) {
	r := m.findOrNewRecord(q, ia, c.block)
	if ia.Type == dhcpv6.IANA && q.nameDetails != nil {
		m.freeName(q.nameDetails.name, q.Client)
	}
	event := Event{Kind: Assigned}
	if r.state == Active {
		event.Kind = Renewed
		if r.details != nil {
			event.OldName, event.OldNameFlags = r.details.name, r.details.flags
		}
	}
	edit := func() {
		if r.state == ended {
			r.until = 0
			r.details = nil
		}
		r.state = Active
		r.network = q.network.name
		r.sender = q.sender()
		r.preferred = m.table.clock.after(q.now, t.preferred)
		r.until = max(r.until, m.table.clock.after(q.now, t.valid))
		r.details = q.detailsAfter(r.details, ia, c)
	}
	if r.storeKey != 0 {
		m.table.change(r, edit)
	} else {
		r.storeKey = m.newStoreKey()
		edit()
		m.table.insert(r)
	}
	m.save(r)
	m.report(event, r)
}

// detailsAfter returns what a lease that had old keeps once it is granted.
func (q *request) detailsAfter(old *details, ia dhcpv6.IA, c choice) *details {
	d := old
	if ia.Type == dhcpv6.IAPD {
		d = q.delegationDetails(c)
	} else if ia.Type == dhcpv6.IANA && q.nameDetails != nil {
		d = q.nameDetails
	} else if old != nil && old.nameIsReserved {
		d = nil // The reservation is gone, or it would have given a name again.
	}
	if len(q.HardwareAddr) == 0 || len(q.HardwareAddr) > maxHardwareAddrLen {
		return d
	}
	var withMAC details
	if d != nil {
		withMAC = *d
	}
	withMAC.mac = string(q.HardwareAddr)
	return &withMAC
}

// findOrNewRecord returns the IA's record of b, or else a new one that has
// no store key yet. It evicts whatever is in the way, which has ended or was left
// behind by the same machine, or b would not have been chosen.
func (m *machine) findOrNewRecord(q *request, ia dhcpv6.IA, b block) *leaseRecord {
	count := 0
	var spare *leaseRecord
	for r := range m.table.ofClient(q.Client) {
		if r.belongsTo(ia) && r.block() == b {
			return r
		}
		count++
		if r.state == ended {
			spare = r
		}
	}
	if count >= maxRecordsPerClient && spare != nil {
		m.eraseAndRewind(spare)
	}
	for _, r := range slices.Collect(m.table.all.overlapping(b.span())) {
		m.report(Event{Kind: Withdrawn}, r)
		m.erase(r)
		if r.block() != b {
			m.rewindCursors(r)
		}
	}
	if oldest, ok := m.table.ended.Min(); ok && m.table.all.len() >= m.plan.MaxLeases {
		m.eraseAndRewind(oldest)
	}
	return &leaseRecord{
		first: b.first, bits: b.bits, client: q.Client, iaType: ia.Type, iaid: ia.ID,
		state: ended, pool: m.plan.poolOf(b, ia.Type == dhcpv6.IAPD),
	}
}

func (m *machine) revoke(r *leaseRecord) {
	m.report(Event{Kind: Withdrawn}, r)
	m.table.change(r, func() { r.state = Revoked })
	m.save(r)
}

// end frees a lease. Its record stays if the client should get it again, or if
// the search of a crowded pool would not come back to it.
func (m *machine) end(r *leaseRecord, why EventKind, now time.Time) {
	m.report(Event{Kind: why}, r)
	returns := r.pool != nil && !r.pool.source.network.Dynamic && r.iaType != dhcpv6.IATA && r.state != Quarantined
	searchWouldMiss := r.pool != nil && r.pool.behindCursor(r.block())
	if !returns && !searchWouldMiss {
		m.eraseAndRewind(r)
		return
	}
	m.table.change(r, func() {
		r.state = ended
		r.details = nil
		r.until = m.table.clock.after(now, keepEndedFor)
		if !returns {
			r.client = ""
		}
	})
	m.save(r)
}

func (m *machine) eraseAndRewind(r *leaseRecord) {
	m.erase(r)
	m.rewindCursors(r)
}

func (m *machine) erase(r *leaseRecord) {
	m.table.remove(r)
	m.write(r.storeKey, nil)
}

func (m *machine) rewindCursors(r *leaseRecord) {
	for p := range m.plan.pools.overlapping(r.span()) {
		p.rewindCursor(r.block())
	}
}

func (m *machine) save(r *leaseRecord) { m.write(r.storeKey, r.encode(m.table.clock.latest)) }

func (m *machine) write(key uint64, value []byte) {
	m.batch.records = append(m.batch.records, Record{key, value})
}

// newStoreKey counts up, so that new records are neighbors on disk however far
// apart their addresses are, and a batch of them writes few pages.
func (m *machine) newStoreKey() uint64 {
	m.lastStoreKey++
	return m.lastStoreKey
}

// report keeps quiet about a lease whose end has been reported already.
func (m *machine) report(e Event, r *leaseRecord) {
	if m.wantsEvents && r.state == Active {
		e.Lease = m.table.lease(r)
		m.batch.events = append(m.batch.events, e)
	}
}
