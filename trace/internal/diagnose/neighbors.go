package diagnose

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	// maxSolicit is how often a node asks before it gives up (RFC 4861 §10).
	maxSolicit = 3
	// repeatWindow is longer than the usual retransmission timer, and shorter than
	// the least time between two checks that succeed (DELAY_FIRST_PROBE_TIME).
	repeatWindow = 4 * time.Second
)

// station is a node on a link: its MAC address, or without one its IPv6 address.
type station struct {
	onLink
	mac nd.MAC
}

func stationOf(l link, mac nd.MAC, addr netip.Addr) station {
	if mac != (nd.MAC{}) {
		addr = netip.Addr{}
	}
	return station{onLink{l, addr}, mac}
}

// search is one node's solicitations for a neighbor, since the last answer.
type search struct {
	question
	target, asker netip.Addr
	from          station
	network       string
	// repeated counts the solicitations that were soon followed by another. That
	// shows that the asker got no answer, whatever the capture can see.
	repeated  int
	multicast bool // the last was
	recorded  bool
	alive     int // a packet from the target meanwhile
}

// failing reports whether a whole round of solicitations was sent.
func (q *search) failing() bool { return q.repeated >= maxSolicit-1 }

// exchange names an answer wherever it is seen: a bridge floods the question to
// all its ports and the answer to one, and some tunnels go only one way.
type exchange struct {
	network       string
	asker, target netip.Addr
}

// neighbors finds those that do not answer.
type neighbors struct {
	searches *table[onLink, search]
	answers  *table[exchange, int] // the last packet of each
	// inSight holds the nodes whose incoming unicast the capture has shown.
	inSight *table[station, struct{}]
	retrans time.Duration // the longest that a router has set
	kept    []Finding
}

func newNeighbors() neighbors {
	return neighbors{
		searches: newTable[onLink, search](tableSize), answers: newTable[exchange, int](tableSize),
		inSight: newTable[station, struct{}](tableSize), retrans: retransTimer,
	}
}

func (n *neighbors) see(s Sighting) {
	if !s.Dst.IsMulticast() {
		n.inSight.entry(stationOf(s.link(), s.DstMAC, s.Dst))
	}
	n.seeTraffic(s)
	switch m := s.ICMP; {
	case s.Protocol != dissect.ND:
	case m.Type == dissect.NeighborAdvert:
		n.answers.set(exchange{s.Network, s.Dst, m.Target}, new(s.Number))
		n.searches.remove(onLink{s.link(), m.Target})
		if !s.whole() { // its target may be cut off, and is mostly its source
			n.searches.remove(onLink{s.link(), s.Src})
		}
	case m.Type == dissect.NeighborSolicit && s.validND() && !s.Src.IsUnspecified():
		n.seeSolicit(s)
	case m.Type == dissect.RouterAdvert && s.validND():
		n.retrans = max(n.retrans, min(m.Advert.Retrans, time.Minute))
	}
}

func (n *neighbors) seeSolicit(s Sighting) {
	q, forgotten := n.searches.entry(onLink{s.link(), s.ICMP.Target})
	if forgotten != nil {
		f, found := n.finding(forgotten, s.Time)
		n.kept = keep(n.kept, f, found)
	}
	from := stationOf(s.link(), s.SrcMAC, s.Src)
	if lapsed := !n.underWay(q, s.Time) && !q.failing(); lapsed || n.answered(q) {
		*q = search{target: s.ICMP.Target, asker: s.Src, from: from, network: s.Network, recorded: s.Recorded}
	}
	if from != q.from {
		return // one asker is enough to follow
	}
	before, soon := q.times, n.underWay(q, s.Time)
	if q.question = q.again(s); soon && q.times > before {
		q.repeated++
	}
	q.multicast = s.Dst.IsMulticast()
}

// underWay reports whether the asker would still be waiting, or asking again.
func (n *neighbors) underWay(q *search, now time.Time) bool {
	return q.times > 0 && within(max(repeatWindow, n.retrans*3/2), now, q.last)
}

func (n *neighbors) answered(q *search) bool {
	packet, ok := n.answers.peek(exchange{q.network, q.asker, q.target})
	return ok && *packet > q.lastPacket
}

// seeTraffic ends a search that has succeeded out of sight.
func (n *neighbors) seeTraffic(s Sighting) {
	if n.searches.empty() {
		return
	}
	// Without an answer, the asker would not know where to send this.
	to := onLink{s.link(), s.Dst}
	if q, ok := n.searches.peek(to); ok && q.multicast && q.from == stationOf(to.link, s.SrcMAC, s.Src) {
		n.searches.remove(to)
	}
	from := onLink{s.link(), s.Src}
	switch q, ok := n.searches.peek(from); {
	case !ok:
	case !q.multicast: // traffic can confirm a neighbor too (RFC 4861 §7.3.1)
		n.searches.remove(from)
	case n.underWay(q, s.Time):
		q.alive = s.Number
	case q.alive == 0: // it was asleep or away, and is back
		n.searches.remove(from)
	}
}

func (n *neighbors) findings(now time.Time) []Finding {
	all := slices.Clone(n.kept)
	for _, q := range n.searches.values() {
		if f, found := n.finding(q, now); found {
			all = append(all, f)
		}
	}
	return all
}

func (n *neighbors) finding(q *search, now time.Time) (Finding, bool) {
	inSight := q.recorded || n.inSight.has(q.from) || n.inSight.has(station{onLink: onLink{q.from.link, q.asker}})
	lastIgnored := inSight && now.Sub(q.last) >= n.retrans
	roundFailed := q.failing() && lastIgnored
	if failed := q.repeated >= maxSolicit || roundFailed; !failed || n.answered(q) {
		return Finding{}, false
	}
	rule := "§7.3.3"
	if q.multicast {
		rule = "§7.2.2"
	}
	text := fmt.Sprintf("A neighbor does not answer: %v sent %s for %v, and no advertisement follows (RFC 4861 %s).",
		q.asker, dissect.Count(q.times, "Neighbor Solicitation"), q.target, rule)
	advice := "Check that the node is up, has that address and is on this link, and that no firewall drops ICMPv6."
	if q.alive != 0 {
		text += fmt.Sprintf(" Yet packet %d comes from that address.", q.alive)
		advice = "Check the node's firewall, and that MLD snooping lets its solicited-node group through. " +
			"If it is behind a router, the asker is wrong to take its prefix as on-link."
	}
	return finding("neighbor-silent", text, advice, q.packet, q.lastPacket, q.alive), true
}
