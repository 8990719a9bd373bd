package tcb

import "time"

const dupThresh = 3 // RFC 5681 §3.2

// rack finds losses by time (RFC 8985 §6): if something sent later has arrived, and
// a little more time has passed in case of reordering, the earlier is lost.
type rack struct {
	// The most recently sent record that has arrived, and its trip.
	order  uint64
	endSeq seq
	rtt    time.Duration

	fack       seq     // the end of the furthest data that had arrived before this ACK
	timer      Instant // for what may yet be only reordered
	dsackRound seq

	reorderingSeen bool
	// Each round with a needless retransmission widens the reordering window, for
	// the next 16 recoveries.
	widened, widenedFor uint8
}

func (k *rack) sentBefore(r *record) bool {
	if r.order == k.order {
		return r.End < k.endSeq
	}
	return r.order < k.order
}

// arrived is steps 2 and 3 of RFC 8985 §6.2.
func (k *rack) arrived(r record, trip time.Duration) {
	if !k.sentBefore(&r) {
		k.order, k.endSeq, k.rtt = r.order, r.End, trip
	}
	if r.End < k.fack && !r.resent {
		k.noteReordering()
	}
}

func (k *rack) noteHighest(end seq) { k.fack = end }
func (k *rack) noteReordering()     { k.reorderingSeen = true }
func (k *rack) stop()               { k.timer = 0 }

// noteDSACK and recoveryEnded adapt the reordering window (step 4).
func (k *rack) noteDSACK(una, nxt seq) {
	if una >= k.dsackRound {
		k.widened, k.widenedFor, k.dsackRound = oneMore(k.widened), 16, nxt
	}
}

func (k *rack) recoveryEnded() {
	if k.widenedFor > 0 {
		k.widenedFor--
	} else {
		k.widened = 0
	}
}

func (t *TCB) reorderingWindow() time.Duration {
	lossIsLikely := t.recovery.phase.repairing() || t.board.sacked > (dupThresh-1)*t.MSS()
	if lossIsLikely && !t.rack.reorderingSeen {
		return 0
	}
	return min(time.Duration(1+t.rack.widened)*t.rtt.min/4, t.rtt.srtt)
}

// detectLosses is step 5. It reports whether it found any.
func (t *TCB) detectLosses(now Instant) (found bool) {
	t.rack.stop()
	if t.board.sacked > 0 {
		t.tlp.stop() // something later has arrived, so no probe is needed
	}
	all := t.board.all()
	for i := range all {
		r := &all[i]
		if r.fate != flying {
			continue
		}
		if !t.rack.sentBefore(r) {
			if r.resent {
				continue
			}
			break // all that follows was sent later still
		}
		if due := r.sent.at + t.rack.rtt + t.reorderingWindow(); due > now {
			t.rack.timer = max(t.rack.timer, due)
		} else {
			t.markLost(now, all[i:i+1])
			found = true
		}
	}
	return found
}

func (t *TCB) reorderingTimeout(now Instant) {
	if !t.detectLosses(now) {
		return
	}
	t.startFastRecovery(now, 0)
	if t.recovery.phase == fastRecovery {
		t.reduceProportionally(0, notSafe)
	}
}
