package tcb

import (
	"math"
	"time"
)

// Constants of RFC 9406 §4.3.
const (
	hystartSamples   = 8
	minRTTThresh     = 4 * time.Millisecond
	maxRTTThresh     = 16 * time.Millisecond
	cssGrowthDivisor = 4
	cssRounds        = 5
	unknownRTT       = time.Duration(math.MaxInt64)
)

// hystart ends the first slow start before it overflows the bottleneck's queue,
// which shows as a rising round-trip time. In between comes Conservative Slow
// Start, or CSS (HyStart++, RFC 9406 §4.2).
type hystart struct {
	windowEnd     seq
	last, current time.Duration // the least RTT in the last round and in this
	baseline      time.Duration // the RTT that began CSS
	samples       uint8
	cssRound      uint8 // counted from 1; zero outside CSS
}

// slowStartGrowth returns the bytes to add to the window: normally as many as
// have arrived, which doubles it each round trip (RFC 5681 §3.1).
func (t *TCB) slowStartGrowth(credit int, n *news) int {
	if t.cc.ssthresh != noThreshold {
		return credit // an earlier loss has shown where to stop
	}
	if t.hystart == nil {
		t.hystart = new(hystart)
	}
	h := t.hystart
	if t.snd.una > h.windowEnd {
		h.startRound(t.snd.nxt)
	}
	if n.timed {
		h.sample(n.freshRTT)
	}
	switch {
	case h.cssRound == 0:
		return credit
	case h.cssRound > cssRounds:
		t.endSlowStart()
		t.note("the round-trip time has stayed up, so slow start ends (RFC 9406 §4.2)")
	}
	return credit / cssGrowthDivisor
}

func (h *hystart) startRound(nxt seq) {
	h.last = h.current
	if h.windowEnd == 0 {
		h.last = unknownRTT
	}
	h.windowEnd, h.current, h.samples = nxt, unknownRTT, 0
	if h.cssRound > 0 {
		h.cssRound++
	}
}

func (h *hystart) sample(rtt time.Duration) {
	h.current, h.samples = min(h.current, rtt), min(h.samples+1, hystartSamples)
	switch {
	case h.samples < hystartSamples:
	case h.cssRound > 0 && h.current < h.baseline:
		h.cssRound = 0 // it was only jitter
	case h.cssRound == 0 && h.current-h.last >= min(max(h.last/8, minRTTThresh), maxRTTThresh):
		h.cssRound, h.baseline = 1, h.current
	}
}
