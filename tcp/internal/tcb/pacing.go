package tcb

import "time"

// An idle Go program's timers ring up to a millisecond late. So data may leave a
// little early rather than wait for one, and time lost to one is made up.
const (
	pacingEarly = 250 * time.Microsecond
	pacingLate  = 1500 * time.Microsecond
	// pacingInterval is the time that one burst stands for.
	pacingInterval = 500 * time.Microsecond
)

// pacer spreads a window over the round trip. A whole window at once would
// overflow a short queue (RFC 9002 §7.7).
type pacer struct {
	nextSend Instant
	unpaced  int32 // what is left of the initial window that may go at once
	waited   bool  // data has been waiting for nextSend
}

// PacingRate returns bytes a second, or zero for no limit.
func (t *TCB) PacingRate() int64 {
	c := &t.cc
	switch {
	case c.model != nil:
		return c.modelRate
	case t.shared.NoPacing || t.rtt.srtt <= 0:
		return 0
	}
	// The gain leaves the window room to grow, as in Linux.
	gain := 1.2
	if c.cwnd < c.ssthresh/2 {
		gain = 2
	}
	return int64(gain * float64(max(c.cwnd, t.pipe())) / t.rtt.srtt.Seconds())
}

// PacedUntil returns when the next data may leave.
func (t *TCB) PacedUntil() Instant { return t.pacer.nextSend - pacingEarly }

// mustPace reports whether data that is ready has to wait. Into an empty pipe an
// initial window goes at once, so that pacing costs a short reply nothing. What
// follows waits the longer.
func (t *TCB) mustPace(now Instant) bool {
	p := &t.pacer
	if t.pipe() == 0 && now >= t.PacedUntil() && !p.waited {
		p.unpaced = int32(initialWindow(t.MSS()))
	}
	wait := int(p.unpaced) < t.MSS() && now < t.PacedUntil()
	p.waited = p.waited || wait
	return wait
}

// pacedBurst returns the most data that may leave together.
func (t *TCB) pacedBurst(now Instant) int {
	rate := t.PacingRate()
	if rate == 0 {
		return maxBurst
	}
	interval := max(pacingInterval, t.lateness(now))
	burst := min(float64(rate)*interval.Seconds(), maxBurst)
	return max(int(burst), 2*t.MSS(), int(t.pacer.unpaced))
}

// lateness returns how much lost time may be made up.
func (t *TCB) lateness(now Instant) time.Duration {
	if !t.pacer.waited {
		return 0 // it was not pacing that kept us
	}
	return min(max(now-t.pacer.nextSend, 0), pacingLate)
}

// pace is told of each transmission.
func (t *TCB) pace(now Instant, bytes int) {
	p := &t.pacer
	if p.waited && now-p.nextSend > pacingLate {
		t.markApplicationLimited() // the processor was busy, which says nothing of the path
	}
	p.unpaced = max(p.unpaced-int32(bytes), 0)
	p.nextSend = max(p.nextSend, now-t.lateness(now)) + timeFor(bytes, t.PacingRate())
	p.waited = p.waited && p.nextSend < now && t.HasBacklog()
}

// takeBack is for bytes that the device refused.
func (p *pacer) takeBack(bytes int, rate int64) { p.nextSend -= timeFor(bytes, rate) }

func timeFor(bytes int, rate int64) time.Duration {
	const longest = time.Second // whatever rate an algorithm asks for, the peer keeps hearing from us
	if rate == 0 {
		return 0
	}
	return min(time.Duration(int64(bytes)*int64(time.Second)/rate), longest)
}
