package tcb

import (
	"math"
	"time"
)

const (
	maxCongestionWindow = 1 << 29
	noThreshold         = math.MaxInt32
)

// Algorithm is the part of congestion avoidance that RFC 5681 leaves open. Package
// tcp describes it, as CongestionControl. It may also be a [Model].
type Algorithm interface {
	Grow(s CongestionState, acked int) int
	Shrink(s CongestionState, timeout bool) int
}

// CongestionState is what an [Algorithm] gets to see.
type CongestionState struct {
	Window, MSS int
	RTT, Now    time.Duration
}

// congestion is the congestion window (RFC 5681 §3.1).
type congestion struct {
	algorithm      Algorithm
	model          Model // the same, if it sets the window and the rate itself
	cwnd, ssthresh int
	modelRate      int64

	// A window that is not used proves nothing, and so does not grow (RFC 7661).
	limitedUntil seq // how far we had sent when the window last held us back
	peak         int // the largest pipe lately,
	peakUntil    seq // which counts until this is acknowledged
}

// initialWindow is ten segments (RFC 6928 §2).
func initialWindow(mss int) int { return min(10*mss, max(2*mss, 14600)) }

// Window returns cwnd and ssthresh.
func (t *TCB) Window() (cwnd, ssthresh int) { return t.cc.cwnd, t.cc.ssthresh }

func (t *TCB) setWindow(cwnd int) { t.cc.cwnd = min(max(cwnd, t.MSS()), maxCongestionWindow) }

func (t *TCB) startCongestionControl(now Instant) {
	t.cc.cwnd, t.cc.ssthresh = initialWindow(t.MSS()), noThreshold
	if t.rtt.lostSYN {
		t.cc.cwnd = t.MSS() // RFC 5681 §3.1
	}
	t.SetAlgorithm(now, t.shared.Congestion())
}

// SetAlgorithm has another algorithm go on from the present window.
func (t *TCB) SetAlgorithm(now Instant, a Algorithm) {
	c := &t.cc
	model, _ := a.(Model)
	if model != nil {
		c.ssthresh = noThreshold // a successor without a model will have to search anew
	}
	c.algorithm, c.model, c.modelRate = a, model, 0
	t.undo.forget()
	t.tell(now, Started)
}

// obey takes a model's decision.
func (t *TCB) obey(cwnd int, rate int64) {
	t.setWindow(cwnd)
	t.cc.modelRate = max(rate, 0)
}

// allowance returns what the congestion window lets us send. With nothing in
// flight no ACK will come to open it, so one segment may always go.
func (t *TCB) allowance(size int) int {
	pipe := t.pipe()
	if pipe == 0 {
		return max(t.cc.cwnd, size)
	}
	return max(t.cc.cwnd-pipe, 0)
}

// noteDemand is told of data that has to wait. If the window has no room for it,
// the window is in full use, even if pacing holds us back first (RFC 9002 §7.8).
func (t *TCB) noteDemand(want span, allowance int) {
	if t.sendable(want) > allowance {
		t.cc.limitedUntil = t.snd.nxt
	}
}

// notePipe is told of each transmission.
func (t *TCB) notePipe(size int) {
	c, pipe := &t.cc, t.pipe()
	if pipe+size > c.cwnd {
		c.limitedUntil = t.snd.nxt
	}
	if pipe >= c.peak || t.snd.una >= c.peakUntil {
		c.peak, c.peakUntil = pipe, t.snd.nxt
	}
}

// windowWasFull reports whether cwnd limited the data that an ACK is for.
func (t *TCB) windowWasFull(n *news) bool { return t.snd.una-seq(n.acked) < t.cc.limitedUntil }

// restartFromIdle avoids a burst after a pause, and remembers the old window as a
// goal (RFC 5681 §4.1, RFC 2861 §3).
func (t *TCB) restartFromIdle(now Instant, idle time.Duration) {
	c := &t.cc
	switch {
	case c.model != nil:
		if t.delivery.appLimitedUntil != 0 {
			t.tell(now, Resumed)
		}
	case idle > t.rtt.rto():
		c.ssthresh = max(c.ssthresh, c.cwnd/4*3)
		c.cwnd = min(c.cwnd, initialWindow(t.MSS()))
	}
}

func (t *TCB) congestionState(now Instant) CongestionState {
	return CongestionState{Window: t.cc.cwnd, MSS: t.MSS(), RTT: t.rtt.srtt, Now: now}
}

func (t *TCB) growWindow(now Instant, n *news) {
	c := &t.cc
	switch credit := t.credit(n); {
	case credit <= 0:
	case c.cwnd >= c.ssthresh:
		t.setWindow(c.algorithm.Grow(t.congestionState(now), credit))
	default:
		growth := t.slowStartGrowth(credit, n)
		t.setWindow(min(c.cwnd+growth, c.ssthresh))
	}
}

// credit returns the bytes that an ACK may grow the window for.
func (t *TCB) credit(n *news) int {
	c := &t.cc
	switch {
	case t.recovery.phase == timeoutRecovery && t.handshake.sack:
		return n.delivered
	case t.recovery.phase == timeoutRecovery:
		return min(n.acked, t.MSS()) // the rest may have arrived long ago (RFC 3465 §2.3)
	case t.windowWasFull(n):
		return n.acked
	case c.cwnd < c.ssthresh:
		return min(n.acked, 2*c.peak-c.cwnd) // slow start may stay twice ahead of the user
	}
	return 0
}

func (t *TCB) endSlowStart() { t.cc.ssthresh = t.cc.cwnd }

// lowerThreshold starts a reduction, and endReduction completes it.
func (t *TCB) lowerThreshold(now Instant) {
	if c := &t.cc; c.model == nil {
		target := c.algorithm.Shrink(t.congestionState(now), t.recovery.phase == timeoutRecovery)
		c.ssthresh = min(max(target, 2*t.MSS()), maxCongestionWindow)
	}
}

func (t *TCB) endReduction() {
	if c := &t.cc; c.model == nil && c.ssthresh != noThreshold {
		c.cwnd = c.ssthresh
	}
}

// collapseWindow goes down to the loss window (RFC 5681 §3.1).
func (t *TCB) collapseWindow(now Instant) {
	if t.cc.model != nil {
		t.tell(now, TimedOut)
	} else {
		t.cc.cwnd = t.MSS()
	}
}

func (t *TCB) restoreWindow(now Instant, cwnd, ssthresh int) {
	if c := &t.cc; c.model != nil {
		t.tell(now, Undone)
	} else {
		c.cwnd, c.ssthresh = max(c.cwnd, cwnd), max(c.ssthresh, ssthresh)
	}
}
