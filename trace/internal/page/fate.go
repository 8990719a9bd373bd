package page

import (
	"slices"
	"time"

	"github.com/sixstack/sixstack/nd"
)

// Arrived notes that a recorded port received the packet.
func (r *Row) Arrived(to *Port, at time.Time) {
	if !slices.ContainsFunc(r.route.arrivals, func(a arrival) bool { return a.port.lane == to.lane }) {
		r.route.arrivals = append(r.route.arrivals, arrival{to, at})
	}
	if r.route.from.lane.recorded {
		to.delay = at.Sub(r.route.sent)
	}
	if a, b := r.route.from.linkRoot(), to.linkRoot(); a != b {
		b.link = a
	}
	if r.window != nil {
		r.window.revise(r)
	}
}

// end is where an arrow points.
type end struct {
	Lane int `json:"lane"`
	// Fate is "received", "lost", "travelling" so far, or
	// "addressed" to a node that is not recorded.
	Fate  string  `json:"fate"`
	After float64 `json:"after,omitzero"`
}

// ends settles who a packet was for, and who has got it by now.
func (n *network) ends(r route, now time.Time) (ends []end) {
	wanted := n.addressees(r)
	for _, a := range r.arrivals {
		// A switch floods a frame that it cannot place, also to those it is not for.
		if r.dst.IsMulticast() || wanted == nil || a.port.lane == wanted[0].lane {
			ends = append(ends, end{a.port.lane.index, "received", a.at.Sub(r.sent).Seconds()})
		}
	}
	for _, p := range wanted {
		e := end{Lane: p.lane.index, Fate: "lost"}
		switch {
		case slices.ContainsFunc(ends, func(have end) bool { return have.Lane == e.Lane }):
			continue
		case !p.lane.recorded || !r.from.lane.recorded:
			e.Fate = "addressed"
		case now.Sub(r.sent) <= p.delay:
			e.Fate = "travelling"
		}
		ends = append(ends, e)
	}
	return ends
}

// addressees returns the ports that a packet should reach. It returns none
// where its arrivals say more than its destination does.
func (n *network) addressees(r route) (ports []*Port) {
	if !r.dst.IsMulticast() {
		toOneMAC := r.dstMAC != (nd.MAC{}) && !r.dstMAC.IsGroup()
		onlyAddressTells := r.arrivals == nil && r.dst.IsValid()
		if toOneMAC || onlyAddressTells {
			if to := n.addressee(r.dstMAC, r.dst); to != nil {
				ports = append(ports, to)
			}
		}
		return ports
	}
	// Somebody's capture does not tell its links apart.
	anyLink := !r.from.lane.recorded && r.arrivals == nil
	for _, p := range n.ports {
		listeningStranger := !p.lane.recorded && p != r.from && p.groups[r.dst]
		listens := slices.Contains(r.members, p) || listeningStranger
		inReach := anyLink || p.linkRoot() == r.from.linkRoot()
		if listens && inReach {
			ports = append(ports, p)
		}
	}
	return ports
}
