package tcb

// retransmitTimer is the last resort against loss (RFC 6298 §5).
type retransmitTimer struct {
	timer    Instant
	count    uint64 // segments sent again, over the connection's life
	timeouts uint8  // in a row
}

func (r *retransmitTimer) add(segments int) { r.count += uint64(segments) }
func (r *retransmitTimer) stop()            { r.timer = 0 }
func (r *retransmitTimer) reset()           { r.timer, r.timeouts = 0, 0 }

// startRetransmitTimer leaves a running timer alone, and reports whether there was none.
func (t *TCB) startRetransmitTimer(now Instant) bool {
	if t.retransmit.timer != 0 {
		return false
	}
	t.retransmit.timer = now + t.rtt.rto()
	return true
}

func (t *TCB) retransmissionTimeout(now Instant) {
	t.retransmit.timer = 0
	t.retransmit.timeouts = oneMore(t.retransmit.timeouts)
	t.rtt.backOff()
	if t.state.Opening() {
		t.handshake.repeatSYN()
		return
	}
	t.suspectBlackHole(now)
	t.startTimeoutRecovery(now)
}
