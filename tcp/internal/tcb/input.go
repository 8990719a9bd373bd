package tcb

import (
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// ChallengeInterval limits the ACKs that a forger can draw, and ends ACK wars.
// It is per connection, since a shared limit leaks (RFC 5961 §7).
const ChallengeInterval = 500 * time.Millisecond

// SegmentArrives takes a segment through the steps of RFC 9293 §3.10.7. An error
// says why it was dropped.
func (t *TCB) SegmentArrives(now Instant, s *wire.Segment) error {
	switch t.state {
	case Closed:
		return drop.TCPNoSocket
	case Listen:
		return t.arrivesInListen(s)
	case SynSent:
		return t.arrivesInSynSent(now, s)
	}
	at := t.rcv.nxt.Near(s.Seq)
	switch {
	case s.Flags.Has(wire.RST):
		return t.resetArrives(now, at)
	case s.Flags.Has(wire.SYN) && t.state == SynReceived && at == t.rcv.nxt-1:
		return t.synArrivesAgain(now, s)
	case s.Flags.Has(wire.SYN):
		// A peer that really has restarted answers this with a reset (RFC 5961 §4.2).
		return t.challenge(now, drop.TCPUnexpected)
	case !s.Flags.Has(wire.ACK):
		return drop.TCPUnexpected
	}
	if err := t.checkSequence(now, s, at); err != nil {
		return err
	}
	ack := t.snd.una.Near(s.Ack)
	if err := t.checkAck(now, s, ack); err != nil {
		return err
	}
	t.keepAlive.heard(now)
	if at <= t.acks.lastSent {
		t.ts.remember(now, s)
	}
	t.processAck(now, s, at, ack)
	if t.state.finPending() && t.snd.una > t.snd.buffer.End() {
		t.finAcked(now)
	}
	return t.processText(now, s, at)
}

// checkSequence passes a segment that has some part in our window. One at the
// very edge passes too, so that its ACK counts while the window is shut.
func (t *TCB) checkSequence(now Instant, s *wire.Segment, at seq) error {
	end := at + seq(s.Len())
	switch {
	case s.Len() > 0 && end <= t.rcv.nxt:
		t.acks.reportDuplicate(span{Start: at, End: end}) // the peer has missed our ACK
		if t.state == TimeWait && s.Flags.Has(wire.FIN) {
			t.restartTimeWait(now)
		}
		return drop.TCPDuplicate
	case t.ts.tooOld(now, s):
		return t.challenge(now, drop.TCPOldTimestamp)
	case end < t.rcv.nxt || at > max(t.window.furthest(), t.rcv.nxt):
		// Keepalives and window probes end here, and get the ACK that they want.
		return t.challenge(now, drop.TCPOutOfWindow)
	}
	return nil
}

// checkAck passes an acknowledgment that the real peer could have sent
// (RFC 5961 §5.2).
func (t *TCB) checkAck(now Instant, s *wire.Segment, ack seq) error {
	switch {
	case t.state != SynReceived:
		if ack > t.snd.nxt || ack < t.snd.una-seq(t.snd.maxWnd) {
			return t.challenge(now, drop.TCPBadAck)
		}
	case ack == t.snd.una+1:
		t.establish(now)
	default:
		t.resetSender(s, "it acknowledges what we never sent (RFC 9293 §3.10.7.4)")
		return drop.TCPBadAck
	}
	return nil
}

// challenge tells the peer where we stand, and passes reason through.
func (t *TCB) challenge(now Instant, reason error) error {
	if t.mayChallenge(now) {
		t.acks.sendNow()
	}
	return reason
}

func (t *TCB) mayChallenge(now Instant) bool {
	if now < t.challengeAt {
		return false
	}
	t.challengeAt = now + ChallengeInterval
	return true
}

// InFlight reports whether we have sent the sequence number and it is not yet
// acknowledged. A blind forger of ICMPv6 errors cannot know one (RFC 5927 §4.1).
func (t *TCB) InFlight(number uint32) bool {
	at := t.snd.una.Near(number)
	return t.state != Closed && at >= t.snd.una && at <= t.snd.nxt
}

// ErrorArrives takes an ICMPv6 error. Once open, a connection outlives any
// (RFC 9293 §3.9.2.2).
func (t *TCB) ErrorArrives(err error) {
	if t.state.Opening() {
		t.Delete(err, "the network cannot reach the peer (RFC 5461 §4.1)")
	} else {
		t.NoteTrouble(err)
	}
}
