package tcb

import (
	"time"

	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// minProbeTimeout keeps a hiccup of the scheduler from looking like a loss.
const minProbeTimeout = 10 * time.Millisecond

// tailLossProbe is for the loss of the last segments, after which nothing can
// arrive to show it (RFC 8985 §7).
type tailLossProbe struct {
	timer     Instant
	endSeq    seq // of the probe in flight, or zero
	isRetrans bool
	due       bool
	hasSample bool // of the round-trip time, since the last probe
}

func (p *tailLossProbe) sampled() { p.hasSample = true }
func (p *tailLossProbe) stop()    { p.timer, p.due = 0, false }

// cancel also forgets the probe in flight.
func (p *tailLossProbe) cancel() {
	p.stop()
	p.endSeq = 0
}

// takeBack is for data that the device refused. If that was the probe, it is due again.
func (p *tailLossProbe) takeBack(out *Outgoing) {
	p.stop()
	if out.lossProbe && p.endSeq != 0 { // or else a recovery has begun meanwhile
		p.endSeq, p.due = 0, true
	}
}

// scheduleLossProbe follows RFC 8985 §7.2.
func (t *TCB) scheduleLossProbe(now Instant) {
	p := &t.tlp
	p.timer = 0
	lossIsKnown := t.recovery.phase.repairing() || t.board.sacked > 0
	mayProbeAgain := p.endSeq == 0 && p.hasSample
	if !t.handshake.sack || lossIsKnown || !mayProbeAgain {
		return
	}
	pto := max(2*t.rtt.srtt, minProbeTimeout)
	if t.snd.flightSize() <= t.MSS() {
		pto += minMargin // the ACK for a lone segment may be delayed
	}
	p.timer = min(now+pto, t.retransmit.timer)
}

func (t *TCB) probeTimeout() {
	t.tlp.timer, t.tlp.due = 0, t.snd.flightSize() > 0
	t.retransmit.stop()
}

// sendLossProbe sends one segment past the congestion window: a new one if it
// can, or else the last one again (RFC 8985 §7.3).
func (t *TCB) sendLossProbe(now Instant, quantum int, out *Outgoing) Verdict {
	const why = "no ACK has come, so probing for a lost tail (RFC 8985 §7.3)"
	if quantum < out.Size {
		return Backlogged
	}
	p, s := &t.tlp, &t.snd
	p.due, p.hasSample = false, false
	fresh := t.fit(t.unsent(out.Size), out.Size, out.Size)
	last := t.fit(span{Start: max(s.una, min(s.nxt, s.buffer.End())-seq(out.Size)), End: s.nxt}, out.Size, out.Size)
	switch {
	case fresh.Len() > 0:
		t.sendNew(now, out, fresh)
	case last.Len() > 0:
		t.sendAgain(now, out, last, why)
	default:
		return Idle
	}
	p.endSeq, p.isRetrans = s.nxt, out.resent
	out.Why, out.lossProbe = why, true
	t.retransmit.stop()
	return Filled
}

// probeRepairedLoss reports whether a probe turns out to have replaced a lost
// segment, which is congestion like any other loss (RFC 8985 §7.4.2).
func (t *TCB) probeRepairedLoss(s *wire.Segment, n *news) bool {
	p := &t.tlp
	if p.endSeq == 0 || t.snd.una < p.endSeq {
		return false
	}
	bareDuplicate := n.duplicate && s.SACKs == 0
	needless := !p.isRetrans || n.dsack.End == p.endSeq || bareDuplicate
	if needless || t.snd.una > p.endSeq {
		p.endSeq = 0
		return !needless
	}
	return false
}
