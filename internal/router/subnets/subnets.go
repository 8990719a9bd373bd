// Package subnets cuts a router's prefixes up for its links and for the routers
// below it, and remembers the pieces that it once used, so that hosts can be told
// to drop them (RFC 9096). Only its file reads the clock.
package subnets

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
)

// The longest lifetimes that hosts are given (RFC 9096 §4).
const (
	PreferredLimit = 45 * time.Minute
	ValidLimit     = 90 * time.Minute
)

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

// Same reports whether two subnets differ at most in their lifetimes.
func (s Subnet) Same(other Subnet) bool {
	return s.Link == other.Link && s.Prefix == other.Prefix && s.Stale() == other.Stale()
}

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

// Without returns the /64s of p that touch none of the gaps, in order and as few
// prefixes.
func Without(p netip.Prefix, gaps []netip.Prefix) []netip.Prefix {
	gaps = slices.DeleteFunc(slices.Clone(gaps), func(gap netip.Prefix) bool { return !gap.Overlaps(p) })
	if len(gaps) == 0 {
		return []netip.Prefix{p}
	}
	lower, divisible := part(p, p.Bits()+1, 0)
	upper, _ := part(p, p.Bits()+1, 1)
	covered := slices.ContainsFunc(gaps, func(gap netip.Prefix) bool { return gap.Bits() <= p.Bits() })
	if covered || !divisible {
		return nil
	}
	return append(Without(lower, gaps), Without(upper, gaps)...)
}

// Share deals out free prefixes among links that delegate prefixes of the given
// lengths. The shares are disjoint, and as even as the lengths allow.
func Share(free []netip.Prefix, lengths []int) [][]netip.Prefix {
	shares, turn := make([][]netip.Prefix, len(lengths)), 0
	for _, piece := range free {
		var takers []int // the links whose prefixes fit in the piece
		shortest := 64
		for link, length := range lengths {
			if length >= piece.Bits() {
				takers, shortest = append(takers, link), min(shortest, length)
			}
		}
		if len(takers) == 0 {
			continue
		}
		length := min(piece.Bits()+bits.Len(uint(len(takers)-1)), shortest)
		for n := range 1 << (length - piece.Bits()) {
			p, _ := part(piece, length, n) // there are so many
			link := takers[turn%len(takers)]
			shares[link] = append(shares[link], p)
			turn++
		}
	}
	return shares
}
