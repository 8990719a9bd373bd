package tcp

import (
	"math"
	"math/rand/v2"
	"time"
)

// NewBBR returns BBR, version 3 (draft-ietf-ccwg-bbr), which is a [RateControl].
//
// It measures the path's bandwidth and its round-trip time without a queue, sends
// at that rate, and every few seconds tries a little more. So it fills a link that
// loses packets at random or has a short queue, where CUBIC takes each loss for
// congestion; and it leaves a long queue nearly empty.
func NewBBR() CongestionControl { return &bbr{} }

// The comments name the draft's procedures, since its section numbers still move.

const (
	bbrPacingMargin = 0.99
	bbrMinPipe      = 4 // segments
	unbounded       = math.MaxInt32
	unboundedRate   = math.MaxInt64
)

type bbr struct {
	reno // for a wrapper that hides Update

	f      Feedback // of the present event
	random rand.PCG

	state       bbrState
	window      int
	priorWindow int // the last known good one, during recovery and ProbeRTT
	initial     int // window
	pacingRate  int64
	idleRestart bool

	rounds      bbrRounds
	bandwidth   bbrBandwidth
	delay       bbrDelay
	aggregation bbrAggregation
	full        bbrFullPipe
	probe       bbrProbe
	loss        bbrLoss
}

// Update implements [RateControl].
func (b *bbr) Update(event RateEvent, f Feedback) (window int, rate int64) {
	b.f = f
	// Samples from around ProbeRTT say as little as those of a slow program.
	b.f.ApplicationLimited = f.ApplicationLimited || f.PriorDelivered < b.delay.discountUntil
	switch event {
	case RateStart:
		b.start()
	case RateResume:
		b.restartFromIdle()
	case RateAck:
		b.updateModelAndState()
		b.setPacingRate(b.state.pacingGain())
		b.setWindow()
	case RateLoss:
		b.handleLostPacket()
	case RateMark:
		b.handleMark()
	case RateRecovery:
		b.enterRecovery()
	case RateTimeout:
		b.enterRecovery()
		b.window = f.InFlight + f.MSS
	case RateRecovered:
		b.exitRecovery()
	case RateUndo:
		b.handleSpuriousLoss()
	}
	return b.window, b.pacingRate
}

// start is OnInit.
func (b *bbr) start() {
	f := b.f
	*b = bbr{f: f, window: f.Window, initial: min(f.Window, 10*f.MSS)}
	b.random.Seed(f.Seed, 0)
	b.rounds.start(f)
	b.delay.init(f)
	b.loss.init(f)
	b.aggregation.since = f.Now
	rtt := f.SmoothedRTT
	if rtt <= 0 {
		rtt = time.Millisecond
	}
	b.pacingRate = int64(startup.pacingGain() * float64(f.Window) / rtt.Seconds())
}

func (b *bbr) updateModelAndState() {
	b.updateLatestDeliverySignals()
	b.updateMaxBandwidth()
	b.updateCongestionSignals()
	b.updateAckAggregation()
	b.checkFullBandwidthReached()
	b.checkStartupDone()
	b.checkDrainDone()
	b.updateProbeBWCyclePhase()
	b.updateMinRTT()
	b.checkProbeRTT()
	b.advanceLatestDeliverySignals()
}

// restartFromIdle goes on at the measured rate: there is no queue to drain, and no
// need to probe at once.
func (b *bbr) restartFromIdle() {
	b.idleRestart = true
	b.aggregation.since = b.f.Now
	if b.state.inProbeBW() {
		b.setPacingRate(1)
	} else if b.state == probeRTT {
		b.checkProbeRTTDone()
	}
}

func (b *bbr) setPacingRate(gain float64) {
	rate := int64(gain * bbrPacingMargin * float64(b.bw()))
	measured := b.full.reached && rate > 0
	if measured || rate > b.pacingRate {
		b.pacingRate = rate
	}
}

func (b *bbr) minPipe() int { return bbrMinPipe * b.f.MSS }

// bdp returns a multiple of the bandwidth-delay product.
func (b *bbr) bdp(bw int64, gain float64) int {
	if b.delay.minRTT == unknownDelay {
		return b.initial
	}
	return int(min(gain*float64(bw)*b.delay.minRTT.Seconds(), unbounded/2))
}

// quantized is QuantizationBudget: whatever the path, there must be room for a burst
// at each end and one between.
func (b *bbr) quantized(inFlight int) int {
	sendQuantum := max(int(min(b.pacingRate/1000, 64<<10)), 2*b.f.MSS)
	inFlight = max(inFlight, 3*sendQuantum, b.minPipe())
	if b.state == probeUp {
		inFlight += 2 * b.f.MSS
	}
	return inFlight
}

// setWindow is SetCwnd. The window grows towards its target as data arrives.
func (b *bbr) setWindow() {
	maxInFlight := b.quantized(b.bdp(b.bw(), b.state.windowGain()) + b.aggregation.extraAcked())
	if b.full.reached {
		b.window = min(b.window+b.f.Bytes, maxInFlight)
	} else if b.window < maxInFlight || b.f.Delivered < int64(b.initial) {
		b.window += b.f.Bytes
	}
	if b.state == probeRTT {
		b.window = min(b.window, b.probeRTTWindow())
	}
	b.window = max(min(b.window, b.inFlightBound()), b.minPipe())
}

// inFlightBound is what losses have shown to be safe (BoundCwndForModel).
func (b *bbr) inFlightBound() int {
	switch b.state {
	case probeDown, probeRefill, probeUp:
		return min(b.loss.inFlightShortTerm, b.loss.inFlightLongTerm)
	case probeCruise, probeRTT:
		return min(b.loss.inFlightShortTerm, b.inFlightWithHeadroom())
	}
	return b.loss.inFlightShortTerm
}

func (b *bbr) saveWindow() {
	if b.loss.recovering || b.state == probeRTT {
		b.priorWindow = max(b.priorWindow, b.window)
	} else {
		b.priorWindow = b.window
	}
}

func (b *bbr) restoreWindow() { b.window = max(b.window, b.priorWindow) }
