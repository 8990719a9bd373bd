package tcp

import (
	"time"

	"github.com/sixstack/sixstack/tcp/internal/tcb"
)

// CongestionControl decides how much one connection may have in flight. The
// connection itself does slow start, pacing and loss recovery; what is left is how
// fast to grow once the network's limit is near, and how far to retreat from it.
// The example is a whole implementation in two methods. One that needs to decide
// more is a [RateControl].
type CongestionControl interface {
	// Grow returns the new window, in bytes, after acked more bytes have
	// arrived in congestion avoidance. It is called only while the window is
	// what limits the sender.
	Grow(s CongestionState, acked int) int
	// Shrink returns the window to go on with after a loss or a router's mark.
	// It is called once for each round trip with congestion. After a time-out
	// the connection climbs back to that window from one segment.
	Shrink(s CongestionState, timeout bool) int
}

// CongestionState is what a [CongestionControl] gets to see.
type CongestionState struct {
	// Window is the congestion window, and MSS a full segment, in bytes.
	Window, MSS int
	// RTT is the smoothed round-trip time.
	RTT time.Duration
	// Now is the time since some fixed moment.
	Now time.Duration
}

// adapter gives a CongestionControl the machine's types.
type adapter struct{ control CongestionControl }

func adapt(control CongestionControl) tcb.Algorithm {
	if rate, ok := control.(RateControl); ok {
		return rateAdapter{adapter{control}, rate}
	}
	return adapter{control}
}

func (a adapter) Grow(s tcb.CongestionState, acked int) int {
	return a.control.Grow(CongestionState(s), acked)
}

func (a adapter) Shrink(s tcb.CongestionState, timeout bool) int {
	return a.control.Shrink(CongestionState(s), timeout)
}
