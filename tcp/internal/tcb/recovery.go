package tcb

import (
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// phase says whether the sender is reacting to congestion. Every phase but the
// first lasts until all that was in flight at its start is acknowledged, so a
// burst of losses is punished once.
type phase uint8

const (
	normal        phase = iota
	windowReduced       // slowing down, with nothing to repair
	fastRecovery
	timeoutRecovery
)

func (p phase) repairing() bool { return p >= fastRecovery }

// recovery is the sender's answer to loss. The losses themselves are found by
// rack.go, or for a peer without SACK by newreno.go.
type recovery struct {
	point seq // where the phase ends (RFC 6675 §2)
	phase phase
}

func (r *recovery) init(una seq) { r.point = una - 1 }
func (r *recovery) abandon()     { r.phase = normal }

func (r *recovery) reason() string {
	switch r.phase {
	case timeoutRecovery:
		return "retransmitting after a time-out (RFC 6298 §5.4)"
	case fastRecovery:
		return "retransmitting what later data has overtaken (RFC 8985 §6.2, RFC 6582 §3.2)"
	}
	return "retransmitting in smaller segments (RFC 8201 §5.4)"
}

// respondToAck draws the conclusions from an ACK.
func (t *TCB) respondToAck(now Instant, s *wire.Segment, n *news) {
	r := &t.recovery
	t.undoIfSpurious(now, s, n)
	wasNormal := r.phase == normal
	if !wasNormal && t.snd.una >= r.point {
		t.endRecovery(now)
	}
	var newLoss bool
	delivered := n.delivered
	if t.handshake.sack {
		newLoss = t.detectLosses(now)
	} else {
		before := t.newReno.arrived()
		delivered, newLoss = t.countDuplicates(now, n)
		t.delivery.anticipate(now, max(t.newReno.arrived()-before, -n.delivered))
	}
	repaired := t.probeRepairedLoss(s, n)
	switch {
	case newLoss:
		t.startFastRecovery(now, delivered)
	case r.phase != normal:
	case repaired:
		t.tellLoss(now, t.MSS(), n.newest.sent)
		t.reduce(now, windowReduced, delivered, "a probe replaced a lost segment, so slowing down (RFC 8985 §7.4.2)")
	case t.ecn.on && s.Flags.Has(wire.ECE) && t.snd.una > r.point:
		t.tell(now, Marked)
		t.reduce(now, windowReduced, delivered, "a router marked our data, so slowing down (RFC 3168 §6.1.2)")
	}

	sample := t.sampleDelivery(n)
	switch {
	case t.cc.model != nil:
		t.tellAck(now, n, sample)
	case r.phase == windowReduced || r.phase == fastRecovery:
		t.reduceProportionally(delivered, safety(n.acked > 0 && !newLoss))
	case wasNormal || r.phase == timeoutRecovery:
		t.growWindow(now, n)
	}
}

// markLost gives up on those of some records that are still flying.
func (t *TCB) markLost(now Instant, records []record) {
	for i := range records {
		if r := &records[i]; r.fate == flying {
			t.board.setFate(r, lost)
			t.tellLoss(now, r.Len(), r.sent)
		}
	}
}

// reduce begins a phase with a new target for the window.
func (t *TCB) reduce(now Instant, p phase, justDelivered int, why string) {
	t.prepareUndo(p)
	t.prr.start(t.snd.flightSize() - t.board.sacked + justDelivered)
	t.recovery = recovery{phase: p, point: t.snd.nxt}
	t.lowerThreshold(now)
	t.ecn.reduced()
	if p == windowReduced && t.snd.flightSize() == 0 {
		t.endRecovery(now) // nothing is in flight to spread the reduction over
	}
	if t.cc.model != nil && p == fastRecovery {
		why = "data was lost, so repairing (RFC 8985 §6.2)" // whether to slow down is the model's choice
	}
	t.note(why)
}

func (t *TCB) startFastRecovery(now Instant, justDelivered int) {
	t.tlp.cancel()
	switch t.recovery.phase {
	case normal:
		t.reduce(now, fastRecovery, justDelivered, "data was lost, so slowing down and repairing (RFC 5681 §3.2)")
	case windowReduced:
		t.recovery = recovery{phase: fastRecovery, point: t.snd.nxt}
		t.prr.forgiveExcess()
	default:
		return
	}
	t.tell(now, FastRecovery)
}

func (t *TCB) endRecovery(now Instant) {
	ended := t.recovery.phase
	t.recovery.phase = normal
	if ended != timeoutRecovery {
		t.endReduction()
	}
	if ended.repairing() {
		t.rack.recoveryEnded()
		t.tell(now, Recovered)
	}
}

// startTimeoutRecovery gives up all that is in flight, and starts again from one
// segment (RFC 5681 §3.1).
func (t *TCB) startTimeoutRecovery(now Instant) {
	r, b := &t.recovery, &t.board
	afterProgress := r.phase == timeoutRecovery && t.retransmit.timeouts == 1
	if r.phase == normal || afterProgress {
		t.reduce(now, timeoutRecovery, 0, "no ACK came in time, so starting again from one segment (RFC 6298 §5)")
	}
	*r = recovery{phase: timeoutRecovery, point: t.snd.nxt}
	t.newReno.reset()
	if b.all()[0].fate == sacked {
		b.changeFates(b.all(), sacked, lost) // the peer has thrown away what it reported (RFC 2018 §8)
	}
	t.markLost(now, b.all())
	t.tlp.cancel()
	t.rack.stop()
	t.collapseWindow(now)
}
