package server

import (
	"fmt"

	"github.com/sixstack/sixstack/dhcpv6"
)

// maxDeclined is how many addresses may rest on one client's word.
const maxDeclined = 8

// decline takes an address out of use (RFC 9915 §18.3.8). Past the client's
// share it does not rest, but is the last of its pool to be leased again.
func (m *machine) decline(q *request, r *leaseRecord) {
	rests := r.pool == nil || m.table.declined[r.client] < r.pool.declineLimit()
	m.report(Event{Kind: Declined}, r)
	m.table.change(r, func() {
		r.details = nil
		r.preferred = m.table.clock.after(q.now, 0)
		if rests {
			r.state, r.until = Quarantined, m.table.clock.after(q.now, dhcpv6.SecondsOf(m.plan.Quarantine))
		} else {
			r.state, r.until, r.client = ended, m.table.clock.after(q.now, keepEndedFor), ""
		}
	})
	m.save(r)
	if !rests && m.mayWarn(warning{tooManyDeclines, q.Network}, q.now) {
		m.warnings = append(m.warnings, fmt.Errorf(
			"client %v on network %q declines address after address; check it, and whether a node there answers for every address",
			q.Client, q.Network))
	}
}

// declineLimit leaves at least half of a pool to other clients.
func (p *pool) declineLimit() int { return max(1, int(min(p.last, 2*maxDeclined)+1)/2) }

func (t *table) countDeclined(r *leaseRecord, change int) {
	if r.state != Quarantined {
		return
	}
	if t.declined[r.client] += change; t.declined[r.client] == 0 {
		delete(t.declined, r.client)
	}
}
