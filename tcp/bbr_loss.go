package tcp

// What BBR makes of loss. Too much of it during a probe shows how much the path can
// hold: a long-term bound. Loss between probes hints that the path has changed: a
// short-term bound, which the next probe forgets.

const (
	bbrLossThresh = 0.02
	bbrBeta       = 0.7
	bbrHeadroom   = 0.15
)

type bbrBounds struct {
	bwShortTerm                         int64
	inFlightShortTerm, inFlightLongTerm int
}

type bbrLoss struct {
	bbrBounds

	// Losses are judged by rounds of their own, which begin at the first.
	roundDelivered int64
	roundStarted   bool // with this ACK
	inRound        bool
	episodes       int  // ACKs in this round that have shown a loss
	unanswered     bool // a loss since the last ACK
	bwLatest       int64
	inFlightLatest int

	recovering bool
	undo       bbrBounds // from before the losses, in case there were none
	undoState  bbrState  // that they ended, or probeCruise for none
}

func (l *bbrLoss) init(f Feedback) {
	*l = bbrLoss{roundDelivered: f.Delivered, undoState: probeCruise}
	l.inFlightLongTerm = unbounded
	l.resetShortTerm()
}

func (l *bbrLoss) resetShortTerm() { l.bwShortTerm, l.inFlightShortTerm = unboundedRate, unbounded }

func (l *bbrLoss) resetSignals() { l.inRound, l.bwLatest, l.inFlightLatest = false, 0, 0 }

// inFlightWithHeadroom leaves room in the bottleneck for other flows to grow into.
func (b *bbr) inFlightWithHeadroom() int {
	bound := b.loss.inFlightLongTerm
	if bound == unbounded {
		return unbounded
	}
	return max(bound-max(int(bbrHeadroom*float64(bound)), b.f.MSS), b.minPipe())
}

func (b *bbr) deliveredInTrip() int { return int(b.f.Delivered - b.f.PriorDelivered) }

func (b *bbr) updateLatestDeliverySignals() {
	l := &b.loss
	l.bwLatest = max(l.bwLatest, b.f.DeliveryRate)
	l.inFlightLatest = max(l.inFlightLatest, b.deliveredInTrip())
	if l.unanswered {
		l.episodes++
		l.unanswered = false
	}
	l.roundStarted = b.f.PriorDelivered >= l.roundDelivered
	if l.roundStarted {
		l.roundDelivered = b.f.Delivered
	}
}

func (b *bbr) advanceLatestDeliverySignals() {
	if l := &b.loss; l.roundStarted {
		l.bwLatest, l.inFlightLatest, l.episodes = b.f.DeliveryRate, b.deliveredInTrip(), 0
	}
}

// updateCongestionSignals comes down, after a round with loss, to what that round delivered.
func (b *bbr) updateCongestionSignals() {
	l := &b.loss
	if !l.roundStarted {
		return
	}
	if l.inRound && !b.state.accelerating() && !b.lossLooksRandom() {
		l.bwShortTerm = max(l.bwLatest, int64(bbrBeta*float64(b.bw())))
		if l.inFlightShortTerm == unbounded {
			l.inFlightShortTerm = b.window
		}
		l.inFlightShortTerm = max(l.inFlightLatest, int(bbrBeta*float64(l.inFlightShortTerm)))
	}
	l.inRound = false
}

// lossLooksRandom departs from the draft, which comes down after any
// loss. A path that loses 1% at random loses something in every round, and the steps
// compound to nearly half of its bandwidth. So loss is let pass if a probe would
// tolerate as much, and no queue shows in the round-trip time.
func (b *bbr) lossLooksRandom() bool {
	return !b.queueing() && !b.isInFlightTooHigh()
}

// isInFlightTooHigh judges by the losses during the trip of the event's data.
func (b *bbr) isInFlightTooHigh() bool {
	lost := b.f.Lost - b.f.PriorLost
	if !b.f.SACK {
		return lost > 0 // the peer can show only one in each round
	}
	return float64(lost) > bbrLossThresh*float64(b.f.PriorInFlight)
}

func (b *bbr) checkStartupHighLoss() {
	const enoughEpisodes = 6 // fewer may be one burst
	l := &b.loss
	if b.state != startup || !l.roundStarted || !l.recovering {
		return
	}
	sustained := l.episodes >= enoughEpisodes || !b.f.SACK
	if sustained && b.isInFlightTooHigh() {
		l.undoState, b.full.reached = startup, true
		l.inFlightLongTerm = max(b.bdp(b.bw(), 1), l.inFlightLatest)
	}
}

func (b *bbr) handleLostPacket() {
	l := &b.loss
	if !l.inRound {
		l.roundDelivered = b.f.Delivered
	}
	if !l.recovering && !l.unanswered {
		l.undo, l.undoState = l.bbrBounds, probeCruise
	}
	l.inRound, l.unanswered = true, true
	if b.probe.sampling && b.isInFlightTooHigh() {
		b.handleInFlightTooHigh(b.inFlightAtLoss())
	}
}

// inFlightAtLoss finds where in a lost burst the losses crossed the threshold.
func (b *bbr) inFlightAtLoss() int {
	f := &b.f
	before, lostBefore := float64(f.PriorInFlight-f.Bytes), float64(f.Lost-f.PriorLost-int64(f.Bytes))
	return int(before + max(bbrLossThresh*before-lostBefore, 0)/(1-bbrLossThresh))
}

// handleInFlightTooHigh acts once for each probe.
func (b *bbr) handleInFlightTooHigh(inFlight int) {
	b.probe.wasTooHigh, b.probe.sampling = true, false
	if !b.f.ApplicationLimited {
		b.loss.inFlightLongTerm = max(inFlight, int(bbrBeta*float64(b.targetInFlight())))
	}
	if b.state == probeUp {
		b.loss.undoState = probeUp
		b.startDown()
	}
}

// handleMark treats a router's mark as congestion, which the draft demands and leaves
// open. A marked packet arrives, so the delivery rate cannot show how far to retreat.
func (b *bbr) handleMark() {
	b.full.reached = true
	if b.state == probeUp || b.state == probeRefill {
		b.startDown()
	}
	b.loss.inFlightShortTerm = max(int(bbrBeta*float64(min(b.window, b.f.InFlight))), b.minPipe())
	b.window = min(b.window, b.loss.inFlightShortTerm)
}

func (b *bbr) enterRecovery() {
	b.saveWindow()
	b.loss.recovering = true
}

func (b *bbr) exitRecovery() {
	b.restoreWindow()
	b.loss.recovering = false
}

// handleSpuriousLoss restores the bounds, and takes up a search that was cut short.
func (b *bbr) handleSpuriousLoss() {
	l := &b.loss
	b.exitRecovery()
	l.inRound = false
	b.full.reset(0)
	l.bwShortTerm = max(l.bwShortTerm, l.undo.bwShortTerm)
	l.inFlightShortTerm = max(l.inFlightShortTerm, l.undo.inFlightShortTerm)
	l.inFlightLongTerm = max(l.inFlightLongTerm, l.undo.inFlightLongTerm)
	if l.undoState == startup {
		b.full.reached = false
	}
	switch {
	case b.state == probeRTT || b.state == l.undoState:
	case l.undoState == startup:
		b.state = startup
	case l.undoState == probeUp:
		b.startRefill()
	}
	l.undoState = probeCruise
}
