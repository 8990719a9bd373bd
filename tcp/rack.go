package tcp

import "time"

const (
	dupThresh = 3 // RFC 5681 §3.2
	// minProbeDelay keeps a hiccup of the scheduler from looking like a loss.
	minProbeDelay = 10 * time.Millisecond
)

// rack finds losses by time (RFC 8985): if something sent later has arrived, and
// a little more time has passed in case of reordering, the earlier is lost. When
// the last segments are lost nothing later can arrive, so a probe goes out.
type rack struct {
	// The most recently sent record that has arrived, and its trip.
	order uint64
	end   seq
	rtt   time.Duration

	highest    seq // that had arrived before this ACK
	reordering bool
	// Each round with a needless retransmission widens the allowance for
	// reordering, for the next 16 recoveries.
	widened, widenedFor uint8
	dsackUntil          seq

	probeDue    bool
	probeEnd    seq // of the probe in flight, or zero
	probeResent bool
	measured    bool // there has been an RTT sample since the last probe
}

func (k *rack) sentBefore(r record) bool {
	return r.order < k.order || r.order == k.order && r.end < k.end
}

// arrived is steps 2 and 3 of RFC 8985 §6.2.
func (k *rack) arrived(r record, trip time.Duration) {
	if !k.sentBefore(r) {
		k.order, k.end, k.rtt = r.order, r.end, trip
	}
	if r.end < k.highest && !r.resent {
		k.reordering = true
	}
}

// noteDSACK and recoveryEnded adapt the allowance (step 4).
func (k *rack) noteDSACK(una, nxt seq) {
	if una >= k.dsackUntil {
		k.widened, k.widenedFor, k.dsackUntil = oneMore(k.widened), 16, nxt
	}
}

func (k *rack) recoveryEnded() {
	if k.widenedFor > 0 {
		k.widenedFor--
	} else {
		k.widened = 0
	}
}

func (m *machine) reorderWindow() time.Duration {
	if !m.rack.reordering && (m.recovery.phase.repairing() || m.snd.board.sacked > (dupThresh-1)*m.mss()) {
		return 0
	}
	return min(time.Duration(1+m.rack.widened)*m.rtt.least/4, m.rtt.smoothed)
}

// detectLosses is step 5. It reports whether it found any.
func (m *machine) detectLosses(now instant) (found bool) {
	if m.timers.reorderAt = 0; m.snd.board.sacked > 0 {
		m.timers.probeAt = 0 // something later has arrived, so no probe is needed
	}
	all := m.snd.board.all()
	for i := range all {
		r := &all[i]
		if r.fate != flying {
			continue
		}
		if !m.rack.sentBefore(*r) {
			if r.resent {
				continue
			}
			break // all that follows was sent later still
		}
		if due := r.sentAt + m.rack.rtt + m.reorderWindow(); due > now {
			m.timers.reorderAt = max(m.timers.reorderAt, due)
		} else {
			m.snd.board.setFate(r, lost)
			found = true
		}
	}
	return found
}

// probeTime returns when to probe for a lost tail, or zero (RFC 8985 §7.2).
func (m *machine) probeTime(now instant) instant {
	if !m.sack || m.recovery.phase.repairing() || m.snd.board.sacked > 0 || m.rack.probeEnd != 0 || !m.rack.measured {
		return 0
	}
	delay := max(2*m.rtt.smoothed, minProbeDelay)
	if int(m.snd.nxt-m.snd.una) <= m.mss() {
		delay += minMargin // the ACK for a lone segment may be delayed
	}
	return min(now+delay, m.timers.retransmitAt)
}

// sendLossProbe sends one segment past the congestion window: a new one if it
// can, or else the last one again (RFC 8985 §7.3).
func (m *machine) sendLossProbe(now instant, out *outgoing) bool {
	const why = "no ACK has come, so probing for a lost tail (RFC 8985 §7.3)"
	k, s := &m.rack, &m.snd
	k.probeDue, k.measured = false, false
	if s.una == s.nxt {
		return m.sendNew(now, out, m.allowance(out.size))
	}
	k.probeResent = !m.sendNew(now, out, out.size)
	last := span{max(s.una, min(s.nxt, s.buffer.end)-seq(out.size)), s.nxt}
	if k.probeResent && !m.sendAgain(now, out, last, out.size, why) {
		return false
	}
	k.probeEnd, out.why = s.nxt, why
	m.timers.retransmitAt = 0
	return true
}

// probeRepairedLoss reports whether a probe turns out to have replaced a lost
// segment, which is congestion like any other loss (RFC 8985 §7.4.2).
func (m *machine) probeRepairedLoss(s *segment, n *news) bool {
	k := &m.rack
	if k.probeEnd == 0 || m.snd.una < k.probeEnd {
		return false
	}
	needless := !k.probeResent || n.dsack.end == k.probeEnd || n.duplicate && s.sacks == 0
	if needless || m.snd.una > k.probeEnd {
		k.probeEnd = 0
		return !needless
	}
	return false
}
