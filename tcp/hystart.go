package tcp

import (
	"math"
	"time"
)

// Constants of RFC 9406 §4.3.
const (
	hystartSamples   = 8
	minRTTRise       = 4 * time.Millisecond
	maxRTTRise       = 16 * time.Millisecond
	cautiousDivisor  = 4
	cautiousRounds   = 5
	unknownRoundTime = time.Duration(math.MaxInt64)
)

// hystart ends the first slow start before it overflows the bottleneck's queue,
// which shows as a rising round-trip time (HyStart++, RFC 9406 §4.2).
type hystart struct {
	roundEnd      seq
	last, current time.Duration // the least RTT in the last round and in this
	baseline      time.Duration // the RTT that made us cautious
	samples       uint8
	cautiousFor   uint8 // rounds so far, plus one
}

// slowStartGrowth returns the bytes to add to the window: normally as many as
// have arrived, which doubles it each round trip (RFC 5681 §3.1).
func (m *machine) slowStartGrowth(credit int, n *news) int {
	h := &m.cc.hystart
	if m.cc.threshold != math.MaxInt32 {
		return credit // an earlier loss has shown where to stop
	}
	if m.snd.una > h.roundEnd {
		h.startRound(m.snd.nxt)
	}
	if n.timed {
		h.sample(n.freshRTT)
	}
	switch {
	case h.cautiousFor == 0:
		return credit
	case h.cautiousFor > cautiousRounds:
		m.cc.threshold = m.cc.window
		m.note("the round-trip time has stayed up, so slow start ends (RFC 9406 §4.2)")
	}
	return credit / cautiousDivisor
}

func (h *hystart) startRound(nxt seq) {
	if h.last = h.current; h.roundEnd == 0 {
		h.last = unknownRoundTime
	}
	h.roundEnd, h.current, h.samples = nxt, unknownRoundTime, 0
	if h.cautiousFor > 0 {
		h.cautiousFor++
	}
}

func (h *hystart) sample(rtt time.Duration) {
	h.current, h.samples = min(h.current, rtt), min(h.samples+1, hystartSamples)
	switch {
	case h.samples < hystartSamples:
	case h.cautiousFor > 0 && h.current < h.baseline:
		h.cautiousFor = 0 // it was only jitter
	case h.cautiousFor == 0 && h.current-h.last >= min(max(h.last/8, minRTTRise), maxRTTRise):
		h.cautiousFor, h.baseline = 1, h.current
	}
}
