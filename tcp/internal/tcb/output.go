package tcb

import (
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// Outgoing is a segment to send, or a burst of them for the device to cut up.
type Outgoing struct {
	wire.Segment
	Payload wire.Span // in the send buffer
	Size    int       // of the data in each segment of a burst
	ECT     bool      // routers may mark it rather than drop it (RFC 3168 §5)
	Why     string

	resent    bool // these sequence numbers have gone out before
	probe     bool // it has an old sequence number, to draw an answer
	lossProbe bool
}

// Verdict is the answer of [TCB.Output].
type Verdict uint8

const (
	// Idle means that nothing can be sent until the next event.
	Idle Verdict = iota
	// Filled means that there is a segment to send.
	Filled
	// Backlogged means that only the quantum holds data back.
	Backlogged
	// Paced means that data waits for [TCB.PacedUntil].
	Paced
)

// Output fills in the next segment to send, with at most quantum bytes of data.
// Segments without data need no quantum. The payload stays in the send buffer
// until the next call.
func (t *TCB) Output(now Instant, quantum int, out *Outgoing) Verdict {
	// Acknowledged data is freed only here, where no device can be reading it.
	t.snd.buffer.DiscardTo(t.snd.una)
	if t.takeReset(out) {
		return Filled
	}
	*out = Outgoing{}
	switch {
	case t.state == Closed:
		t.snd.buffer.DiscardTo(t.snd.buffer.End())
		return Idle
	case t.state == Listen:
		return Idle
	case t.handshake.synDue:
		t.syn(now, out)
	default:
		t.addSACKs(&out.Segment)
		if verdict := t.nextData(now, quantum, out); verdict != Filled && !t.nextEmpty(out) {
			return verdict
		}
	}
	t.stamp(now, out)
	return Filled
}

// Lend appends the bytes of a payload to parts, without copying them.
func (t *TCB) Lend(parts [][]byte, payload wire.Span) [][]byte {
	return t.snd.buffer.Lend(parts, payload)
}

// nextEmpty fills in a segment without data, if one is due.
func (t *TCB) nextEmpty(out *Outgoing) bool {
	switch {
	case t.persist.takeProbe():
		out.probe, out.Why = true, "asking whether the peer's window has opened (RFC 9293 §3.8.6.1)"
	case t.keepAlive.takeProbe():
		out.probe, out.Why = true, "checking that the idle peer is still there (RFC 9293 §3.8.4)"
	case t.acks.due:
		out.Seq, out.Why = uint32(t.snd.acceptableSeq()), "telling the peer what has arrived and how much more may (RFC 9293 §3.10.7.4)"
		return true
	default:
		return false
	}
	out.Seq = uint32(t.snd.una - 1) // an old number obliges the peer to answer (RFC 9293 §3.8.4)
	return true
}

// stamp adds the receiver's side, which every segment carries.
func (t *TCB) stamp(now Instant, out *Outgoing) {
	t.ts.stamp(now, &out.Segment)
	if out.Flags.Has(wire.SYN) {
		out.Window = t.advertiseInSYN()
	} else {
		out.Window = t.advertise(now)
		t.ecn.echo(&out.Segment)
	}
	if t.state != SynSent {
		out.Flags |= wire.ACK
		out.Ack = uint32(t.rcv.nxt)
		t.acks.sent(t.rcv.nxt)
	}
}

// Refused takes back the last output, of whose payload the device took only the
// first sent bytes. The rest has not been near the network, so it is no loss and
// no sign of congestion: Output gives it again.
func (t *TCB) Refused(out *Outgoing, sent int) {
	switch {
	case out.Flags.Has(wire.RST):
		t.repeatReset(out)
	case t.state == Closed:
	case out.Flags.Has(wire.SYN):
		t.takeBackSYN(out)
	case out.probe:
		t.persist.repeatProbe()
	default:
		if sent == 0 {
			t.acks.sendNow()
		}
		t.takeBack(out, sent)
	}
}
