// Package reno is the classic congestion control: one more segment each round trip, and
// half the window after a loss (RFC 5681 §3.1).
//
// The connection does the rest for every algorithm: slow start, finding losses, and
// falling to one segment after a time-out.
package reno

// State is what one connection's algorithm remembers. It starts as the zero value.
type State struct {
	acked int // bytes, since the window last changed
}

// Event is a loss, or else an ACK of new data in congestion avoidance. Sizes are in bytes.
type Event struct {
	Loss bool
	// Acked is what the ACK acknowledges for the first time.
	Acked int
	// Cwnd is the congestion window. It also stands for FlightSize.
	Cwnd int
	SMSS int
}

// Window returns the new cwnd after an ACK, and the new ssthresh after a loss. That is
// also the cwnd with which congestion avoidance goes on.
func (s *State) Window(e Event) int {
	if e.Loss {
		s.acked = 0
		return max(e.Cwnd/2, 2*e.SMSS) // equation (4)
	}
	if s.acked += e.Acked; s.acked < e.Cwnd {
		return e.Cwnd
	}
	s.acked -= e.Cwnd
	return e.Cwnd + e.SMSS
}
