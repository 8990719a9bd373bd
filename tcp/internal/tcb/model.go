package tcb

import "time"

// Model is an [Algorithm] that sets the window and the pacing rate itself, from a
// model of the path. Package tcp describes it, as RateControl.
type Model interface {
	Update(event Event, f Feedback) (window int, rate int64)
}

// Event says why a [Model] is asked.
type Event uint8

// The events.
const (
	Started Event = iota
	Resumed
	Acknowledged
	Lost
	Marked
	FastRecovery
	TimedOut
	Recovered
	Undone
)

// Feedback is what a [Model] gets to see. Package tcp has its twin, and explains it.
type Feedback struct {
	Now, SmoothedRTT      time.Duration
	Window, MSS, InFlight int
	Delivered, Lost       int64
	WindowLimited, SACK   bool
	Seed                  uint64
	Bytes                 int
	RTT                   time.Duration
	DeliveryRate          int64
	PriorDelivered        int64
	PriorLost             int64
	PriorInFlight         int
	ApplicationLimited    bool
}

func (t *TCB) feedback(now Instant, bytes int, sent snapshot) Feedback {
	return Feedback{
		Now: now, SmoothedRTT: t.rtt.srtt, Window: t.cc.cwnd, MSS: t.MSS(), InFlight: t.pipe(),
		Delivered: t.delivery.delivered, Lost: t.delivery.lost,
		WindowLimited: t.snd.una <= t.cc.limitedUntil, SACK: t.handshake.sack, Seed: uint64(t.ts.offset),
		Bytes: bytes, RTT: -1,
		PriorDelivered: sent.delivered, PriorLost: sent.lost, PriorInFlight: int(sent.pipe), ApplicationLimited: sent.appLimited,
	}
}

// tell passes on an event that concerns no data in particular.
func (t *TCB) tell(now Instant, event Event) {
	if t.cc.model != nil {
		t.obey(t.cc.model.Update(event, t.feedback(now, 0, snapshot{})))
	}
}

func (t *TCB) tellLoss(now Instant, bytes int, sent snapshot) {
	t.delivery.noteLost(bytes)
	if t.cc.model != nil {
		t.obey(t.cc.model.Update(Lost, t.feedback(now, bytes, sent)))
	}
}

func (t *TCB) tellAck(now Instant, n *news, deliveryRate int64) {
	if n.delivered == 0 {
		return
	}
	f := t.feedback(now, n.delivered, n.newest.sent)
	f.DeliveryRate, f.WindowLimited = deliveryRate, t.windowWasFull(n)
	if n.timed {
		f.RTT = n.freshRTT
	}
	t.obey(t.cc.model.Update(Acknowledged, f))
}
