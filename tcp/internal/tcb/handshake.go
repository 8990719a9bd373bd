package tcb

import (
	"syscall"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// handshake is the exchange of SYNs (RFC 9293 §3.5), and what it agreed on.
type handshake struct {
	sentAt        Instant // of our SYN, unless it was sent twice
	synDue        bool
	passive       bool
	scaling, sack bool
}

// Open starts an active open (RFC 9293 §3.10.1). We offer every extension, and
// keep those that the answer offers too.
func (t *TCB) Open(now Instant) {
	t.handshake = handshake{synDue: true, scaling: true, sack: true}
	t.ts.offer()
	t.ecn.agree(!t.shared.NoECN)
	t.progress.restart(now)
	t.enter(SynSent, "the program dialed (RFC 9293 §3.10.1)")
}

// Hold takes the SYN of a passive open, and does not answer it yet.
func (t *TCB) Hold(now Instant, syn *wire.Segment) {
	t.handshake.passive = true
	t.ecn.agree(!t.shared.NoECN && syn.Flags.Has(wire.ECE|wire.CWR)) // RFC 3168 §6.1.1
	t.progress.restart(now)
	t.takeSYN(now, syn)
	t.listen()
}

// Answer goes on with a passive open (RFC 9293 §3.10.7.2).
func (t *TCB) Answer() {
	t.handshake.synDue = true
	t.enter(SynReceived, "a SYN came for a listener (RFC 9293 §3.10.7.2)")
}

// takeSYN learns the peer's numbers and options. Data in a SYN is not
// acknowledged, so the peer sends it again.
func (t *TCB) takeSYN(now Instant, s *wire.Segment) {
	irs := wire.FirstSeq(s.Seq)
	t.handshake.scaling, t.handshake.sack = s.Offer.Scaling, s.Offer.SACK
	var theirShift, ourShift uint8
	if s.Offer.Scaling {
		theirShift, ourShift = s.Offer.Shift, t.shared.windowShift()
	}
	t.path.takeMSS(s.Offer.MSS)
	t.ts.takeSYN(now, s)
	t.keepAlive.heard(now)
	t.snd.takeSYN(irs, s.Window, theirShift)
	t.rcv.init(irs+1, &t.shared.Budget)
	t.window.init(irs+1, ourShift)
	t.acks.init(irs + 1)
	t.tuning.init(now, t.shared.MaxReceiveBuffer)
}

// repeatSYN has our SYN sent again.
func (h *handshake) repeatSYN() { h.synDue = true }

// forgetTiming is for a SYN whose answer cannot measure the round trip.
func (h *handshake) forgetTiming() { h.sentAt = 0 }

// syn fills in our SYN or SYN-ACK.
func (t *TCB) syn(now Instant, out *Outgoing) {
	h := &t.handshake
	h.synDue = false
	if t.snd.nxt == t.snd.una {
		t.snd.sentUpTo(t.snd.una + 1)
		h.sentAt = now
	} else {
		h.forgetTiming() // an answer could be to either (RFC 6298 §3)
		t.retransmit.add(1)
		out.resent = true
	}
	t.startRetransmitTimer(now)
	out.Seq, out.Flags, out.Why = uint32(t.snd.una), wire.SYN, "opening a connection (RFC 9293 §3.5)"
	out.Offer = wire.Offer{MSS: uint16(mssFor(int(t.path.mtu))), Scaling: h.scaling, Shift: t.shared.windowShift(), SACK: h.sack}
	switch {
	case t.state == SynReceived:
		out.Flags, out.Why = wire.SYN|wire.ACK, "accepting a connection (RFC 9293 §3.5)"
		if t.ecn.on {
			out.Flags |= wire.ECE
		}
	case t.ecn.on && t.rtt.backoff == 0: // some middleboxes drop such a SYN (RFC 3168 §6.1.1.1)
		out.Flags |= wire.ECE | wire.CWR
	}
}

// takeBackSYN is for one that the device refused.
func (t *TCB) takeBackSYN(out *Outgoing) {
	if !t.state.Opening() {
		return
	}
	t.handshake.repeatSYN()
	if out.resent {
		t.retransmit.add(-1)
	} else {
		t.snd.sentUpTo(t.snd.una)
	}
}

// arrivesInListen waits for the program's decision, unless the peer gives up.
func (t *TCB) arrivesInListen(s *wire.Segment) error {
	if s.Flags.Has(wire.RST) && s.Seq == uint32(t.rcv.nxt) {
		t.Delete(syscall.ECONNRESET, "the peer gave up")
		return nil
	}
	return drop.TCPUnexpected
}

// arrivesInSynSent follows RFC 9293 §3.10.7.3.
func (t *TCB) arrivesInSynSent(now Instant, s *wire.Segment) error {
	acked := s.Flags.Has(wire.ACK)
	switch {
	case acked && s.Ack != uint32(t.snd.una+1):
		if !s.Flags.Has(wire.RST) {
			t.resetSender(s, "the segment belongs to an older connection (RFC 9293 §3.5.1)")
		}
		return drop.TCPBadAck
	case acked && s.Flags.Has(wire.RST):
		t.Delete(syscall.ECONNREFUSED, "the peer refused (RFC 9293 §3.10.7.3)")
	case s.Flags&(wire.SYN|wire.RST) != wire.SYN:
		return drop.TCPUnexpected
	case acked:
		t.ecn.agree(t.ecn.on && s.Flags&(wire.ECE|wire.CWR) == wire.ECE)
		t.takeSYN(now, s)
		t.establish(now)
		t.acks.sendNow()
	default:
		t.ecn.agree(t.ecn.on && s.Flags.Has(wire.ECE|wire.CWR))
		t.takeSYN(now, s)
		t.handshake.repeatSYN()
		t.enter(SynReceived, "both ends dialed at once (RFC 9293 §3.5)")
	}
	return nil
}

// synArrivesAgain handles the peer's own SYN in SYN-RECEIVED. Alone, it means
// that our answer was lost; with an ACK, it ends a simultaneous open.
func (t *TCB) synArrivesAgain(now Instant, s *wire.Segment) error {
	switch {
	case !s.Flags.Has(wire.ACK):
		if t.mayChallenge(now) {
			t.handshake.repeatSYN()
		}
	case s.Ack == uint32(t.snd.una+1):
		t.establish(now)
		t.acks.sendNow()
	default:
		return drop.TCPBadAck
	}
	return nil
}

// establish acts on the acknowledgment of our SYN.
func (t *TCB) establish(now Instant) {
	t.rtt.endHandshake()
	if t.handshake.sentAt != 0 {
		t.measured(now, now-t.handshake.sentAt)
	}
	t.handshake.synDue = false
	t.snd.synAcked()
	t.retransmit.reset()
	t.progress.forgetTrouble()
	t.recovery.init(t.snd.una)
	t.startCongestionControl(now)
	t.enter(Established, "the handshake is complete (RFC 9293 §3.5)")
}
