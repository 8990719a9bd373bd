package server

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/dhcpv6"
)

const (
	// randomTries is how many random slots are tried before a pool counts as crowded.
	randomTries = 16
	// maxRecordsPerClient bounds a client's list over all networks and states.
	// Its ended leases go first.
	maxRecordsPerClient = 4 * maxLeasesPerClient
)

// choice is a lease that an IA is to have.
type choice struct {
	block
	source *source
}

// search picks the leases of one IA. It changes no lease, so that an Advertise
// and a Reply can share it.
type search struct {
	*machine
	q         *request
	ia        dhcpv6.IA
	requested []block
	sources   []*source // best first
	records   []*leaseRecord
	allowance int // how many more leases the client may have

	chosen    []choice
	newLeases int // how many of those the client does not hold yet
}

// choose prefers, in this order: the reservation, what the IA holds, what it
// once held, what it asks for, a vacant slot, and another client's ended lease.
func (m *machine) choose(q *request, ia dhcpv6.IA) *search {
	s := &m.scratch.search
	*s = search{machine: m, q: q, ia: ia, sources: q.network.subnets, records: s.records[:0], chosen: s.chosen[:0]}
	var bits int
	s.requested, bits = leasesIn(ia)
	if ia.Type == dhcpv6.IAPD {
		s.sources = byLength(q.network.delegations, bits)
	}
	s.findRecordsAndAllowance()

	s.tryReservations()
	for _, r := range s.records {
		if r.state == Active {
			s.tryActive(r)
		}
	}
	for _, r := range s.records {
		bestLength := len(s.sources) > 0 && r.bits == s.sources[0].bits
		if bits == 0 || bestLength {
			s.trySlot(r.block())
		}
	}
	for _, b := range s.requested {
		s.trySlot(b)
	}
	s.fillFromPools(s.vacantSlot)
	s.fillFromPools(s.endedSlot)
	if len(s.chosen) == 0 {
		s.tryOwnStaleLease()
	}
	if len(s.chosen) == 0 {
		s.warnIfExhausted()
	}
	if ia.Type == dhcpv6.IAPD && q.network.EveryDelegation {
		s.sortByDelegation()
	}
	return s
}

// byLength puts first the length that was asked for, then the nearest shorter
// prefixes, then the nearest longer ones (RFC 8168 §3.2).
func byLength(sources []*source, bits int) []*source {
	if bits == 0 {
		return sources
	}
	distance := func(s *source) int {
		if int(s.bits) > bits {
			return addrBits + int(s.bits)
		}
		return bits - int(s.bits)
	}
	return slices.SortedStableFunc(slices.Values(sources), func(a, b *source) int { return cmp.Compare(distance(a), distance(b)) })
}

// findRecordsAndAllowance finds the IA's records, and what the limits leave.
func (s *search) findRecordsAndAllowance() {
	here, anywhere := 0, 0
	for r := range s.table.ofClient(s.q.Client) {
		if r.belongsTo(s.ia) {
			s.records = append(s.records, r)
		} else if s.countsTowardLimit(r) {
			here++
		}
		if r.state != ended {
			anywhere++
		}
	}
	s.allowance = s.plan.LeasesPerClient - here - s.q.newLeases
	if anywhere >= maxRecordsPerClient {
		s.allowance = 0
	}
}

// countsTowardLimit leaves out a deprecated lease, or a client at its limit
// could not be renumbered.
func (s *search) countsTowardLimit(r *leaseRecord) bool {
	if r.state != Active || r.network != s.q.network.name {
		return false
	}
	deprecated := r.pool != nil && r.pool.source.deprecated(s.q.now)
	return !deprecated
}

func (s *search) hasChosen(b block) bool {
	return slices.ContainsFunc(s.chosen, func(c choice) bool { return c.block == b })
}

// needs reports whether the IA should get a new lease from src.
func (s *search) needs(src *source) bool {
	return s.allowance > 0 && !s.tableFull() && !src.deprecated(s.q.now) && !s.satisfied(src)
}

func (s *search) tableFull() bool {
	return s.table.inUse.Len()+s.q.newLeases+s.newLeases >= s.plan.MaxLeases
}

// satisfied reports whether the IA has a lease that makes one from src needless.
func (s *search) satisfied(src *source) bool {
	onePerSource := s.q.network.EverySubnet
	if src.delegates {
		onePerSource = s.q.network.EveryDelegation
	}
	return slices.ContainsFunc(s.chosen, func(c choice) bool {
		if c.source == src {
			return true
		}
		return !onePerSource && !c.source.deprecated(s.q.now)
	})
}

func (s *search) take(b block, src *source) {
	s.chosen = append(s.chosen, choice{b, src})
	if !src.deprecated(s.q.now) {
		s.allowance--
	}
	if !s.holds(b) {
		s.newLeases++
	}
}

func (s *search) holds(b block) bool {
	return slices.ContainsFunc(s.records, func(r *leaseRecord) bool { return r.state == Active && r.block() == b })
}

// reservations yields what is reserved for the IA.
func (s *search) reservations(yield func(block, *source) bool) {
	n := s.q.network
	r := s.q.reserved
	switch {
	case s.ia.Type == dhcpv6.IANA:
		for addr := range r.addrs {
			if src := n.subnetOf(addr); src != nil && !yield(addrBlock(addr), src) {
				return
			}
		}
	case s.ia.Type == dhcpv6.IAPD && r.Prefix.IsValid() && routable(r.Prefix.Addr()):
		yield(blockOf(r.Prefix), cmp.Or(sourceOf(n.delegations, r.Prefix.Addr()), n.staticSource))
	}
}

// addrs yields Addr, if it is set, and then OtherAddrs.
func (r Reservation) addrs(yield func(netip.Addr) bool) {
	if !r.Addr.IsValid() || yield(r.Addr) {
		slices.Values(r.OtherAddrs)(yield)
	}
}

func (s *search) tryReservations() {
	for b, src := range s.reservations {
		deprecated := src.deprecated(s.q.now)
		inherits := !deprecated && s.heldBySameInterface(b)
		keeps := s.holds(b) && !src.expired(s.q.now)
		// A deprecated lease stays beside the one that replaces it.
		needless := !deprecated && s.satisfied(src)
		if needless || s.hasChosen(b) {
			continue
		}
		if keeps || inherits || s.mayTake(b, src, reclaimEnded) {
			s.take(b, src)
		}
	}
}

// tryActive extends an active lease, if it still fits.
func (s *search) tryActive(r *leaseRecord) {
	if r.pool == nil || s.hasChosen(r.block()) {
		return
	}
	src := r.pool.source
	fits := src.network == s.q.network && !src.expired(s.q.now)
	if !fits {
		return
	}
	// A deprecated lease stays beside the one that replaces it.
	if src.deprecated(s.q.now) || !s.satisfied(src) {
		s.take(r.block(), src)
	}
}

// trySlot takes b if it is a slot of this network that nobody else holds or may return to.
func (s *search) trySlot(b block) {
	p := s.plan.poolOf(b, s.ia.Type == dhcpv6.IAPD)
	if p != nil && p.source.network == s.q.network && s.mayTake(b, p.source, spareEnded) {
		s.take(b, p.source)
	}
}

// mayTake reports whether b can be a new lease of the IA's from src.
func (s *search) mayTake(b block, src *source, policy endedPolicy) bool {
	return s.needs(src) && !s.excluded(b) && s.available(b, policy)
}

func (s *search) fillFromPools(find func(*pool) (block, bool)) {
	for _, src := range s.sources {
		for _, p := range src.pools {
			if !s.needs(src) {
				break
			}
			if b, ok := find(p); ok {
				s.take(b, src)
			}
		}
	}
}

// endedPolicy says what a search does about an ended lease that could go back
// to its client.
type endedPolicy uint8

const (
	spareEnded   endedPolicy = iota // it is in the way
	reclaimEnded                    // it gives way
)

// available reports whether the table lets this IA have b.
func (s *search) available(b block, policy endedPolicy) bool {
	for r := range s.table.all.overlapping(b.span()) {
		own := r.inClientList() && r.client == s.q.Client && r.belongsTo(s.ia) && r.block() == b
		if own {
			continue
		}
		spared := policy == spareEnded && r.pool != nil
		if r.state != ended || spared {
			return false
		}
	}
	return true
}

// excluded reports whether b is taken in a way that the table does not show:
// by an earlier IA of this Solicit, by the server, or by the client's relay.
func (s *search) excluded(b block) bool {
	if slices.ContainsFunc(s.q.offered, func(o block) bool { return o.span().overlaps(b.span()) }) {
		return true
	}
	if b.bits != addrBits {
		return false
	}
	addr := b.first.addr()
	return s.ownAddrs.contains(addr) ||
		slices.ContainsFunc(s.q.Relays, func(r dhcpv6.RelayMessage) bool { return r.LinkAddr == addr })
}

func (s *search) vacantSlot(p *pool) (block, bool) {
	if p.exhausted {
		return block{}, false
	}
	vacant := func(b block) bool { return s.plan.unreserved(p, b) && s.available(b, spareEnded) }
	generator := s.slotGenerator(p)
	for range randomTries {
		if b := p.slot(generator.Uint64()); vacant(b) && !s.excluded(b) {
			return b, true
		}
	}
	for n := p.cursor; ; n++ {
		b := p.slot(n)
		if vacant(b) && !s.excluded(b) {
			return b, true
		}
		// What was merely offered is there for the next client, so the cursor waits at it.
		if n == p.cursor && !slices.Contains(s.q.offered, b) {
			p.advanceCursor()
		}
		if n == p.last {
			return block{}, false
		}
	}
}

// slotGenerator yields slot numbers that nobody can predict without the server's
// secret (RFC 9915 §13.1). They repeat for the same IA, as in RFC 7943, unless
// its lease is not meant to come back.
func (s *search) slotGenerator(p *pool) rand.PCG {
	if s.q.network.Dynamic || s.ia.Type == dhcpv6.IATA {
		return *rand.NewPCG(s.random.Uint64(), s.random.Uint64())
	}
	var buffer [256]byte
	seed := append(buffer[:0], s.secret[:]...)
	seed = appendU128(seed, p.extent.first)
	seed = binary.BigEndian.AppendUint32(seed, s.ia.ID)
	sum := sha256.Sum256(append(seed, s.q.Client...))
	return *rand.NewPCG(binary.BigEndian.Uint64(sum[:]), binary.BigEndian.Uint64(sum[8:]))
}

// endedSlot returns the lease that ended longest ago.
func (s *search) endedSlot(p *pool) (block, bool) {
	for r := range p.ended.each {
		if !s.excluded(r.block()) {
			return r.block(), true
		}
	}
	return block{}, false
}
