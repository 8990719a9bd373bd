package tcp

// countDuplicates finds losses for a peer without SACK (RFC 6582 §3.2). All that
// such a peer can say is "still missing the same byte", once for each segment
// that arrives beyond it. It reports whether it found a loss.
func (m *machine) countDuplicates(n *news) bool {
	r, s, mss := &m.recovery, &m.snd, m.mss()
	outstanding := int(s.nxt - s.una)
	switch {
	case n.duplicate && outstanding > 0 && r.phase != timeoutRecovery:
		// A segment has left the network, so another may enter (RFC 3042 §2).
		// The cap is against a peer that makes up duplicates.
		n.delivered = min(mss, max(outstanding-mss-r.duplicated, 0))
		r.duplicated += n.delivered
		r.duplicates++
		// Below until, duplicates are only the echo of our own retransmissions.
		if r.duplicates != dupThresh || r.phase.repairing() || r.phase == cruising && s.una <= r.until {
			return false
		}
	case n.acked == 0:
		return false
	case r.phase == fastRecovery:
		// A partial ACK: one hole is filled, and it points at the next.
		counted := min(r.duplicated, max(n.acked-mss, 0))
		n.delivered -= counted
		r.duplicated = min(r.duplicated-counted, max(outstanding-mss, 0))
	default:
		r.duplicates, r.duplicated = 0, 0
		return false
	}
	s.board.lose(span{s.una, min(s.una+seq(mss), s.nxt)})
	return true
}
