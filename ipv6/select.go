package ipv6

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/internal/rank"
)

// Source is one of our addresses as a candidate source for some destination.
type Source struct {
	Addr       netip.Addr
	Deprecated bool
	Temporary  bool
	// Outgoing is set if the address is on the interface that will be used.
	Outgoing bool
	// FromNextHop is set if the next hop advertised the address's prefix.
	FromNextHop bool
}

// SelectSource picks the address to send to dst from (RFC 6724 §5). Of equals,
// the first wins. It fails if there is no candidate.
func SelectSource(candidates []Source, dst netip.Addr) (Source, bool) {
	if len(candidates) == 0 {
		return Source{}, false
	}
	best := slices.MinFunc(candidates, func(a, b Source) int {
		return cmp.Or(
			rank.Prefer(a.Addr == dst, b.Addr == dst),                   // 1
			compareScopes(scope(a.Addr), scope(b.Addr), scope(dst)),     // 2
			rank.Prefer(!a.Deprecated, !b.Deprecated),                   // 3; 4 is for Mobile IPv6
			rank.Prefer(a.Outgoing, b.Outgoing),                         // 5
			rank.Prefer(a.FromNextHop, b.FromNextHop),                   // 5.5
			rank.Prefer(sameLabel(a.Addr, dst), sameLabel(b.Addr, dst)), // 6
			rank.Prefer(a.Temporary, b.Temporary),                       // 7
			commonPrefixLen(b.Addr, dst)-commonPrefixLen(a.Addr, dst),   // 8
		)
	})
	return best, true
}

// compareScopes prefers the smallest scope that reaches the destination.
func compareScopes(a, b, dst int) int {
	if min(a, b) < dst {
		return b - a
	}
	return a - b
}

// SortDestinations puts a name's addresses in the order to try them
// (RFC 6724 §6). source gives the source for each, or fails if there is no route.
func SortDestinations(addrs []netip.Addr, source func(dst netip.Addr) (Source, bool)) {
	sources := make(map[netip.Addr]Source, len(addrs))
	for _, dst := range addrs {
		if src, ok := source(dst); ok {
			sources[dst] = src
		}
	}
	slices.SortStableFunc(addrs, func(a, b netip.Addr) int {
		sa, usableA := sources[a]
		sb, usableB := sources[b]
		if !usableA || !usableB {
			return rank.Prefer(usableA, usableB) // 1
		}
		return cmp.Or(
			rank.Prefer(scope(a) == scope(sa.Addr), scope(b) == scope(sb.Addr)), // 2
			rank.Prefer(!sa.Deprecated, !sb.Deprecated),                         // 3
			rank.Prefer(sameLabel(sa.Addr, a), sameLabel(sb.Addr, b)),           // 5
			policyOf(b).precedence-policyOf(a).precedence,                       // 6; 7 is for tunnels
			scope(a)-scope(b), // 8
			commonPrefixLen(sb.Addr, b)-commonPrefixLen(sa.Addr, a), // 9
		)
	})
}

// commonPrefixLen ignores interface identifiers (RFC 6724 §2.2).
func commonPrefixLen(a, b netip.Addr) int {
	x, y := a.As16(), b.As16()
	return bits.LeadingZeros64(binary.BigEndian.Uint64(x[:]) ^ binary.BigEndian.Uint64(y[:]))
}

type policy struct {
	prefix            netip.Prefix
	precedence, label int
}

// policies is the default table of RFC 6724 §2.1, longest prefix first.
var policies = [...]policy{
	{netip.MustParsePrefix("::1/128"), 50, 0},
	{netip.MustParsePrefix("::ffff:0:0/96"), 35, 4},
	{netip.MustParsePrefix("::/96"), 1, 3},
	{netip.MustParsePrefix("2001::/32"), 5, 5},
	{netip.MustParsePrefix("2002::/16"), 30, 2},
	{netip.MustParsePrefix("3ffe::/16"), 1, 12},
	{netip.MustParsePrefix("fec0::/10"), 1, 11},
	{netip.MustParsePrefix("fc00::/7"), 3, 13},
}

func policyOf(a netip.Addr) policy {
	for _, p := range policies {
		if p.prefix.Contains(a) {
			return p
		}
	}
	return policy{precedence: 40, label: 1}
}

func sameLabel(a, b netip.Addr) bool { return policyOf(a).label == policyOf(b).label }
