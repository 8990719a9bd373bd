package tcp

import classic "github.com/sixstack/sixstack/tcp/internal/reno"

// NewReno returns the classic congestion control: one more segment each round
// trip, and half the window after a loss (RFC 5681 §3.1).
func NewReno() CongestionControl { return &reno{} }

type reno struct{ state classic.State }

func (r *reno) Grow(s CongestionState, acked int) int {
	return r.state.Window(classic.Event{Acked: acked, Cwnd: s.Window, SMSS: s.MSS})
}

func (r *reno) Shrink(s CongestionState, _ bool) int {
	return r.state.Window(classic.Event{Loss: true, Cwnd: s.Window, SMSS: s.MSS})
}
