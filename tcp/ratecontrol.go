package tcp

import (
	"time"

	"github.com/sixstack/sixstack/tcp/internal/tcb"
)

// RateControl is a [CongestionControl] that sets the window and the pacing rate
// itself, from a model of the path, as [NewBBR] does. The connection still finds and
// repairs losses, but leaves slow start and every reaction to the algorithm. It
// calls Update, and neither Grow nor Shrink.
type RateControl interface {
	CongestionControl
	// Update returns the congestion window in bytes, and the pacing rate in bytes
	// a second or zero for no limit. It must ignore events that it does not know.
	Update(event RateEvent, f Feedback) (window int, rate int64)
}

// RateEvent says why a [RateControl] is asked.
type RateEvent uint8

const (
	// RateStart comes first, with the window to go on from.
	RateStart = RateEvent(tcb.Started)
	// RateResume comes before data is sent after the program has let the pipe run empty.
	RateResume = RateEvent(tcb.Resumed)
	// RateAck reports data that has arrived, after the losses that the same ACK shows.
	RateAck = RateEvent(tcb.Acknowledged)
	// RateLoss reports data that is given up as lost.
	RateLoss = RateEvent(tcb.Lost)
	// RateMark reports a router's congestion mark, at most once a round trip.
	RateMark = RateEvent(tcb.Marked)
	// RateRecovery begins the repair of losses by fast retransmit.
	RateRecovery = RateEvent(tcb.FastRecovery)
	// RateTimeout begins it after a retransmission timeout.
	RateTimeout = RateEvent(tcb.TimedOut)
	// RateRecovered ends it.
	RateRecovered = RateEvent(tcb.Recovered)
	// RateUndo says that nothing was lost after all.
	RateUndo = RateEvent(tcb.Undone)
)

// Feedback is what a [RateControl] gets to see. Sizes are in bytes.
type Feedback struct {
	// Now is the time since some fixed moment.
	Now, SmoothedRTT time.Duration
	// Window is the congestion window, and InFlight what is thought to be in the network.
	Window, MSS, InFlight int
	// Delivered and Lost count over the connection's life.
	Delivered, Lost int64
	// WindowLimited says that the window has held data back in the last round trip,
	// and SACK that the peer reports what it has beyond a gap.
	WindowLimited, SACK bool
	// Seed is unpredictable, and stays the same for a connection.
	Seed uint64

	// The rest describes the data of a RateAck or a RateLoss.

	// Bytes is how much has newly arrived or been lost.
	Bytes int
	// RTT is its round-trip time, or negative if that is not known.
	RTT time.Duration
	// DeliveryRate is how many bytes a second arrived during its trip, or zero if
	// that is not known.
	DeliveryRate int64
	// These are Delivered, Lost and InFlight as they were when the last of it was sent.
	PriorDelivered, PriorLost int64
	PriorInFlight             int
	// ApplicationLimited says that the program did not keep the pipe full then.
	ApplicationLimited bool
}

// rateAdapter gives a RateControl the machine's types.
type rateAdapter struct {
	adapter
	control RateControl
}

func (a rateAdapter) Update(event tcb.Event, f tcb.Feedback) (window int, rate int64) {
	return a.control.Update(RateEvent(event), Feedback(f))
}
