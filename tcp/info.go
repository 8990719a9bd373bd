package tcp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/socket"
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
	// PacingRate is in bytes a second, or zero if there is no limit.
	PacingRate int64 `json:"pacing_rate,omitzero"`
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
	s := c.tcb.Status()
	cwnd, _ := c.tcb.Window()
	return Info{
		Local: socket.UnmapPort(c.pair.Local), Remote: socket.UnmapPort(c.pair.Remote), State: State(c.tcb.State()),
		RTT: s.SRTT, MinRTT: s.MinRTT, RTO: s.RTO,
		MSS: s.MSS, CongestionWindow: cwnd, PacingRate: c.tcb.PacingRate(),
		SendWindow: s.SendWindow, ReceiveWindow: s.ReceiveWindow,
		Unacknowledged: c.tcb.Unacknowledged(), Unread: c.tcb.Unread(), Retransmits: s.Retransmits,
		Urgent: s.Urgent, Trouble: s.Trouble,
		SACK: s.SACK, Timestamps: s.Timestamps, ECN: s.ECN,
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
