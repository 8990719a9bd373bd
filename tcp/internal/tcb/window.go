package tcb

import (
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// receiveWindow is what we invite the peer to send (RFC 9293 §3.8.6.2.2).
type receiveWindow struct {
	edge seq // RCV.NXT+RCV.WND: how far we have invited
	// seen is the edge as the peer last heard it. Scaling rounds the window down,
	// and what was invited before is still accepted (RFC 7323 §2.4).
	seen seq
	// retracted is the furthest edge that we have taken back.
	retracted seq
	shift     uint8
}

func (w *receiveWindow) init(nxt seq, shift uint8) {
	*w = receiveWindow{edge: nxt, seen: nxt, shift: shift}
}

// furthest is how far the peer may have sent. It numbers its ACKs from there, and
// those count even if the window is shut (RFC 9293 §3.10.7.4).
func (w *receiveWindow) furthest() seq { return max(w.edge, w.retracted) }

// nextEdge returns how far we can invite the peer now. The edge moves only by a
// useful amount, or the peer would send dribbles.
func (t *TCB) nextEdge() seq {
	r, w, mss := &t.rcv, &t.window, t.MSS()
	edge := w.edge
	if r.buffer.Len() == 0 {
		// No Read will come to open it further, so it must not round down to zero.
		edge = max(edge, r.nxt+1<<w.shift)
	} else if r.buffer.Overdrawn() {
		return edge
	}
	space := min(t.tuning.space, max(t.shared.Budget.Share(), 4*mss))
	furthest := min(r.buffer.Unread().Start+seq(space), r.nxt+wire.MaxWindow<<w.shift)
	if int(furthest-w.edge) < min(space/2, mss) {
		return edge
	}
	return max(edge, furthest)
}

// windowField returns the header's field for an edge.
func (t *TCB) windowField(edge seq) uint16 { return uint16(max(edge-t.rcv.nxt, 0) >> t.window.shift) }

func (t *TCB) advertise(now Instant) uint16 {
	w := &t.window
	before := w.edge
	w.edge = t.nextEdge()
	if w.edge > before {
		t.tuning.invited(now, before)
	}
	field := t.windowField(w.edge)
	w.seen = t.rcv.nxt + seq(field)<<w.shift
	return field
}

// advertiseInSYN is never scaled (RFC 7323 §2.2).
func (t *TCB) advertiseInSYN() uint16 {
	field := min(wire.MaxWindow, t.shared.MaxReceiveBuffer)
	t.window.edge = t.rcv.nxt + seq(field)
	t.window.seen = t.window.edge
	return uint16(field)
}

// windowHasDoubled reports whether a window update is worth a segment of its own.
func (t *TCB) windowHasDoubled() bool {
	known := max(t.window.seen-t.rcv.nxt, 0)
	next := seq(t.windowField(t.nextEdge())) << t.window.shift
	return next > known && next >= 2*known
}

// retractWindow shuts a window that memory cannot honour while the user is not
// reading. RFC 9293 §3.8.6 discourages that, but a peer that probes a shut window
// waits for ever, and one that retransmits into an open window gives up.
func (t *TCB) retractWindow() {
	if t.rcv.buffer.Len() > 0 {
		t.window.edge, t.window.retracted = t.rcv.nxt, t.window.furthest()
	}
}
