package server

import (
	"encoding/binary"
	"math"
	"slices"
	"time"
)

// This file has what it takes for servers on several machines to share a store.

// CheckStore has the server write to its store now. If that fails, it stops
// offering leases as after any other failure, and need not wait for a client to
// find out.
func (s *Server) CheckStore() {
	s.mu.Lock()
	defer s.unlockAndDispatch()
	if m := s.machine; !s.closed && len(m.batch.records) == 0 {
		m.batch.records = append(m.batch.records, m.identityRecord())
	}
}

// sharedStore is a [Store] whose claim can be lost. Held returns nil while it is certain.
type sharedStore interface{ Held() error }

// fence gives Replies that change nothing a commit to wait for, if the claim on the
// store can be lost. A refusal from a server that has been replaced may be wrong.
func (s *Server) fence(b *batch) {
	_, shared := s.store.(sharedStore)
	if shared && len(b.records) == 0 && len(b.replies) > 0 {
		b.records = append(b.records, s.machine.identityRecord())
	}
}

// sendWhileClaimed is for Replies that are stored. A server that was paused since their
// commit began may have been replaced, and the leases may be others' by now.
func (s *Server) sendWhileClaimed(endpoints map[string]*endpoint, replies []packet) {
	if store, shared := s.store.(sharedStore); shared && store.Held() != nil {
		s.counters.dropped[dropStore].Add(uint64(len(replies)))
		return
	}
	s.send(endpoints, replies)
}

// Ranges returns all that c may lease, in order: its pools, and what it reserves
// for hosts outside them. The error is that of [Config.Validate].
func (c Config) Ranges() ([]Range, error) {
	p, err := compile(c)
	if err != nil {
		return nil, err
	}
	everything := span{last: u128{math.MaxUint64, math.MaxUint64}}
	var ranges []Range
	for pool := range p.pools.overlapping(everything) {
		ranges = append(ranges, Range{pool.extent.first.addr(), pool.extent.last.addr()})
	}
	for b := range p.reserved.overlapping(everything) {
		reserved := b.span()
		pool, ok := p.pools.find(reserved)
		inPool := ok && !reserved.first.less(pool.extent.first) && !pool.extent.last.less(reserved.last)
		if !inPool {
			ranges = append(ranges, Range{reserved.first.addr(), reserved.last.addr()})
		}
	}
	slices.SortStableFunc(ranges, func(a, b Range) int { return a.First.Compare(b.First) })
	return ranges, nil
}

// ShiftClock returns r as a machine would have written it whose wall clock is
// ahead by so many whole seconds. A [Store] that machines share uses it, so that no
// lease ends early where their clocks differ. Only the record with key 0 changes.
func (r Record) ShiftClock(ahead time.Duration) Record {
	seconds := int64(ahead / time.Second)
	f := fields{rest: r.Value}
	if r.Key != identityKey || seconds == 0 || f.uvarint() != formatVersion {
		return r
	}
	f.uvarint() // the epoch
	f.bytes(len(identity{}.secret))
	f.text() // the DUID
	shifted := slices.Clone(r.Value[:len(r.Value)-len(f.rest)])
	offset, maxOffset := f.offset(), f.offset()
	if f.bad {
		return r
	}
	shifted = binary.AppendVarint(binary.AppendVarint(shifted, offset+seconds), maxOffset+seconds)
	return Record{r.Key, append(shifted, f.rest...)}
}
