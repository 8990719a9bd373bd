package page

import (
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/trace/internal/diagnose"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// opening returns the number of the first packet of a page's subject, or zero.
// Every run begins with reports, probes and announcements, and few are about those.
func opening(rows []*Row, subjects []dissect.Protocol, findings []diagnose.Finding) int {
	diagnosed := func(r *Row) bool { return len(findings) > 0 && r.Number == findings[0].Packet }
	contested := contestedProbes(rows)
	notable := func(r *Row) bool { return !r.probe.IsValid() && !r.announces }
	choices := []func(*Row) bool{diagnosed}
	if slices.Contains(subjects, dissect.DHCPv6) { // whatever is listed before it only leads to it
		subjects = slices.Concat([]dissect.Protocol{dissect.DHCPv6}, subjects)
	}
	for _, subject := range subjects {
		choices = append(choices,
			func(r *Row) bool { return r.Protocol == subject && contested[r] },
			func(r *Row) bool { return r.Protocol == subject && notable(r) })
	}
	choices = append(choices,
		func(r *Row) bool { return r.Protocol != dissect.MLD && notable(r) },
		func(r *Row) bool { return r.Protocol != dissect.MLD })
	for _, suits := range choices {
		if i := slices.IndexFunc(rows, func(r *Row) bool { return r.Kind == "packet" && suits(r) }); i >= 0 {
			return rows[i].Number
		}
	}
	return 0
}

// contestedProbes returns the probes for an address that another lane had probed before.
func contestedProbes(rows []*Row) map[*Row]bool {
	first, contested := map[netip.Addr]int{}, map[*Row]bool{}
	for _, r := range rows {
		switch lane, probed := first[r.probe]; {
		case !r.probe.IsValid():
		case !probed:
			first[r.probe] = r.Lane
		case lane != r.Lane:
			contested[r] = true
		}
	}
	return contested
}
