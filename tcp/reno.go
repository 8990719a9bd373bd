package tcp

// NewReno returns the classic congestion control: one more segment each round
// trip, and half the window after a loss (RFC 5681 §3.1).
func NewReno() CongestionControl { return &reno{} }

type reno struct {
	acked int // since the window last grew
}

func (r *reno) Grow(s CongestionState, acked int) int {
	if r.acked += acked; r.acked < s.Window {
		return s.Window
	}
	r.acked -= s.Window
	return s.Window + s.MSS
}

func (r *reno) Shrink(s CongestionState, _ bool) int {
	r.acked = 0
	return s.Window / 2
}
