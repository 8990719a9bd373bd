package tcb

// Deadline returns when Timeout is next needed, or zero.
func (t *TCB) Deadline() (first Instant) {
	if t.state == Closed {
		return 0
	}
	for _, at := range [...]Instant{
		t.closeAt, t.giveUpAt(), t.rack.timer, t.tlp.timer, t.retransmit.timer, t.persist.timer, t.keepAliveAt(), t.acks.timer,
	} {
		sooner := first == 0 || at < first
		if at != 0 && sooner {
			first = at
		}
	}
	return first
}

// Timeout acts on the deadlines that have come (RFC 9293 §3.10.8).
func (t *TCB) Timeout(now Instant) {
	due := func(at Instant) bool { return at != 0 && at <= now }
	t.checkApplicationLimited()
	switch {
	case t.state == Closed:
	case due(t.closeAt):
		t.closeTimeout()
	case due(t.giveUpAt()):
		t.Abort(now, t.timeoutError(), "the peer has not acknowledged for too long (RFC 9293 §3.8.3)")
	case due(t.rack.timer):
		t.reorderingTimeout(now)
	case due(t.tlp.timer):
		t.probeTimeout()
	case due(t.retransmit.timer):
		t.retransmissionTimeout(now)
	case due(t.persist.timer):
		t.persistTimeout()
	case due(t.keepAliveAt()):
		t.keepAliveTimeout(now)
	}
	if due(t.acks.timer) {
		t.acks.timeout()
	}
	if !t.waitingForPeer() { // it has gone quiet
		t.board.records.Shrink()
		t.snd.buffer.Shrink()
		t.rcv.buffer.Shrink()
	}
}

// setSendTimers runs after each attempt to send. What is in flight is timed by the
// retransmission timer (RFC 6298 §5). If nothing is and nothing may go, only a
// window update can help, and that may be lost: so we persist (RFC 9293 §3.8.6.1).
func (t *TCB) setSendTimers(now Instant, verdict Verdict) {
	allLost := t.board.lost > 0 && t.pipe() == 0
	if nothingInFlight := t.snd.flightSize() == 0 || allLost; nothingInFlight {
		t.retransmit.stop()
		t.tlp.stop()
		if verdict == Idle {
			t.startPersistTimer(now)
		} else {
			t.persist.postpone() // data is about to go
		}
		return
	}
	t.persist.reset()
	restarted := t.startRetransmitTimer(now)
	if verdict == Filled || restarted {
		t.scheduleLossProbe(now)
	}
}

// oneMore counts a failure, up to where doubling has long reached maxRTO.
func oneMore(failures uint8) uint8 { return min(failures+1, 16) }
