package server

import (
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// A machine that boots in stages, or forgets its IAID, comes back as another
// client or IA and releases nothing. This file lets it take over from itself.

// minSilence is how long an IA must have been silent before a client at its
// limit may reuse its lease.
const minSilence = time.Minute

// leftBehind reports whether r could be from an earlier life of the sender:
// it starts afresh, and does not speak for r's IA.
func (s *search) leftBehind(r *leaseRecord) bool {
	startsAfresh := s.q.Message.Type == dhcpv6.Solicit || s.q.Message.Type == dhcpv6.Request
	inMessage := r.client == s.q.Client && slices.ContainsFunc(s.q.ias, r.belongsTo)
	held := r.state == Active || r.state == Revoked
	return startsAfresh && !inMessage && held && r.iaType == s.ia.Type && !s.excluded(r.block())
}

// holderLeftBehind returns the lease of exactly b, if that is left behind.
func (s *search) holderLeftBehind(b block) (*leaseRecord, bool) {
	r, ok := s.table.all.find(b.span())
	return r, ok && r.block() == b && s.leftBehind(r)
}

// heldBySameInterface lets a reservation follow its link-layer address.
func (s *search) heldBySameInterface(b block) bool {
	r, ok := s.holderLeftBehind(b)
	return ok && len(s.q.HardwareAddr) > 0 && r.hardwareAddr() == string(s.q.HardwareAddr)
}

// tryOwnStaleLease is the last resort of an IA that would get nothing, because
// its client's other IAs hold all that the limit allows, or the reservation on a
// network without pools.
func (s *search) tryOwnStaleLease() {
	staticOnly := !slices.ContainsFunc(s.sources, func(src *source) bool { return len(src.pools) > 0 })
	for b, src := range s.reservations {
		r, ok := s.holderLeftBehind(b)
		isOwn := ok && r.client == s.q.Client && s.abandoned(r)
		if staticOnly && isOwn && !src.deprecated(s.q.now) && !s.satisfied(src) {
			s.take(b, src)
		}
	}
	if len(s.chosen) > 0 || s.allowance > 0 {
		return
	}
	var oldest *leaseRecord
	for r := range s.table.ofClient(s.q.Client) {
		older := oldest == nil || r.preferred < oldest.preferred
		if older && s.countsTowardLimit(r) && s.leftBehind(r) && s.abandoned(r) && s.silent(r) {
			oldest = r
		}
	}
	if oldest != nil {
		s.take(oldest.block(), oldest.pool.source)
	}
}

// abandoned tells a forgotten IA from that of another interface with the same DUID,
// as a laptop or a cloned machine has. That one would write from an address of its
// own, and renew in time.
func (s *search) abandoned(r *leaseRecord) bool {
	return r.sender == s.q.sender() || s.table.clock.due(r.preferred, s.q.now)
}

func (q *request) sender() uint64 { return u128Of(q.From).lo }

// silent reports whether a lease from this network's pools has gone without
// renewal for minSilence, as far as its preferred lifetime shows.
func (s *search) silent(r *leaseRecord) bool {
	if r.pool == nil || r.pool.source.network != s.q.network {
		return false
	}
	then := s.q.now.Add(-minSilence)
	return r.preferred <= s.table.clock.after(then, r.pool.source.leaseTimes(then).preferred)
}
