package tcb

import (
	"syscall"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tcp/internal/buffer"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// receiver is the receiving half of a connection (RFC 9293 §3.3.1):
//
//	read | buffer: unread | the window, with gaps if data came early |
//	                     nxt                                    window.edge
type receiver struct {
	buffer buffer.Receive
	nxt    seq
	up     seq // where urgent data ends

	finAt      seq  // where the peer's FIN is, once we have seen it
	finished   bool // and have everything before it
	discarding bool
}

func (r *receiver) init(nxt seq, budget *buffer.Budget) {
	*r = receiver{buffer: buffer.NewReceive(nxt, budget), nxt: nxt}
}

func (r *receiver) discard() {
	r.discarding = true
	r.buffer.DiscardUnread()
}

// Unread returns how much Receive can take.
func (t *TCB) Unread() int { return t.rcv.buffer.Len() }

// AtEOF reports whether nothing will follow what is unread.
func (t *TCB) AtEOF() bool { return t.rcv.finished || t.rcv.discarding }

// Gaps returns how many stretches are missing before data that came early.
func (t *TCB) Gaps() int { return t.rcv.buffer.Gaps() }

// processText is the sixth to eighth steps of RFC 9293 §3.10.7.4: the urgent
// pointer, the data and FIN.
func (t *TCB) processText(now Instant, s *wire.Segment, at seq) error {
	r := &t.rcv
	if s.Flags.Has(wire.URG) { // it stays in line with the rest (RFC 9293 §3.8.5)
		r.up = max(r.up, at+seq(s.Urgent))
	}
	if !t.state.Receiving() || s.Len() == 0 {
		return nil
	}
	bringsData := len(s.Data) > 0 && at+seq(len(s.Data)) > r.nxt
	nobodyReads := t.user == lingering || t.user == gone
	if bringsData && nobodyReads {
		t.Abort(now, syscall.ECONNABORTED, "data came after the program closed (RFC 9293 §3.6.1)")
		return drop.TCPUnexpected
	}
	t.noteMark(s)
	err := t.store(now, s, at)
	if r.nxt == r.finAt {
		r.nxt++
		r.finished = true
		r.buffer.DiscardEarly()
		t.scheduleAckOfFIN(now)
		t.finArrived(now)
	}
	return err
}

func (t *TCB) store(now Instant, s *wire.Segment, at seq) error {
	r := &t.rcv
	at, fin := t.trim(s, at)
	if fin && r.finAt == 0 {
		r.finAt = at + seq(len(s.Data))
	}
	// The next segment always finds room in an empty buffer, so that there is progress.
	essential := at == r.nxt && r.buffer.Len() == 0
	switch {
	case len(s.Data) == 0 && fin:
		if at > r.nxt {
			t.acks.sendNow() // it shows a gap
		}
		return nil
	case len(s.Data) == 0:
		t.acks.sendNow()
		return drop.TCPOutOfWindow
	case !essential && r.buffer.Overdrawn():
		t.retractWindow()
		t.acks.sendNow()
		return drop.TCPMemory
	}

	aroundGap := at > r.nxt || r.buffer.Gaps() > 0
	duplicate, err := r.buffer.Insert(s, at)
	r.nxt = r.buffer.Unread().End
	if r.discarding {
		r.buffer.DiscardUnread()
	}
	if aroundGap {
		t.acks.reportGap(duplicate)
	} else {
		t.scheduleAck(now, len(s.Data))
		t.measureAsReceiver(now, s)
	}
	return err
}

// trim cuts off what we have and what we did not invite.
func (t *TCB) trim(s *wire.Segment, at seq) (start seq, fin bool) {
	r := &t.rcv
	if at < r.nxt {
		t.acks.reportDuplicate(span{Start: at, End: r.nxt})
		s.Data, at = s.Data[r.nxt-at:], r.nxt
	}
	limit := t.window.edge
	if r.finAt != 0 {
		limit = min(limit, r.finAt)
	}
	if room := int(max(limit-at, 0)); len(s.Data) > room {
		s.Data = s.Data[:room]
		t.acks.sendNow()
		return at, false
	}
	// A FIN in front of data that we hold is not the peer's.
	return at, s.Flags.Has(wire.FIN) && at+seq(len(s.Data)) >= r.buffer.End()
}

// consumed acts on the user having read n bytes.
func (t *TCB) consumed(now Instant, n int) {
	if !t.state.Receiving() {
		return
	}
	if !t.acks.steady() { // it may stay idle now
		t.rcv.buffer.Shrink()
	}
	t.tune(now, n)
	if t.windowHasDoubled() {
		t.acks.sendNow()
	}
}
