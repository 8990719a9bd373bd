package tcp

import (
	"math"
	"time"
)

// Constants of RFC 9438 §4.1.1 and §4.3.
const (
	cubicC     = 0.4
	cubicBeta  = 0.7
	cubicAlpha = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

// NewCubic returns CUBIC (RFC 9438), the default. After a loss the window
// follows a cubic curve in time: quickly back to where the loss was, slowly past
// it, and then ever faster in search of the new limit.
func NewCubic() CongestionControl { return &cubic{} }

// cubic counts windows in segments.
type cubic struct {
	peak  float64 // W_max: the curve's plateau
	prior float64 // the window at the last loss
	reno  float64 // W_est: where Reno would be; zero until a curve has begun
	k     float64 // seconds from the curve's start to its plateau
	carry float64 // growth of less than a byte

	elapsed, lastAck time.Duration
}

func (c *cubic) curve(t time.Duration) float64 {
	d := t.Seconds() - c.k
	return cubicC*d*d*d + c.peak
}

func (c *cubic) Grow(s CongestionState, acked int) int {
	window, segments := float64(s.Window)/float64(s.MSS), float64(acked)/float64(s.MSS)
	if c.reno == 0 {
		c.peak = max(c.peak, window)
		c.reno, c.k, c.elapsed, c.lastAck = window, math.Cbrt((c.peak-window)/cubicC), 0, s.Now
	}
	// Time in which the window was not used does not count (§4.2).
	c.elapsed += min(s.Now-c.lastAck, 2*s.RTT)
	c.lastAck = s.Now

	alpha := cubicAlpha
	if c.reno >= c.prior {
		alpha = 1
	}
	c.reno += alpha * segments / window

	growth := c.reno - window // never slower than Reno (§4.3)
	if c.curve(c.elapsed) >= c.reno {
		target := min(c.curve(c.elapsed+s.RTT), 1.5*window) // §4.4, §4.5
		growth = (target - window) * min(segments/window, 1)
	}
	var bytes float64
	bytes, c.carry = math.Modf(max(growth, 0)*float64(s.MSS) + c.carry)
	return s.Window + int(bytes)
}

func (c *cubic) Shrink(s CongestionState, timeout bool) int {
	window := float64(s.Window) / float64(s.MSS)
	switch {
	case timeout:
		c.peak = 0 // §4.8
	case window < c.peak:
		c.peak = window * (1 + cubicBeta) / 2 // make way for a newcomer (§4.7)
	default:
		c.peak = window
	}
	c.prior, c.reno = window, 0
	return int(float64(s.Window) * cubicBeta)
}
