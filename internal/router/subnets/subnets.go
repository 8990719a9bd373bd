// Package subnets cuts a router's prefixes up for its links, and remembers the
// pieces that it once used, so that hosts can be told to drop them (RFC 9096).
// It reads no clock.
package subnets

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/timers"
)

// The longest lifetimes that hosts are given (RFC 9096 §4).
const (
	PreferredLimit = 45 * time.Minute
	ValidLimit     = 90 * time.Minute
)

// maxStale is per link. The oldest goes first.
const maxStale = 16

// Subnet is the /64 that one link has from one of the router's prefixes.
type Subnet struct {
	Link   string       `json:"link"`
	Prefix netip.Prefix `json:"prefix"`
	Parent netip.Prefix `json:"parent"`
	// Lifetimes are the parent's.
	common.Lifetimes `json:"-"`
	// RetireUntil is set once the subnet is stale: until then, some host may
	// still hold an address in it.
	RetireUntil time.Time `json:"retire_until,omitzero"`
}

// Stale reports whether the subnet is no longer the link's.
func (s Subnet) Stale() bool { return !s.RetireUntil.IsZero() }

// Addr returns the nth address of the subnet.
func (s Subnet) Addr(n uint64) netip.Addr {
	b := s.Prefix.Addr().As16()
	binary.BigEndian.PutUint64(b[8:], n)
	return netip.AddrFrom16(b)
}

// part returns the nth prefix of the given length in parent, if there is one.
func part(parent netip.Prefix, length, n int) (netip.Prefix, bool) {
	if length > 64 || length-parent.Bits() < bits.Len(uint(n)) {
		return netip.Prefix{}, false
	}
	b := parent.Masked().Addr().As16()
	binary.BigEndian.PutUint64(b[:], binary.BigEndian.Uint64(b[:])|uint64(n)<<(64-length))
	return netip.PrefixFrom(netip.AddrFrom16(b), length), true
}

// Pool returns what link n of so many may delegate onward: its share of the
// parent's upper half. The links' own subnets lie in the lower.
func Pool(parent netip.Prefix, n, links int) (netip.Prefix, bool) {
	share := bits.Len(uint(links - 1))
	return part(parent, parent.Bits()+1+share, 1<<share|n)
}

// Plan gives link n the nth /64 of each prefix that is large enough. Whatever
// was in the old plan and is not in the new one follows, as stale.
func Plan(now time.Time, old []Subnet, links []string, prefixes []common.Prefix) (plan []Subnet) {
	for n, link := range links {
		first := len(plan)
		has := func(p netip.Prefix) bool {
			return slices.ContainsFunc(plan[first:], func(s Subnet) bool { return s.Prefix == p })
		}
		for _, parent := range prefixes {
			if p, ok := part(parent.Prefix, 64, n); ok && !has(p) {
				plan = append(plan, Subnet{Link: link, Prefix: p, Parent: parent.Prefix, Lifetimes: parent.Lifetimes})
			}
		}
		current := len(plan)
		for _, s := range old {
			if !s.Stale() {
				s.RetireUntil = now.Add(ValidLimit)
				s.Lifetimes = common.Lifetimes{}
			}
			if s.Link == link && !has(s.Prefix) && !timers.Due(s.RetireUntil, now) && len(plan)-current < maxStale {
				plan = append(plan, s)
			}
		}
	}
	return plan
}
