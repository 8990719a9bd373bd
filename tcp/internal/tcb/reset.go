package tcb

import (
	"syscall"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// Abort is Delete, with a reset for a peer that would otherwise wait
// (RFC 9293 §3.10.5).
func (t *TCB) Abort(now Instant, err error, why string) {
	peerWaits := t.state != Closed && t.state != SynSent && t.state != TimeWait
	if peerWaits {
		t.reset = &Outgoing{Segment: wire.Segment{Ack: uint32(t.rcv.nxt), Flags: wire.RST | wire.ACK}, Why: why}
		if t.state != Listen {
			t.reset.Seq = uint32(t.snd.acceptableSeq())
		}
		t.ts.stamp(now, &t.reset.Segment) // RFC 7323 §3.2
	}
	t.Delete(err, why)
}

// ResetFor returns the reset that the sender of s will accept (RFC 9293 §3.10.7.1).
// It echoes a timestamp, and has none of its own to give (RFC 7323 §5.2).
func ResetFor(s *wire.Segment, why string) Outgoing {
	reset := wire.Segment{Seq: s.Ack, Flags: wire.RST}
	if !s.Flags.Has(wire.ACK) {
		reset = wire.Segment{Ack: s.Seq + uint32(s.Len()), Flags: wire.RST | wire.ACK}
	}
	reset.Timestamps, reset.TSecr = s.Timestamps, s.TSval
	return Outgoing{Segment: reset, Why: why}
}

func (t *TCB) resetSender(s *wire.Segment, why string) { t.reset = new(ResetFor(s, why)) }

// takeReset fills in the reset that is due, if one is.
func (t *TCB) takeReset(out *Outgoing) bool {
	if t.reset == nil {
		return false
	}
	*out, t.reset = *t.reset, nil
	return true
}

func (t *TCB) repeatReset(out *Outgoing) { t.reset = new(*out) }

// resetArrives obeys only an exact sequence number, which a blind attacker is
// unlikely to hit (RFC 5961 §3.2).
func (t *TCB) resetArrives(now Instant, at seq) error {
	repeatsFIN := t.rcv.finished && at == t.rcv.nxt-1 // as some stacks do
	exact := at == t.rcv.nxt || repeatsFIN
	switch {
	case !exact && at > t.rcv.nxt && at < t.window.furthest():
		return t.challenge(now, drop.TCPBadReset)
	case !exact:
		return drop.TCPBadReset
	case t.state == SynReceived && !t.handshake.passive:
		t.Delete(syscall.ECONNREFUSED, "the peer refused (RFC 9293 §3.10.7.4)")
	case t.state == TimeWait:
		t.Delete(nil, "the peer has forgotten the connection (RFC 9293 §3.10.7.4)")
	default:
		t.Delete(syscall.ECONNRESET, "the peer reset the connection (RFC 9293 §3.10.7.4)")
	}
	return nil
}
