package tcb

import (
	"time"

	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// news is what one ACK tells the sender.
type news struct {
	acked     int  // bytes by which SND.UNA moved
	delivered int  // bytes newly known to have arrived, in order or not
	duplicate bool // in the sense of RFC 5681 §2
	dsack     span // what the peer got twice
	highest   seq  // the end of the furthest data that has arrived

	// rtt is the longest trip of data that was sent once (RFC 6298 §3), and
	// freshRTT the shortest, which has the least of the peer's delay in it.
	rtt, freshRTT time.Duration
	timed         bool
	repair        uint64 // the order of the last retransmission that has arrived
	newest        record // of those that have arrived, the last to be sent
}

// processAck is the fifth step of RFC 9293 §3.10.7.4. It then lets recovery and
// congestion control act on the news.
func (t *TCB) processAck(now Instant, s *wire.Segment, at, ack seq) {
	snd := &t.snd
	if ack < snd.una {
		return // overtaken
	}
	window, wasShut := int(s.Window)<<snd.shift, snd.wnd == 0
	n := news{acked: int(ack - snd.una), highest: t.rack.fack}
	n.duplicate = n.acked == 0 && s.Len() == 0 && window == snd.wnd
	// Once we have retracted our window, the peer's numbers may go back to its edge.
	mayGoBack := t.window.retracted > t.rcv.nxt
	if n.acked > 0 || at >= snd.wl1 || mayGoBack {
		snd.setWindow(at, window)
	}
	t.heardWindow(now)
	if snd.flightSize() == 0 && s.SACKs == 0 && t.tlp.endSeq == 0 {
		return
	}
	t.checkApplicationLimited()

	arrived := func(r record) { t.arrived(now, s, r, &n) }
	t.board.ackTo(ack, arrived)
	snd.ackedUpTo(ack)
	if t.handshake.sack {
		n.dsack = t.processSACKs(s, arrived)
	}
	t.rack.noteHighest(n.highest)
	t.measure(now, s, &n)
	if n.acked > 0 {
		t.madeProgress(now)
	} else if wasShut && snd.wnd > 0 {
		t.repeatRejectedFIN()
	}
	t.respondToAck(now, s, &n)
}

// repeatRejectedFIN does not wait for a timer that has long backed off, if FIN alone
// has been meeting a shut window.
func (t *TCB) repeatRejectedFIN() {
	if t.Unacknowledged() == 0 && t.retransmit.timeouts > 0 {
		t.board.changeFates(t.board.all(), flying, lost)
	}
}

// arrived notes a record that the peer is newly known to have.
func (t *TCB) arrived(now Instant, s *wire.Segment, r record, n *news) {
	trip := now - r.sent.at
	n.delivered += r.Len()
	n.highest = max(n.highest, r.End)
	t.delivery.arrived(now, r.Len())
	if r.order >= n.newest.order {
		n.newest = r
	}
	switch {
	case r.resent:
		n.repair = max(n.repair, r.order)
		// It may be the earlier copy that arrived (RFC 8985 §6.2, step 2). The echo
		// can tell only for data in order: beyond a hole, it stays at the hole.
		inOrder := r.End <= t.snd.una.Near(s.Ack)
		echoesEarlierCopy := inOrder && t.ts.echoesBefore(s, r.sent.at)
		if trip < t.rtt.min || echoesEarlierCopy {
			return
		}
	case r.merged:
		trip = max(trip, t.rtt.min) // it is too short, by an unknown amount
	case r.order < n.repair:
		// Its ACK may have waited for the repair (RFC 6298 §3).
	default:
		if !n.timed {
			n.timed, n.freshRTT = true, trip
		}
		n.rtt, n.freshRTT = max(n.rtt, trip), min(n.freshRTT, trip)
	}
	t.rack.arrived(r, trip)
}

// processSACKs marks the blocks, and returns the first if it reports a
// duplicate (RFC 2883 §5).
func (t *TCB) processSACKs(s *wire.Segment, arrived func(record)) (dsack span) {
	una := t.snd.una
	block := func(i int) span { return span{Start: una.Near(s.SACK[i].Start), End: una.Near(s.SACK[i].End)} }
	for i := range s.SACKs {
		b := block(i)
		insideSecond := s.SACKs > 1 && block(1).Contains(b)
		repeats := b.End <= una || insideSecond
		switch {
		case b.Len() <= 0 || b.End > t.snd.nxt:
		case i == 0 && repeats:
			dsack = b
		case b.End > una:
			t.board.sack(span{Start: max(b.Start, una), End: b.End}, arrived)
		}
	}
	return dsack
}

// measure takes a round-trip time from the ACK. Of data that was sent twice,
// only a timestamp can say which copy is being answered (RFC 7323 §4.1).
func (t *TCB) measure(now Instant, s *wire.Segment, n *news) {
	switch {
	case n.timed:
		t.measured(now, n.rtt)
	case n.acked > 0 && t.ts.on && s.Timestamps && t.ts.sinceEcho(now, s) < maxRTO:
		t.measured(now, max(t.ts.sinceEcho(now, s), t.rtt.min))
	}
}

func (t *TCB) measured(now Instant, rtt time.Duration) {
	t.rtt.sample(now, rtt)
	t.tlp.sampled()
}

// madeProgress acts on an ACK of new data. If more is outstanding, setSendTimers
// starts the timers afresh (RFC 6298 §5.3).
func (t *TCB) madeProgress(now Instant) {
	t.retransmit.reset()
	t.tlp.stop()
	t.persist.reset()
	t.progress.made(now)
}
