package diagnose

import (
	"fmt"
	"time"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// solicitations are those for routers on one network, since its last advertisement.
type solicitations struct {
	question
	asker    nd.MAC // of the last
	repeated bool   // by one host, which so had no answer
	invalid  int    // an advertisement that hosts discard
}

// discovery finds networks on which no router answers (RFC 4861 §6.3.7).
type discovery struct {
	networks    *table[string, solicitations]
	heardRouter bool
}

func newDiscovery() discovery { return discovery{networks: newTable[string, solicitations](tableSize)} }

func (d *discovery) seeSolicit(s Sighting) {
	q, _ := d.networks.entry(s.Network)
	sameAsker := q.times > 0 && s.SrcMAC == q.asker
	if d.heardRouter && !sameAsker {
		*q = solicitations{} // the last may have had its answer by unicast
	}
	before := q.times
	q.question, q.asker = q.again(s), s.SrcMAC
	if sameAsker && q.times > before {
		q.repeated = true
	}
}

// seeAdvert allows for a mirror port that tags the frames of only one direction.
func (d *discovery) seeAdvert(s Sighting) {
	const untagged = ""
	if !s.fromRouterOnLink() {
		if q, asked := d.networks.peek(s.Network); asked {
			q.invalid = s.Number
		}
		return
	}
	if d.heardRouter = true; s.Network == untagged {
		d.networks.clear()
	}
	d.networks.remove(s.Network)
	d.networks.remove(untagged)
}

func (d *discovery) findings(now time.Time) (all []Finding) {
	for _, q := range d.networks.values() {
		if q.repeated || q.overdue(now, !d.heardRouter) {
			all = append(all, q.finding())
		}
	}
	return all
}

func (q *solicitations) finding() Finding {
	const fault = "no-router"
	asked := dissect.Count(q.times, "Router Solicitation")
	if q.invalid != 0 {
		return finding(fault,
			fmt.Sprintf("No router answered: no valid advertisement follows %s. Hosts ignore the one in packet %d (RFC 4861 §6.1.2).", asked, q.invalid),
			"Have the router advertise from its link-local address, with a hop limit of 255.", q.packet, q.invalid)
	}
	return finding(fault, fmt.Sprintf("No router answered: no advertisement follows %s (RFC 4861 §6.3.7).", asked),
		"Check that a router on this link sends advertisements, and that no switch or firewall drops them.", q.packet)
}
