package server

import (
	"math"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// source is a subnet or a delegation: pools, and the lifetimes of their leases.
type source struct {
	network   *network
	prefix    netip.Prefix
	delegates bool
	bits      uint8 // of each lease
	lifetimes Lifetimes
	until     common.Lifetimes
	exclusion Exclusion
	pools     []*pool
}

func (s *source) span() span         { return blockOf(s.prefix).span() }
func (s *source) spanFrom(u128) span { return s.span() }

// leaseTimes are the times that go out with one lease.
type leaseTimes struct{ preferred, valid, t1, t2 dhcpv6.Seconds }

func (s *source) leaseTimes(now time.Time) leaseTimes {
	valid := cappedLifetime(s.lifetimes.Valid, s.until.ValidUntil, now)
	preferred := min(valid, cappedLifetime(s.lifetimes.Preferred, s.until.PreferredUntil, now))
	t := leaseTimes{preferred, valid, dhcpv6.SecondsOf(s.lifetimes.Renew), dhcpv6.SecondsOf(s.lifetimes.Rebind)}

	// The defaults are those of RFC 9915 §21.4. A zero would leave the choice to the client.
	base := preferred
	if base == 0 {
		base = valid
	}
	if t.t2 == 0 || t.t2 > base {
		t.t2 = max(fraction(base, 8), min(t.t1, base))
	}
	if t.t1 == 0 || t.t1 >= base {
		t.t1 = fraction(base, 5)
	}
	t.t1 = min(t.t1, t.t2)
	return t
}

func cappedLifetime(lifetime time.Duration, end, now time.Time) dhcpv6.Seconds {
	if !end.IsZero() {
		lifetime = min(lifetime, end.Sub(now))
	}
	return dhcpv6.SecondsOf(lifetime)
}

func fraction(s dhcpv6.Seconds, tenths uint64) dhcpv6.Seconds {
	if s == dhcpv6.Infinity {
		return s
	}
	return max(1, dhcpv6.Seconds(uint64(s)*tenths/10))
}

func (s *source) deprecated(now time.Time) bool { return s.leaseTimes(now).preferred == 0 }
func (s *source) expired(now time.Time) bool    { return s.leaseTimes(now).valid == 0 }

// pool is a row of equal slots, numbered from zero.
type pool struct {
	source *source
	extent span
	last   uint64 // the number of the last slot

	// A crowded pool is searched in order. Nothing before cursor is vacant,
	// and nothing at all once it is exhausted, so no search is ever repeated.
	cursor    uint64
	exhausted bool
	inUse     int
	ended     expiryQueue // the leases to take back when it is full
}

// newPool reports false if there would be more than 2^64 slots.
func newPool(s *source, extent span) (*pool, bool) {
	last := extent.last.sub(extent.first).shiftRight(addrBits - s.bits)
	return &pool{source: s, extent: extent, last: last.lo}, last.hi == 0
}

func (p *pool) spanFrom(u128) span { return p.extent }

func (p *pool) slot(n uint64) block {
	if p.last != math.MaxUint64 {
		n %= p.last + 1
	}
	return block{p.extent.first.add(u128{lo: n}.shiftLeft(addrBits - p.source.bits)), p.source.bits}
}

func (p *pool) slotNumber(a u128) uint64 {
	if a.less(p.extent.first) {
		return 0
	}
	return a.sub(p.extent.first).shiftRight(addrBits - p.source.bits).lo
}

// advanceCursor moves the cursor on by one slot.
func (p *pool) advanceCursor() {
	p.exhausted = p.cursor == p.last
	if !p.exhausted {
		p.cursor++
	}
}

// behindCursor reports whether the search in order has been beyond b.
func (p *pool) behindCursor(b block) bool { return p.exhausted || p.slotNumber(b.first) < p.cursor }

// rewindCursor lets the search find the slots under b again.
func (p *pool) rewindCursor(b block) {
	p.cursor = min(p.cursor, p.slotNumber(b.first))
	p.exhausted = false
}
