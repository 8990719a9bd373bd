package tcp

import "time"

// bbrState is where BBR stands:
//
//	startup --> drain --> probeDown --> probeCruise --> probeRefill --> probeUp
//	                          ^                                            |
//	                          +--------------------------------------------+
//
// The last four are ProbeBW. Every five seconds, any state gives way to probeRTT.
type bbrState uint8

const (
	startup     bbrState = iota // double the rate each round, until it grows no more
	drain                       // empty the queue that this has made
	probeDown                   // the same after probeUp
	probeCruise                 // send at the measured rate
	probeRefill                 // fill the pipe again, for one round
	probeUp                     // send faster, to see whether more arrives
	probeRTT                    // halve what is in flight, to see the delay without a queue
)

func (s bbrState) pacingGain() float64 { return [...]float64{2.77, 0.5, 0.9, 1, 1, 1.25, 1}[s] }
func (s bbrState) windowGain() float64 { return [...]float64{2, 2, 2, 2, 2, 2.25, 0.5}[s] }

func (s bbrState) inProbeBW() bool    { return s >= probeDown && s <= probeUp }
func (s bbrState) accelerating() bool { return s == startup || s == probeRefill || s == probeUp }

// bbrProbe is the state of the search for more bandwidth.
type bbrProbe struct {
	sinceRound int           // when drain or this cycle began
	at         time.Duration // the latest start of the next probe
	sampling   bool          // ACKs are for data that was sent while probing
	stopping   bool          // and will be for one more round

	// How inFlightLongTerm grows in probeUp: by one segment, then two, four...
	upRounds, upAcked, ackedPerSegment int

	wasTooHigh       bool // the last probe met too much loss
	wasPrecautionary bool // and so this one stopped where that began
}

func (b *bbr) checkStartupDone() {
	b.checkStartupHighLoss()
	if b.state == startup && b.full.reached {
		b.state, b.probe.sinceRound = drain, b.rounds.count
	}
}

func (b *bbr) checkDrainDone() {
	const longest = 3 // rounds
	drained := b.f.InFlight <= b.quantized(b.bdp(b.bw(), 1)) || b.rounds.count > b.probe.sinceRound+longest
	if b.state == drain && drained {
		b.startDown()
	}
}

// startDown picks the time of the next probe at random, so that flows do not probe together.
func (b *bbr) startDown() {
	b.loss.resetSignals()
	random := b.random.Uint64()
	b.probe.sinceRound = b.rounds.count - int(random&1)
	b.probe.at = b.f.Now + 2*time.Second + time.Duration(random>>1%uint64(time.Second))
	b.probe.stopping = true
	b.rounds.start(b.f)
	b.state = probeDown
}

func (b *bbr) startRefill() {
	b.loss.resetShortTerm()
	p := &b.probe
	p.upRounds, p.upAcked = 0, 0
	p.wasPrecautionary, p.stopping = false, false
	b.rounds.start(b.f)
	b.state = probeRefill
}

func (b *bbr) startUp() {
	b.probe.sampling = true
	b.rounds.start(b.f)
	b.full.reset(b.f.DeliveryRate)
	b.state = probeUp
	b.raiseSlope()
}

func (b *bbr) updateProbeBWCyclePhase() {
	if !b.full.reached {
		return
	}
	if b.endProbeFeedback() {
		b.startRefill()
		return
	}
	b.raiseLongTermBound()
	resting := b.state == probeDown || b.state == probeCruise
	switch {
	case resting && b.isTimeToProbe():
		b.startRefill()
	case b.state == probeDown && b.isTimeToCruise():
		b.state = probeCruise
	case b.state == probeRefill && b.rounds.started:
		b.startUp()
	case b.state == probeUp && b.isTimeToGoDown():
		b.probe.wasTooHigh = false
		b.startDown()
	}
}

// endProbeFeedback closes a cycle, a round after its probe. It reports whether that
// was a precautionary one that went well, so that a full one should follow at once.
func (b *bbr) endProbeFeedback() bool {
	p := &b.probe
	if !p.stopping || !b.rounds.started {
		return false
	}
	p.sampling, p.stopping = false, false
	if !b.state.inProbeBW() {
		return false
	}
	if !b.f.ApplicationLimited {
		b.bandwidth.advance()
	}
	return p.wasPrecautionary && !p.wasTooHigh
}

// isTimeToProbe waits no longer than Reno would take to grow by as much.
func (b *bbr) isTimeToProbe() bool {
	const mostRounds = 63
	renoRounds := min(b.targetInFlight()/b.f.MSS, mostRounds)
	return b.f.Now > b.probe.at || b.rounds.count-b.probe.sinceRound >= renoRounds
}

func (b *bbr) targetInFlight() int { return min(b.bdp(b.bw(), 1), b.window) }

func (b *bbr) isTimeToCruise() bool {
	return b.f.InFlight <= min(b.inFlightWithHeadroom(), b.quantized(b.bdp(b.bandwidth.max(), 1)))
}

func (b *bbr) isTimeToGoDown() bool {
	if b.probe.wasTooHigh && b.f.InFlight >= b.loss.inFlightLongTerm {
		b.probe.wasPrecautionary = true
		return true
	}
	if b.heldByLongTermBound() {
		b.full.reset(b.f.DeliveryRate) // so a plateau says nothing of the path
	}
	return b.full.now
}

func (b *bbr) heldByLongTermBound() bool {
	return b.f.WindowLimited && b.window >= b.loss.inFlightLongTerm
}

// raiseLongTermBound is the second half of AdaptLongTermModel.
func (b *bbr) raiseLongTermBound() {
	p, bound := &b.probe, &b.loss.inFlightLongTerm
	if *bound == unbounded || b.isInFlightTooHigh() {
		return
	}
	*bound = max(*bound, b.f.PriorInFlight)
	if b.state != probeUp || !b.heldByLongTermBound() {
		return
	}
	p.upAcked += b.f.Bytes
	*bound += p.upAcked / p.ackedPerSegment * b.f.MSS
	p.upAcked %= p.ackedPerSegment
	if b.rounds.started {
		b.raiseSlope()
	}
}

func (b *bbr) raiseSlope() {
	p := &b.probe
	p.ackedPerSegment = max(b.window>>p.upRounds, b.f.MSS)
	p.upRounds = min(p.upRounds+1, 30)
}

func (b *bbr) checkProbeRTT() {
	if b.state != probeRTT && b.delay.expired && !b.idleRestart {
		b.saveWindow()
		b.state, b.delay.probeDoneAt = probeRTT, 0
		b.probe.stopping = true
		b.rounds.start(b.f)
	}
	if b.state == probeRTT {
		b.handleProbeRTT()
	}
	b.idleRestart = false
}

func (b *bbr) probeRTTWindow() int { return max(b.bdp(b.bw(), probeRTT.windowGain()), b.minPipe()) }

// handleProbeRTT keeps the pipe half empty for 200 ms, and for at least a round.
func (b *bbr) handleProbeRTT() {
	const duration = 200 * time.Millisecond
	d, f := &b.delay, &b.f
	d.discountUntil = f.Delivered + int64(f.InFlight) + 1
	switch {
	case d.probeDoneAt != 0:
		d.probeRoundDone = d.probeRoundDone || b.rounds.started
		if d.probeRoundDone {
			b.checkProbeRTTDone()
		}
	case f.InFlight <= b.probeRTTWindow():
		d.probeDoneAt, d.probeRoundDone = f.Now+duration, false
		b.rounds.start(b.f)
	}
}

func (b *bbr) checkProbeRTTDone() {
	d := &b.delay
	if d.probeDoneAt == 0 || b.f.Now <= d.probeDoneAt {
		return
	}
	d.recentMinAt = b.f.Now
	b.restoreWindow()
	b.loss.resetShortTerm()
	if b.full.reached {
		b.startDown()
		b.state = probeCruise
	} else {
		b.state = startup
	}
}
