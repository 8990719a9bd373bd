package tcp

import (
	"math"
	"slices"
	"time"
)

// BBR's model of the path: its bandwidth, its delay, and how much its ACKs bunch up.

// bbrRounds counts round trips: one ends when what was sent at its start has arrived.
type bbrRounds struct {
	count         int
	nextDelivered int64
	started       bool // with this ACK
}

func (r *bbrRounds) start(f Feedback) { r.nextDelivered = f.Delivered }

func (r *bbrRounds) update(f Feedback) {
	r.started = f.PriorDelivered >= r.nextDelivered
	if r.started {
		r.start(f)
		r.count++
	}
}

// bbrBandwidth is the highest delivery rate of this probing cycle and of the last.
type bbrBandwidth struct {
	current, previous int64
	lastRound         int64 // the sample that began the last round
	confirmed         int64 // the highest that two rounds in a row have shown
}

func (m *bbrBandwidth) max() int64 { return max(m.current, m.previous) }

func (m *bbrBandwidth) advance() {
	if m.current > 0 {
		m.previous, m.current = m.current, 0
	}
}

// bw is the rate that is safe now.
func (b *bbr) bw() int64 { return min(b.bandwidth.max(), b.loss.bwShortTerm) }

// queueing reports whether a queue shows in the round-trip time.
func (b *bbr) queueing() bool { return b.f.SmoothedRTT-b.delay.minRTT > b.delay.minRTT/4 }

// updateMaxBandwidth believes a slow program's sample only if it is a record.
//
// It departs from the draft while we send into a queue. ACKs that bunch up then make
// single samples too high, and cruising at such a rate would keep the queue for two
// cycles. So a rate counts only if two rounds in a row have shown it.
func (b *bbr) updateMaxBandwidth() {
	m, rate := &b.bandwidth, b.f.DeliveryRate
	b.rounds.update(b.f)
	var confirmed int64
	if b.rounds.started && rate > 0 {
		confirmed, m.lastRound = min(rate, m.lastRound), rate
		m.confirmed = max(m.confirmed, confirmed)
	}
	if b.full.reached && b.queueing() {
		rate = confirmed
	}
	if rate >= m.max() || !b.f.ApplicationLimited {
		m.current = max(m.current, rate)
	}
}

// bbrFullPipe notices when sending faster no longer delivers faster.
type bbrFullPipe struct {
	baseline int64
	rounds   int  // without much growth
	now      bool // in this search
	reached  bool // ever
}

func (p *bbrFullPipe) reset(baseline int64) { p.baseline, p.rounds, p.now = baseline, 0, false }

func (b *bbr) checkFullBandwidthReached() {
	const growth, plateauRounds = 1.25, 3
	p := &b.full
	if p.now || !b.rounds.started || b.f.ApplicationLimited {
		return
	}
	if float64(b.f.DeliveryRate) >= growth*float64(p.baseline) {
		p.reset(b.f.DeliveryRate)
		return
	}
	p.rounds++
	p.now = p.rounds >= plateauRounds
	if p.now && !p.reached {
		p.reached = true
		b.bandwidth.current = b.bandwidth.confirmed // Startup had no time to be careful
	}
}

const (
	unknownDelay     = time.Duration(math.MaxInt64)
	minRTTFilterLen  = 10 * time.Second
	probeRTTInterval = 5 * time.Second
)

// bbrDelay is the round-trip time without a queue.
type bbrDelay struct {
	minRTT, minRTTAt       time.Duration
	recentMin, recentMinAt time.Duration // since the last ProbeRTT
	expired                bool          // it is time for another

	probeDoneAt    time.Duration
	probeRoundDone bool
	discountUntil  int64 // samples up to this total are from ProbeRTT
}

func (d *bbrDelay) init(f Feedback) {
	rtt := f.SmoothedRTT
	if rtt <= 0 {
		rtt = unknownDelay
	}
	*d = bbrDelay{minRTT: rtt, minRTTAt: f.Now, recentMin: rtt, recentMinAt: f.Now}
}

func (b *bbr) updateMinRTT() {
	d, f := &b.delay, &b.f
	d.expired = f.Now > d.recentMinAt+probeRTTInterval
	replaces := f.RTT < d.recentMin || d.expired
	if f.RTT >= 0 && replaces {
		d.recentMin, d.recentMinAt = f.RTT, f.Now
	}
	if d.recentMin < d.minRTT || f.Now > d.minRTTAt+minRTTFilterLen {
		d.minRTT, d.minRTTAt = d.recentMin, d.recentMinAt
	}
}

// bbrAggregation measures by how much ACKs run ahead of the bandwidth. The window
// needs that much more, to keep sending through the silence that follows.
type bbrAggregation struct {
	since time.Duration
	acked int     // since then
	extra [10]int // the most in each of the last rounds
}

func (a *bbrAggregation) extraAcked() int { return slices.Max(a.extra[:]) }

func (b *bbr) updateAckAggregation() {
	a, f := &b.aggregation, &b.f
	expected := int(min(float64(b.bw())*(f.Now-a.since).Seconds(), unbounded))
	if a.acked <= expected || a.acked > unbounded/2 {
		a.since, a.acked, expected = f.Now, 0, 0
	}
	a.acked += f.Bytes
	thisRound := &a.extra[b.rounds.count%len(a.extra)]
	if b.rounds.started {
		*thisRound = 0
		if !b.full.reached { // Startup remembers one round only
			clear(a.extra[:])
		}
	}
	*thisRound = max(*thisRound, min(a.acked-expected, b.window))
}
