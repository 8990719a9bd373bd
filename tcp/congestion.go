package tcp

import (
	"math"
	"time"
)

// CongestionControl decides how much one connection may have in flight. The
// connection itself does slow start and loss recovery; what is left is how fast
// to grow once the network's limit is near, and how far to retreat from it.
// [NewReno] is a whole implementation in a dozen lines.
type CongestionControl interface {
	// Grow returns the new window, in bytes, after acked more bytes have
	// arrived in congestion avoidance. It is called only while the window is
	// what limits the sender.
	Grow(s CongestionState, acked int) int
	// Shrink returns the window to go on with after a loss or a router's mark.
	// It is called once for each round trip with congestion. After a time-out
	// the connection climbs back to that window from one segment.
	Shrink(s CongestionState, timeout bool) int
}

// CongestionState is what a [CongestionControl] gets to see.
type CongestionState struct {
	// Window is the congestion window, and MSS a full segment, in bytes.
	Window, MSS int
	// RTT is the smoothed round-trip time.
	RTT time.Duration
	// Now is the time since some fixed moment.
	Now time.Duration
}

const maxCongestionWindow = 1 << 29

// congestion is a connection's congestion window (RFC 5681 §3.1).
type congestion struct {
	algorithm CongestionControl
	window    int
	threshold int // slow start ends here
	// limitedUntil is how far we had sent when the window last held us back. A
	// window that is not used proves nothing, and so does not grow.
	limitedUntil seq
	announce     bool // the next new data carries CWR
	hystart      hystart
}

// initialWindow is ten segments (RFC 6928 §2).
func initialWindow(mss int) int { return min(10*mss, max(2*mss, 14600)) }

func (c *congestion) start(algorithm CongestionControl, mss int, lostSYN bool) {
	c.algorithm, c.window, c.threshold = algorithm, initialWindow(mss), math.MaxInt32
	if lostSYN {
		c.window = mss // RFC 5681 §3.1
	}
}

// restart avoids a burst after a pause, and remembers the old window as a goal
// (RFC 5681 §4.1, RFC 2861 §3).
func (c *congestion) restart(mss int) {
	c.threshold = max(c.threshold, c.window/4*3)
	c.window = min(c.window, initialWindow(mss))
}

func (m *machine) congestionState(now instant) CongestionState {
	return CongestionState{Window: m.cc.window, MSS: m.mss(), RTT: m.rtt.smoothed, Now: now}
}

func (m *machine) growWindow(now instant, n *news) {
	c := &m.cc
	var credit int
	switch {
	case m.recovery.phase == cruising && m.snd.una-seq(n.acked) < c.limitedUntil:
		credit = n.acked
	case m.recovery.phase == timeoutRecovery && m.sack:
		credit = n.delivered
	case m.recovery.phase == timeoutRecovery:
		credit = min(n.acked, m.mss()) // the rest may have arrived long ago (RFC 3465 §2.3)
	}
	switch {
	case credit == 0:
	case c.window >= c.threshold:
		c.window = c.algorithm.Grow(m.congestionState(now), credit)
	default:
		c.window = min(c.window+m.slowStartGrowth(credit, n), c.threshold)
	}
	c.window = min(max(c.window, m.mss()), maxCongestionWindow)
}

func (m *machine) lowerThreshold(now instant, timeout bool) {
	c := &m.cc
	c.threshold = min(max(c.algorithm.Shrink(m.congestionState(now), timeout), 2*m.mss()), maxCongestionWindow)
	c.announce = m.ecn // RFC 3168 §6.1.2
}
