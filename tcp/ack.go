package tcp

import "time"

// news is what one ACK tells the sender.
type news struct {
	acked     int // bytes by which una moved
	delivered int // bytes newly known to have arrived, in order or not
	duplicate bool
	dsack     span // what the peer got twice
	// rtt is the longest trip of data that was sent once (RFC 6298 §3), and
	// freshRTT the shortest, which has the least of the peer's delay in it.
	rtt, freshRTT time.Duration
	timed         bool
	highest       seq
}

// receiveAck processes an acceptable acknowledgment (RFC 9293 §3.10.7.4, fifth
// step), and then lets recovery and congestion control act on it.
func (m *machine) receiveAck(now instant, s *segment, at, ack seq) {
	snd := &m.snd
	if ack < snd.una {
		return // overtaken
	}
	window := int(s.window) << snd.shift
	n := news{acked: int(ack - snd.una), highest: m.rack.highest}
	// RFC 5681 §2
	n.duplicate = n.acked == 0 && s.length() == 0 && window == snd.window
	if n.acked > 0 || at >= snd.windowSeq {
		snd.setWindow(at, window)
	}
	m.heardWindow(now)
	if snd.una == snd.nxt && s.sacks == 0 && m.rack.probeEnd == 0 {
		return
	}

	arrived := func(r record) { m.arrived(now, s, r, &n) }
	snd.board.ackTo(ack, arrived)
	snd.una = ack
	if m.sack {
		n.dsack = m.receiveSACKs(s, arrived)
	}
	m.rack.highest = n.highest
	m.measure(now, s, &n)
	if n.acked > 0 {
		m.madeProgress(now)
	}
	m.recover(now, s, &n)
}

// arrived notes a record that the peer is newly known to have.
func (m *machine) arrived(now instant, s *segment, r record, n *news) {
	trip := now - r.sentAt
	n.delivered += r.len()
	n.highest = max(n.highest, r.end)
	if !r.resent {
		if !n.timed {
			n.timed, n.freshRTT = true, trip
		}
		n.rtt, n.freshRTT = max(n.rtt, trip), min(n.freshRTT, trip)
	} else if trip < m.rtt.least || r.end <= m.snd.una.near(s.ack) && m.ts.echoesBefore(s, r.sentAt) {
		// It was the earlier copy that arrived (RFC 8985 §6.2, step 2). The echo
		// can tell only for data in order: beyond a hole, it stays at the hole.
		return
	}
	m.rack.arrived(r, trip)
}

// receiveSACKs marks the blocks, and returns the first if it reports a
// duplicate (RFC 2883 §5).
func (m *machine) receiveSACKs(s *segment, arrived func(record)) (dsack span) {
	snd := &m.snd
	block := func(i int) span { return span{snd.una.near(s.sack[i].start), snd.una.near(s.sack[i].end)} }
	for i := range s.sacks {
		switch b := block(i); {
		case b.len() <= 0 || b.end > snd.nxt:
		case i == 0 && (b.end <= snd.una || s.sacks > 1 && b.start >= block(1).start && b.end <= block(1).end):
			dsack = b
		case b.end > snd.una:
			snd.board.sack(span{max(b.start, snd.una), b.end}, arrived)
		}
	}
	return dsack
}

// measure takes a round-trip time from the ACK. Of data that was sent twice,
// only a timestamp can say which copy is being answered (RFC 7323 §4.1).
func (m *machine) measure(now instant, s *segment, n *news) {
	switch echoed := time.Duration(m.ts.value(now)-s.tsEcr) * time.Millisecond; {
	case n.timed:
		m.rtt.sample(now, n.rtt)
		m.rack.measured = true
	case n.acked > 0 && m.ts.on && s.timestamps && echoed < maxRTO:
		m.rtt.sample(now, max(echoed, m.rtt.least))
		m.rack.measured = true
	}
}
