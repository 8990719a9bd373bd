package tcp

import (
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
)

// Event reports a connection's change of state or, if From and To are the same,
// another decision. One with no Why is a sample of the congestion window
// and the pacing rate.
type Event struct {
	Local  netip.AddrPort `json:"local"`
	Remote netip.AddrPort `json:"remote"`
	From   State          `json:"from"`
	To     State          `json:"to"`
	Why    string         `json:"why"`
	// Window and Threshold are the congestion window, and where slow start ends.
	Window    int `json:"congestion_window"`
	Threshold int `json:"slow_start_threshold"`
	// PacingRate is in bytes a second, or zero if there is no limit.
	PacingRate int64 `json:"pacing_rate,omitzero"`
}

// Kind returns "tcp".
func (Event) Kind() string { return "tcp" }

func (e Event) String() string {
	if e.Why == "" {
		e.Why = fmt.Sprintf("the congestion window is %d bytes", e.Window)
	}
	if e.From == e.To {
		return fmt.Sprintf("TCP %v to %v: %s", e.Local, e.Remote, e.Why)
	}
	return fmt.Sprintf("TCP %v to %v is %v: %s", e.Local, e.Remote, e.To, e.Why)
}

// tracer completes the machine's reports, and leaves out samples that say nothing new.
func (c *Conn) tracer() func(from, to tcb.State, why string) {
	var last Event
	return func(from, to tcb.State, why string) {
		local, remote := socket.UnmapPort(c.pair.Local), socket.UnmapPort(c.pair.Remote)
		cwnd, ssthresh := c.tcb.Window()
		e := Event{local, remote, State(from), State(to), why, cwnd, ssthresh, c.tcb.PacingRate()}
		rateMoved := 32*max(e.PacingRate-last.PacingRate, last.PacingRate-e.PacingRate) > last.PacingRate
		if why != "" || e.Window != last.Window || e.Threshold != last.Threshold || rateMoved {
			last = e
			c.tcp.trace(e)
		}
	}
}
