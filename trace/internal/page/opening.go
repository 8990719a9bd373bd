package page

import (
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/trace/internal/diagnose"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// cue is what tells whether a page should open on a packet.
type cue struct {
	probe        netip.Addr // that it tests for duplicates
	announces    bool       // an address, unasked
	checks       bool       // that a neighbor is still there
	reconfigures bool
}

func cueOf(k *dissect.Packet) (c cue) {
	c.probe, _ = k.Probe()
	if m := k.ICMP; m != nil {
		c.announces = m.Type == dissect.NeighborAdvert && k.Dst.IsMulticast()
		c.checks = m.Type == dissect.NeighborSolicit && !k.Dst.IsMulticast()
	}
	c.reconfigures = k.DHCP != nil && k.DHCP.Type == dhcpv6.Reconfigure
	return c
}

// opening returns the number of the first packet of a page's subject, or zero.
// Every run begins with reports, probes and announcements, and few are about those.
func opening(rows []*Row, subjects []dissect.Protocol, findings []diagnose.Finding) int {
	diagnosed := func(r *Row) bool { return len(findings) > 0 && r.Number == findings[0].Packet }
	turns := turningPoints(rows)
	turning := func(r *Row) bool { return turns[r] }
	notable := func(r *Row) bool { return !r.cue.probe.IsValid() && !r.cue.announces }
	choices := []func(*Row) bool{diagnosed}
	if slices.Contains(subjects, dissect.DHCPv6) { // whatever is listed before it only leads to it
		subjects = slices.Concat([]dissect.Protocol{dissect.DHCPv6}, subjects)
	}
	for _, subject := range subjects {
		choices = append(choices,
			func(r *Row) bool { return r.Protocol == subject && turning(r) },
			func(r *Row) bool { return r.Protocol == subject && notable(r) })
	}
	choices = append(choices, turning,
		func(r *Row) bool { return r.Protocol != dissect.MLD && notable(r) },
		func(r *Row) bool { return r.Protocol != dissect.MLD })
	for _, suits := range choices {
		if i := slices.IndexFunc(rows, func(r *Row) bool { return r.Kind == "packet" && suits(r) }); i >= 0 {
			return rows[i].Number
		}
	}
	return 0
}

// turningPoints returns the packets that show that something has changed: a probe for
// an address that is taken, a check on a neighbor that has gone, and a Reconfigure
// that follows a caption in the midst of the run. Earlier ones are part of starting up.
func turningPoints(rows []*Row) map[*Row]bool {
	turns := contestedProbes(rows)
	var begun, captioned bool
	for _, r := range rows {
		begun = begun || r.Kind == "packet"
		if begun && r.Kind == "note" {
			captioned = true
		}
		unanswered := r.cue.checks && slices.ContainsFunc(r.Ends, func(e end) bool { return e.Fate == "lost" })
		ordered := r.cue.reconfigures && captioned
		if unanswered || ordered {
			turns[r] = true
		}
	}
	return turns
}

// contestedProbes returns the probes for an address that another lane had probed before.
func contestedProbes(rows []*Row) map[*Row]bool {
	first, contested := map[netip.Addr]int{}, map[*Row]bool{}
	for _, r := range rows {
		switch lane, probed := first[r.cue.probe]; {
		case !r.cue.probe.IsValid():
		case !probed:
			first[r.cue.probe] = r.Lane
		case lane != r.Lane:
			contested[r] = true
		}
	}
	return contested
}
