package tcb

// newReno finds losses for a peer without SACK (RFC 6582 §3.2). All that such a
// peer can say is "still missing the same byte", once for each segment that arrives
// beyond it.
type newReno struct {
	duplicates int32 // ACKs in a row
	bytes      int32 // that they stand for
}

// arrived returns what has left the network without being acknowledged.
func (r *newReno) arrived() int { return int(r.bytes) }

func (r *newReno) reset() { *r = newReno{} }

// countDuplicates returns the bytes that an ACK shows to have left the network, and
// whether it shows a loss.
func (t *TCB) countDuplicates(now Instant, n *news) (delivered int, loss bool) {
	r, s, mss, phase := &t.newReno, &t.snd, t.MSS(), t.recovery.phase
	switch {
	case n.duplicate && s.flightSize() > 0 && phase != timeoutRecovery:
		// A segment has left the network, so another may enter (RFC 3042 §2).
		// The cap is against a peer that makes up duplicates.
		delivered = min(mss, max(s.flightSize()-mss-r.arrived(), 0))
		r.bytes += int32(delivered)
		r.duplicates++
		echoOfRetransmissions := phase == normal && s.una <= t.recovery.point
		if r.duplicates != dupThresh || phase.repairing() || echoOfRetransmissions {
			return delivered, false
		}
	case n.acked == 0:
		return n.delivered, false
	case phase == fastRecovery:
		// A partial ACK: one hole is filled, and it points at the next.
		counted := min(r.arrived(), max(n.acked-mss, 0))
		delivered = n.delivered - counted
		r.bytes = int32(min(r.arrived()-counted, max(s.flightSize()-mss, 0)))
	default:
		r.reset()
		return n.delivered, false
	}
	t.markLost(now, t.board.within(span{Start: s.una, End: min(s.una+seq(mss), s.nxt)}))
	return delivered, true
}
