package tcp

import "time"

const (
	initialRTO = time.Second     // RFC 6298 §2.1
	lostSYNRTO = 3 * time.Second // RFC 6298 §5.7
	maxRTO     = time.Minute     // RFC 6298 §2.5
	// minMargin takes the place of the RFC's floor of one second, as in Linux.
	// It is enough to outlast a delayed ACK.
	minMargin = 200 * time.Millisecond
	// leastLife is how long a minimum counts, in case the path has grown longer.
	leastLife = 5 * time.Minute
)

// rttEstimator turns round-trip times into a retransmission time-out (RFC 6298).
type rttEstimator struct {
	smoothed, variation time.Duration
	least               time.Duration
	leastAt             instant // zero until the first sample
	backoff             uint8
	lostSYN             bool
}

func (r *rttEstimator) known() bool { return r.leastAt != 0 }

func (r *rttEstimator) sample(now instant, rtt time.Duration) {
	if r.known() {
		r.variation += ((r.smoothed - rtt).Abs() - r.variation) / 4
		r.smoothed += (rtt - r.smoothed) / 8
	} else {
		r.smoothed, r.variation = rtt, rtt/2
	}
	if !r.known() || rtt <= r.least || now-r.leastAt > leastLife {
		r.least, r.leastAt = rtt, now
	}
	r.backoff = 0
}

// orDefault returns the smoothed time, or a guess.
func (r *rttEstimator) orDefault() time.Duration {
	if r.known() {
		return r.smoothed
	}
	return 100 * time.Millisecond
}

func (r *rttEstimator) rto() time.Duration { return r.doubled(r.backoff) }

// doubled returns the time-out after some number of failures (RFC 6298 §5.5).
func (r *rttEstimator) doubled(times uint8) time.Duration {
	rto := initialRTO
	if r.known() {
		rto = r.smoothed + max(4*r.variation, minMargin)
	} else if r.lostSYN {
		rto = lostSYNRTO
	}
	return min(min(rto, maxRTO)<<times, maxRTO)
}

// oneMore counts a failure, up to where doubling has long reached maxRTO.
func oneMore(failures uint8) uint8 { return min(failures+1, 16) }
