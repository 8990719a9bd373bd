package tcp

// phase says whether the sender is reacting to congestion. Every phase but the
// first lasts until all that was in flight at its start is acknowledged, so a
// burst of losses is punished once.
type phase uint8

const (
	cruising phase = iota
	easing         // slowing down, with nothing to repair
	fastRecovery
	timeoutRecovery
)

func (p phase) repairing() bool { return p >= fastRecovery }

// recovery is the sender's answer to loss. The losses themselves are found by
// rack.go, or for a peer without SACK by newreno.go.
type recovery struct {
	phase phase
	until seq

	// Proportional rate reduction (RFC 9937).
	startFlight, delivered, sent int

	// Without SACK: the duplicate ACKs in a row, and the bytes that they stand for.
	duplicates, duplicated int

	// To take back a reduction that proves needless.
	priorWindow, priorThreshold int // zero if there is nothing to take back
	startedAt                   seq
	firstResentAt               instant
	unexplained                 int // bytes sent again and not reported as duplicates

	retransmits uint64 // segments, over the connection's life
}

func (r *recovery) reason() string {
	switch r.phase {
	case timeoutRecovery:
		return "retransmitting after a time-out (RFC 6298 §5.4)"
	case fastRecovery:
		return "retransmitting what later data has overtaken (RFC 8985 §6.2, RFC 6582 §3.2)"
	}
	return "retransmitting in smaller segments (RFC 8201 §5.4)"
}

func (r *recovery) resent(now instant, s span, size int) {
	r.retransmits += uint64((s.len() + size - 1) / size)
	r.unexplained += s.len()
	if r.firstResentAt == 0 && r.phase.repairing() {
		r.firstResentAt = now
	}
}

// recover draws the conclusions from an ACK.
func (m *machine) recover(now instant, s *segment, n *news) {
	r := &m.recovery
	m.undoIfNeedless(s, n)
	wasCruising := r.phase == cruising
	if !wasCruising && m.snd.una >= r.until {
		m.endRecovery()
	}
	var newLoss bool
	if m.sack {
		newLoss = m.detectLosses(now)
	} else {
		newLoss = m.countDuplicates(n)
	}
	switch repaired := m.probeRepairedLoss(s, n); {
	case newLoss:
		m.startFastRecovery(now, n.delivered)
	case r.phase != cruising:
	case repaired:
		m.reduce(now, easing, n.delivered, "a probe replaced a lost segment, so slowing down (RFC 8985 §7.4.2)")
	case m.ecn && s.flags.has(flagECE) && m.snd.una > r.until:
		m.reduce(now, easing, n.delivered, "a router marked our data, so slowing down (RFC 3168 §6.1.2)")
	}

	switch {
	case r.phase == easing || r.phase == fastRecovery:
		m.reduceProportionally(n.delivered, n.acked > 0 && !newLoss)
	case wasCruising || r.phase == timeoutRecovery:
		m.growWindow(now, n)
	}
}

// reduce begins a phase with a new target for the window.
func (m *machine) reduce(now instant, p phase, justDelivered int, why string) {
	r := &m.recovery
	r.priorWindow, r.priorThreshold = m.cc.window, m.cc.threshold
	if p == easing {
		r.priorWindow = 0
	}
	r.startedAt, r.firstResentAt, r.unexplained = m.snd.una, 0, 0
	r.startFlight = max(int(m.snd.nxt-m.snd.una)-m.snd.board.sacked+justDelivered, 1)
	r.phase, r.until, r.delivered, r.sent = p, m.snd.nxt, 0, 0
	m.lowerThreshold(now, p == timeoutRecovery)
	if p == easing && m.snd.una == m.snd.nxt {
		m.endRecovery() // nothing is in flight to spread the reduction over
	}
	m.note(why)
}

func (m *machine) startFastRecovery(now instant, justDelivered int) {
	switch r := &m.recovery; r.phase {
	case cruising:
		m.reduce(now, fastRecovery, justDelivered, "data was lost, so slowing down and repairing (RFC 5681 §3.2)")
	case easing:
		r.phase, r.until, r.sent = fastRecovery, m.snd.nxt, min(r.sent, r.delivered)
	}
	m.rack.probeEnd, m.rack.probeDue, m.timers.probeAt = 0, false, 0
}

func (m *machine) endRecovery() {
	r := &m.recovery
	if r.phase != timeoutRecovery {
		m.cc.window = m.cc.threshold
	}
	if r.phase.repairing() {
		m.rack.recoveryEnded()
	}
	r.phase = cruising
}

// reduceProportionally spreads the reduction over a round trip: for each byte
// that arrives a fraction of a byte may go, so that ACKs keep coming and the
// window ends at the threshold (RFC 9937 §6.2).
func (m *machine) reduceProportionally(delivered int, safe bool) {
	r, inFlight, mss := &m.recovery, m.inFlight(), m.mss()
	r.delivered += delivered
	var may int
	switch {
	case inFlight > m.cc.threshold:
		may = int((int64(r.delivered)*int64(m.cc.threshold)+int64(r.startFlight)-1)/int64(r.startFlight)) - r.sent
	case safe:
		may = min(max(r.delivered-r.sent, delivered)+mss, m.cc.threshold-inFlight)
	default:
		may = min(max(r.delivered-r.sent, delivered), m.cc.threshold-inFlight)
	}
	if r.firstResentAt == 0 && r.phase == fastRecovery {
		may = max(may, mss) // the first repair never waits
	}
	m.cc.window = max(inFlight+max(may, 0), mss)
}

// startTimeoutRecovery gives up all that is in flight, and starts again from one
// segment (RFC 5681 §3.1).
func (m *machine) startTimeoutRecovery(now instant) {
	r, b := &m.recovery, &m.snd.board
	if r.phase == cruising || r.phase == timeoutRecovery && m.timers.timeouts == 1 {
		m.reduce(now, timeoutRecovery, 0, "no ACK came in time, so starting again from one segment (RFC 6298 §5)")
	}
	r.phase, r.until, r.duplicates, r.duplicated = timeoutRecovery, m.snd.nxt, 0, 0
	m.cc.window = m.mss()
	if b.all()[0].fate == sacked {
		b.changeFates(b.all(), sacked, lost) // the peer has thrown away what it reported (RFC 2018 §8)
	}
	b.loseAll()
	m.rack.probeEnd, m.rack.probeDue, m.timers.probeAt, m.timers.reorderAt = 0, false, 0, 0
}

// undoIfNeedless takes back a reduction if nothing was lost after all: every
// retransmission arrived twice (RFC 3708 §3), or the ACK that ended a time-out
// answers the original (RFC 3522 §3.2).
func (m *machine) undoIfNeedless(s *segment, n *news) {
	r := &m.recovery
	needless := false
	if n.dsack.len() > 0 {
		m.rack.noteDSACK(m.snd.una, m.snd.nxt)
		if n.dsack.start >= r.startedAt && n.dsack.end <= r.until && r.unexplained > 0 {
			r.unexplained -= n.dsack.len()
			needless = r.unexplained <= 0
			m.rack.reordering = m.rack.reordering || needless
		}
	}
	if r.phase == timeoutRecovery && n.acked > 0 && m.snd.una-seq(n.acked) == r.startedAt && r.firstResentAt != 0 {
		needless = needless || m.ts.echoesBefore(s, r.firstResentAt)
	}
	if !needless || r.priorWindow == 0 {
		return
	}
	m.cc.window, m.cc.threshold = max(m.cc.window, r.priorWindow), max(m.cc.threshold, r.priorThreshold)
	r.phase, r.priorWindow = cruising, 0
	m.snd.board.changeFates(m.snd.board.all(), lost, flying)
	m.note("nothing was lost after all, so the window is restored (RFC 3708 §3, RFC 3522 §3.2)")
}
