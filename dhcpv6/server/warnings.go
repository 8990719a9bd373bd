package server

import (
	"fmt"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// warningInterval is how soon a warning may be repeated.
const warningInterval = 10 * time.Minute

// warning is what one rate limit covers.
type warning struct {
	kind    warningKind
	network string
}

type warningKind uint8

const (
	outOfAddresses warningKind = iota
	outOfPrefixes
	outOfLeases
	tooManyDeclines
	clockStepped
)

// mayWarn applies the rate limit, and counts a yes as a warning given.
func (m *machine) mayWarn(w warning, now time.Time) bool {
	if last, ok := m.warnedAt[w]; ok && now.Sub(last) < warningInterval {
		return false
	}
	m.warnedAt[w] = now
	return true
}

// warnIfExhausted explains a search that found nothing, unless the configuration
// meant the client to have nothing.
func (s *search) warnIfExhausted() {
	kind, what := outOfAddresses, "address"
	if s.ia.Type == dhcpv6.IAPD {
		kind, what = outOfPrefixes, "prefix"
	}
	ranOut := slices.ContainsFunc(s.sources, func(src *source) bool { return len(src.pools) > 0 && s.needs(src) })
	if s.tableFull() && s.mayWarn(warning{kind: outOfLeases}, s.q.now) {
		s.warnings = append(s.warnings,
			fmt.Errorf("the limit of %d leases is reached, so new clients get none; raise it, or shorten the lifetimes", s.plan.MaxLeases))
	}
	if ranOut && s.mayWarn(warning{kind, s.q.Network}, s.q.now) {
		s.warnings = append(s.warnings, fmt.Errorf(
			"network %q has no %s left for client %v; enlarge its pool, or shorten the lifetimes", s.q.Network, what, s.q.Client))
	}
}
