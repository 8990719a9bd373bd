package tcb

import (
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// transmitter chooses the data to send next. It must pass four limits: the peer's
// window, the congestion window, the pacing rate and the caller's quantum.
type transmitter struct {
	smallEnd   seq // of the last small segment sent
	sentAt     Instant
	nagle      bool // small segments wait for one another
	more       bool // the user has more at hand
	backlogged bool // only the quantum held data back last time
}

// SetNagle turns on or off the gathering of small writes (RFC 9293 §3.7.4).
func (t *TCB) SetNagle(on bool) { t.transmit.nagle = on }

// ExpectNoMore takes back the last promise of more to [TCB.Send].
func (t *TCB) ExpectNoMore() { t.transmit.more = false }

func (t *TCB) expectMore(more bool) {
	// In a tiny buffer, the odd bytes would keep the rest from coming.
	t.transmit.more = more && t.SendSpace() >= 4*t.MSS()
}

// nextData fills in a segment with data or FIN, if one may go.
func (t *TCB) nextData(now Instant, quantum int, out *Outgoing) Verdict {
	if !t.state.synchronized() || !t.waitingForPeer() {
		return Idle
	}
	t.path.forgetBlackHole(now)
	if t.snd.flightSize() == 0 && t.transmit.sentAt != 0 {
		t.restartFromIdle(now, now-t.transmit.sentAt)
	}
	out.Size = t.MSS() - out.SACKLen()
	var verdict Verdict
	if t.tlp.due {
		verdict = t.sendLossProbe(now, quantum, out)
	} else {
		verdict = t.sendOrdinary(now, quantum, out)
	}
	if verdict != Filled {
		t.transmit.backlogged = verdict == Backlogged
	}
	t.setSendTimers(now, verdict)
	return verdict
}

// sendOrdinary sends first what was lost, and then what is new.
func (t *TCB) sendOrdinary(now Instant, quantum int, out *Outgoing) Verdict {
	repairing := t.board.lost > 0
	want := t.unsent(out.Size)
	if repairing {
		want = t.board.firstLost()
	}
	allowance := t.allowance(out.Size)
	part := t.fit(want, out.Size, allowance)
	if part.Len() == 0 {
		t.noteDemand(want, allowance)
		return Idle
	}
	if t.dataIn(part) > 0 {
		if t.mustPace(now) {
			t.noteDemand(want, allowance)
			return Paced
		}
		if quantum < min(t.dataIn(part), out.Size) {
			return Backlogged
		}
		part = t.fit(part, out.Size, max(min(quantum, t.pacedBurst(now)), out.Size))
	}
	if repairing {
		t.sendAgain(now, out, part, t.recovery.reason())
	} else {
		t.sendNew(now, out, part)
	}
	return Filled
}

// unsent returns what the user has queued and is ready to go, with FIN if it has closed.
func (t *TCB) unsent(size int) span {
	want := span{Start: t.snd.nxt, End: t.snd.buffer.End()}
	awaitsMore := t.transmit.more && !t.persist.override
	awaitsAck := t.transmit.nagle && t.transmit.smallEnd > t.snd.una // RFC 9293 §3.7.4 and Appendix A.3
	switch {
	case t.state.finPending():
		want.End++
	case awaitsMore || awaitsAck:
		want.End -= seq(want.Len() % size)
	}
	return want
}

// dataIn returns the length of s without FIN.
func (t *TCB) dataIn(s span) int { return int(min(s.End, t.snd.buffer.End()) - s.Start) }

// sendable returns how much of the data in want the peer's window has room for.
func (t *TCB) sendable(want span) int {
	return min(t.dataIn(want), int(max(t.snd.edge()-want.Start, 0)))
}

// fit returns the part of want that the peer's window and limit let go, in whole
// segments if it cannot all go. It may be empty.
func (t *TCB) fit(want span, size, limit int) span {
	if want.Len() <= 0 {
		return span{}
	}
	n := min(t.sendable(want), maxBurst)
	if t.ecn.cwrDue {
		n = min(n, size) // not every device can put CWR on just the first of a burst
	}
	if n > limit {
		n = limit - limit%size
	}
	silly := n < t.snd.maxWnd/2 && !t.persist.override // RFC 9293 §3.8.6.2.1
	switch {
	case n == t.dataIn(want):
		return want
	case n >= size:
		n -= n % size
	case silly:
		n = 0
	}
	return wire.SpanOf(want.Start, n)
}

func (t *TCB) sendNew(now Instant, out *Outgoing, part span) {
	sent := t.snapshot(now, part.Len())
	t.snd.sentUpTo(part.End)
	t.board.add(part, sent)
	if part.Len()%out.Size != 0 {
		t.transmit.smallEnd = part.End
	}
	t.acks.sendingData(now - t.keepAlive.heardAt)
	t.load(now, out, part, "the program wrote data, and both windows have room")
	if out.Payload.Len() == 0 {
		out.Why = "the program has no more to send (RFC 9293 §3.6)"
	} else {
		t.ecn.markNewData(out)
	}
}

func (t *TCB) sendAgain(now Instant, out *Outgoing, part span, why string) {
	t.board.resend(part, t.snapshot(now, part.Len()))
	t.retransmit.add(segmentsIn(part, out.Size))
	t.noteRetransmission(now, part.Len())
	if part.Start == t.snd.una {
		t.retransmit.stop() // it gets a full timeout of its own
	}
	out.resent = true
	t.load(now, out, part, why)
}

func segmentsIn(s span, size int) int { return (s.Len() + size - 1) / size }

// load puts a part of the stream into out.
func (t *TCB) load(now Instant, out *Outgoing, part span, why string) {
	end := t.snd.buffer.End()
	out.Seq, out.Payload, out.Why = uint32(part.Start), wire.SpanOf(part.Start, t.dataIn(part)), why
	if part.End > end {
		out.Flags |= wire.FIN
	}
	if out.Payload.Len() > 0 && out.Payload.End == end {
		out.Flags |= wire.PSH // RFC 9293 §3.9.1.2
	}
	t.transmit.sentAt = now
	t.prr.sent(part.Len())
	t.notePipe(out.Size)
	t.pace(now, out.Payload.Len())
}

// takeBack undoes the sending of all but the first sent bytes of out.
func (t *TCB) takeBack(out *Outgoing, sent int) {
	rest := out.Payload
	if out.Flags.Has(wire.FIN) {
		rest.End++
	}
	rest.Start = max(rest.Start+seq(sent), t.snd.una) // an ACK may have come meanwhile
	if rest.End <= rest.Start {
		return
	}
	t.prr.sent(-rest.Len())
	t.tlp.takeBack(out)
	t.pacer.takeBack(rest.Len(), t.PacingRate())
	if out.resent {
		if !out.lossProbe { // whose first copy may yet arrive
			t.board.changeFates(t.board.within(rest), flying, lost)
		}
		t.retransmit.add(-segmentsIn(rest, out.Size))
		t.undo.takeBack(rest.Len())
		return
	}
	t.board.truncate(rest.Start)
	t.snd.sentUpTo(rest.Start)
	t.transmit.smallEnd = min(t.transmit.smallEnd, rest.Start)
	if sent == 0 && out.Flags.Has(wire.CWR) {
		t.ecn.reduced()
	}
	if t.snd.flightSize() == 0 {
		t.retransmit.stop()
	}
}
