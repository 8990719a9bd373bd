package tcb

import "time"

const (
	initialRTO = time.Second     // RFC 6298 §2.1
	lostSYNRTO = 3 * time.Second // RFC 6298 §5.7
	maxRTO     = time.Minute     // RFC 6298 §2.5
	// minMargin takes the place of the RFC's floor of one second, as in Linux.
	// It is enough to outlast a delayed ACK.
	minMargin = 200 * time.Millisecond
	// minRTTLife is how long a minimum counts, in case the path has grown longer.
	minRTTLife = 5 * time.Minute
)

// rttEstimator turns round-trip times into a retransmission timeout (RFC 6298).
type rttEstimator struct {
	srtt, rttvar time.Duration
	min          time.Duration
	minAt        Instant // zero until the first sample
	backoff      uint8
	lostSYN      bool
}

func (r *rttEstimator) known() bool { return r.minAt != 0 }

func (r *rttEstimator) sample(now Instant, rtt time.Duration) {
	if r.known() {
		r.rttvar += ((r.srtt - rtt).Abs() - r.rttvar) / 4
		r.srtt += (rtt - r.srtt) / 8
	} else {
		r.srtt, r.rttvar = rtt, rtt/2
	}
	if !r.known() || rtt <= r.min || now-r.minAt > minRTTLife {
		r.min, r.minAt = rtt, now
	}
	r.backoff = 0
}

func (r *rttEstimator) backOff() { r.backoff = oneMore(r.backoff) }

func (r *rttEstimator) endHandshake() {
	r.lostSYN = r.backoff > 0
	r.backoff = 0
}

// orDefault returns the smoothed time, or a guess.
func (r *rttEstimator) orDefault() time.Duration {
	if r.known() {
		return r.srtt
	}
	return 100 * time.Millisecond
}

func (r *rttEstimator) rto() time.Duration { return r.doubled(r.backoff) }

// doubled returns the timeout after some number of failures (RFC 6298 §5.5).
func (r *rttEstimator) doubled(times uint8) time.Duration {
	rto := initialRTO
	if r.known() {
		rto = r.srtt + max(4*r.rttvar, minMargin)
	} else if r.lostSYN {
		rto = lostSYNRTO
	}
	return min(min(rto, maxRTO)<<times, maxRTO)
}
