package tcb

import (
	"time"

	"github.com/sixstack/sixstack/tcp/internal/wire"
)

const (
	ackDelay = 40 * time.Millisecond
	// QuickAcks is how many full segments are acknowledged one by one. A sender
	// with a small window needs every ACK: at the start, and for longer after a loss.
	QuickAcks          = 16
	quickAcksAfterLoss = 256
)

// acknowledger decides when to tell the peer what has arrived (RFC 9293 §3.8.6.3).
type acknowledger struct {
	lastSent  seq     // the number in our last ACK
	duplicate span    // to report as D-SACK
	timer     Instant // of a delayed ACK
	peerMSS   int32   // a guess: the largest segment seen
	quick     int16
	due       bool
	oneWay    bool // waiting for an answer to carry the ACK has not paid
}

func (a *acknowledger) init(nxt seq) { *a = acknowledger{lastSent: nxt, quick: QuickAcks} }

func (a *acknowledger) sendNow() { a.due = true }

// steady reports whether the flow has outlasted its quick ACKs.
func (a *acknowledger) steady() bool { return a.quick == 0 }

func (a *acknowledger) fullSize(length int) bool { return length > 0 && length >= int(a.peerMSS) }

func (a *acknowledger) reportDuplicate(s span) { a.duplicate, a.due = s, true }

// reportGap tells the sender of a loss, and of its repair, at once (RFC 5681 §4.2).
func (a *acknowledger) reportGap(duplicate span) {
	a.due, a.quick = true, quickAcksAfterLoss
	if duplicate.Len() > 0 {
		a.duplicate = duplicate
	}
}

// scheduleAck acknowledges every second full segment, and otherwise waits a
// little for data to ride on.
func (t *TCB) scheduleAck(now Instant, length int) {
	const smallestFull = 536
	a := &t.acks
	a.peerMSS = int32(min(max(int(a.peerMSS), length, smallestFull), t.MSS()))
	switch {
	case a.quick > 0 && a.fullSize(length):
		a.quick--
		a.due = true
	case t.rcv.nxt-a.lastSent > seq(a.peerMSS), a.oneWay:
		a.due = true
	case a.timer == 0:
		a.timer = now + ackDelay
	}
}

// scheduleAckOfFIN waits too if the peer has closed on getting our reply, since our
// own FIN is then likely to follow.
func (t *TCB) scheduleAckOfFIN(now Instant) {
	a := &t.acks
	justReplied := t.transmit.sentAt != 0 && now-t.transmit.sentAt < ackDelay && !a.oneWay
	switch {
	case t.state != Established || !justReplied:
		a.due = true
	case a.timer == 0:
		a.timer = now + ackDelay
	}
}

func (a *acknowledger) timeout() { a.due, a.timer, a.oneWay = true, 0, true }

// sendingData notices a dialogue, in which it pays to delay.
func (a *acknowledger) sendingData(sinceHeard time.Duration) {
	if sinceHeard < ackDelay {
		a.oneWay = false
	}
}

func (a *acknowledger) sent(nxt seq) {
	a.lastSent, a.duplicate = nxt, span{}
	a.due, a.timer = false, 0
}

// addSACKs reports what came twice (RFC 2883 §4), and then what came early.
func (t *TCB) addSACKs(s *wire.Segment) {
	if !t.handshake.sack {
		return
	}
	if t.acks.duplicate.Len() > 0 {
		s.AddSACK(t.acks.duplicate)
	}
	limit := len(s.SACK)
	if t.ts.on {
		limit--
	}
	t.rcv.buffer.Report(s, limit)
}

// AckDue reports whether Output has an ACK to give.
func (t *TCB) AckDue() bool { return t.acks.due && t.state != Closed }

// AnswerCanWait reports whether the segment that has just arrived is part of a bulk
// transfer and brings no news, so that others that have queued up may be taken in
// first (RFC 9293 §3.10.7.4). gapsBefore is what Gaps was before it.
func (t *TCB) AnswerCanWait(s *wire.Segment, gapsBefore int) bool {
	acksBulk := len(s.Data) == 0 && t.snd.nxt < t.snd.buffer.End()
	bulk := t.acks.fullSize(len(s.Data)) || acksBulk
	// Without SACK, the sender counts our duplicate ACKs (RFC 5681 §4.2).
	peerCounts := t.Gaps() > 0 && !t.handshake.sack
	news := t.Gaps() > gapsBefore || peerCounts || t.acks.duplicate.Len() > 0
	peerMayStall := int(t.rcv.nxt-t.acks.lastSent) >= t.tuning.space/2
	return t.state == Established && bulk && !news && !peerMayStall
}
