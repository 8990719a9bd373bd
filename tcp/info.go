package tcp

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// Info is a connection's figures at one moment. Sizes are in bytes.
type Info struct {
	Local  netip.AddrPort `json:"local"`
	Remote netip.AddrPort `json:"remote"`
	State  State          `json:"state"`

	// RTT is the smoothed round-trip time, and RTO the retransmission time-out.
	RTT    time.Duration `json:"rtt_ns"`
	MinRTT time.Duration `json:"min_rtt_ns"`
	RTO    time.Duration `json:"rto_ns"`

	MSS              int `json:"mss"`
	CongestionWindow int `json:"congestion_window"`
	// SendWindow is what the peer offers, and ReceiveWindow what we do.
	SendWindow    int `json:"send_window"`
	ReceiveWindow int `json:"receive_window"`
	// Unacknowledged is in the send buffer, and Unread in the receive buffer.
	Unacknowledged int `json:"unacknowledged"`
	Unread         int `json:"unread"`
	// Urgent is how much must still be read to pass what the peer marked as urgent.
	Urgent int `json:"urgent,omitzero"`
	// Trouble is the last ICMPv6 or routing error, until there is progress again.
	Trouble error `json:"-"`
	// Retransmits counts the segments that were sent again.
	Retransmits uint64 `json:"retransmits"`

	// The extensions that both ends agreed on.
	SACK       bool `json:"sack"`
	Timestamps bool `json:"timestamps"`
	ECN        bool `json:"ecn"`
}

// Info returns the connection's figures. It works after Close too.
func (c *Conn) Info() Info {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := &c.m
	return Info{
		Local: c.pair.Local, Remote: c.pair.Remote, State: m.state,
		RTT: m.rtt.smoothed, MinRTT: m.rtt.least, RTO: m.rtt.rto(),
		MSS: max(m.mss(), 0), CongestionWindow: m.cc.window,
		SendWindow: m.snd.window, ReceiveWindow: int(max(m.rcv.edge-m.rcv.nxt, 0)),
		Unacknowledged: m.queued(), Unread: m.rcv.buffer.len(), Retransmits: m.recovery.retransmits,
		Urgent: int(max(m.rcv.urgentEnd-m.rcv.buffer.start, 0)), Trouble: m.softErr,
		SACK: m.sack, Timestamps: m.ts.on, ECN: m.ecn,
	}
}

// Connections returns the figures of every connection, in order of address.
func (t *Protocol) Connections() []Info {
	var all []Info
	for _, c := range t.conns.Values() {
		all = append(all, c.Info())
	}
	slices.SortFunc(all, func(a, b Info) int {
		if a.Local != b.Local {
			return a.Local.Compare(b.Local)
		}
		return a.Remote.Compare(b.Remote)
	})
	return all
}

// Event reports a connection's change of state or, if From and To are the same,
// another decision. One with no Why is a sample of the congestion window.
type Event struct {
	Local  netip.AddrPort `json:"local"`
	Remote netip.AddrPort `json:"remote"`
	From   State          `json:"from"`
	To     State          `json:"to"`
	Why    string         `json:"why"`
	// Window and Threshold are the congestion window, and where slow start ends.
	Window    int `json:"congestion_window"`
	Threshold int `json:"slow_start_threshold"`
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
