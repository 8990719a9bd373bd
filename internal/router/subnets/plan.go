package subnets

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/timers"
)

// maxStale is per link.
const maxStale = 16

// Input is all that a plan depends on.
type Input struct {
	Now      time.Time
	Old      []Subnet // the last plan
	Links    []string
	Prefixes []common.Prefix
	// Upstream belongs to the WAN's link, and Leased to routers below.
	Upstream, Leased []netip.Prefix
}

// Plan gives each link a /64 of each prefix: the one that it had (RFC 9818,
// LPD-3), or else the nth for link n, or else the lowest that is free. Prefixes
// that are too small for all go first to the links that have none.
//
// The plan is in the order of the links. After each one's subnets come, as
// stale, those that it had and has no longer.
func Plan(in Input) []Subnet {
	p := planner{Input: in, keepsNumbers: inSameOrder(in.Old, in.Links)}
	var scarce []common.Prefix
	for _, parent := range in.Prefixes {
		if p.room(parent.Prefix) >= len(in.Links) {
			p.assign([]common.Prefix{parent}, anyLink)
		} else {
			scarce = append(scarce, parent)
		}
	}
	p.assign(scarce, p.needs)
	p.assign(scarce, anyLink)

	var plan []Subnet
	for _, link := range in.Links {
		var current []Subnet
		for _, parent := range in.Prefixes {
			if s, ok := find(p.assigned, link, parent.Prefix); ok {
				current = append(current, s)
			}
		}
		plan = slices.Concat(plan, current, p.stale(link, current))
	}
	return plan
}

// inSameOrder reports whether links were at most added or removed. Whoever
// changes their order asks for new numbers.
func inSameOrder(old []Subnet, links []string) bool {
	var positions []int
	for _, s := range old {
		if n := slices.Index(links, s.Link); n >= 0 {
			positions = append(positions, n)
		}
	}
	return slices.IsSorted(positions)
}

func find(plan []Subnet, link string, parent netip.Prefix) (Subnet, bool) {
	for _, s := range plan {
		if s.Link == link && s.Parent == parent && !s.Stale() {
			return s, true
		}
	}
	return Subnet{}, false
}

type planner struct {
	Input
	keepsNumbers bool
	assigned     []Subnet
}

// room returns how many /64s parent has for links, or at least very many.
func (p *planner) room(parent netip.Prefix) (n int) {
	for _, piece := range Without(parent, p.Upstream) {
		n += 1 << min(64-piece.Bits(), 16)
	}
	return n
}

func anyLink(string, common.Prefix) bool { return true }

// needs reports whether parent would give the link its first preferred subnet
// of that kind, global or unique local.
func (p *planner) needs(link string, parent common.Prefix) bool {
	serves := func(s Subnet) bool {
		sameKind := s.Prefix.Addr().IsPrivate() == parent.Prefix.Addr().IsPrivate()
		return s.Link == link && sameKind && !timers.Due(s.PreferredUntil, p.Now)
	}
	return !timers.Due(parent.PreferredUntil, p.Now) && !slices.ContainsFunc(p.assigned, serves)
}

// assign lets every eligible link try one choice before any tries the next, so
// that a link which must move displaces no other.
func (p *planner) assign(parents []common.Prefix, eligible func(link string, parent common.Prefix) bool) {
	for _, choose := range []func(int, netip.Prefix) (netip.Prefix, bool){p.former, p.retired, p.nth, p.lowestFree} {
		for _, parent := range parents {
			for n, link := range p.Links {
				if _, has := find(p.assigned, link, parent.Prefix); has || !eligible(link, parent) {
					continue
				}
				if prefix, ok := choose(n, parent.Prefix); ok && !slices.ContainsFunc(p.taken(), prefix.Overlaps) {
					p.assigned = append(p.assigned, Subnet{Link: link, Prefix: prefix, Parent: parent.Prefix, Lifetimes: parent.Lifetimes})
				}
			}
		}
	}
}

func (p *planner) taken() []netip.Prefix {
	taken := slices.Clone(p.Upstream)
	for _, s := range p.assigned {
		taken = append(taken, s.Prefix)
	}
	return taken
}

func (p *planner) former(n int, parent netip.Prefix) (netip.Prefix, bool) {
	s, ok := find(p.Old, p.Links[n], parent)
	return s.Prefix, ok && p.mayKeep(s)
}

// retired returns what a link last had of a prefix that has come back.
func (p *planner) retired(n int, parent netip.Prefix) (netip.Prefix, bool) {
	for _, s := range p.Old {
		if s.Link == p.Links[n] && s.Parent == parent {
			return s.Prefix, p.mayKeep(s)
		}
	}
	return netip.Prefix{}, false
}

func (p *planner) mayKeep(s Subnet) bool {
	return p.keepsNumbers && s.Prefix.Bits() == 64 && s.Parent.Overlaps(s.Prefix)
}

func (p *planner) nth(n int, parent netip.Prefix) (netip.Prefix, bool) {
	prefix, ok := part(parent, 64, n)
	return prefix, ok && !slices.ContainsFunc(p.Leased, prefix.Overlaps)
}

func (p *planner) lowestFree(_ int, parent netip.Prefix) (netip.Prefix, bool) {
	free := Without(parent, append(p.taken(), p.Leased...))
	if len(free) == 0 {
		free = Without(parent, p.taken()) // links come before routers below (RFC 9818, LPD-4)
	}
	if len(free) == 0 {
		return netip.Prefix{}, false
	}
	return part(free[0], 64, 0)
}

// stale returns what a link must retire, newest first.
func (p *planner) stale(link string, current []Subnet) (stale []Subnet) {
	for _, s := range p.Old {
		if !s.Stale() {
			s.RetireUntil, s.Lifetimes = p.Now.Add(ValidLimit), common.Lifetimes{}
		}
		inUse := slices.ContainsFunc(current, func(c Subnet) bool { return c.Prefix == s.Prefix })
		if s.Link == link && !inUse && !timers.Due(s.RetireUntil, p.Now) && len(stale) < maxStale {
			stale = append(stale, s)
		}
	}
	return stale
}
