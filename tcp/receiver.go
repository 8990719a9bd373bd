package tcp

import (
	"cmp"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
)

const (
	ackDelay = 40 * time.Millisecond
	// A sender with a small window needs every ACK: at the start, and after a
	// loss until the window has grown again.
	quickAcks          = 16
	quickAcksAfterLoss = 256

	initialReceiveSpace = 128 << 10
	minBuffer           = 4 << 10
	maxWindowField      = 65535
)

// receiver is the receiving half of a connection:
//
//	read | buffer: unread | window: invited, with gaps if any came early |
//	                     nxt                                           edge
type receiver struct {
	buffer buffer
	gaps   reassembly
	nxt    seq
	edge   seq // the furthest that we have invited; it never moves back
	acked  seq // in our last ACK
	shift  uint8

	urgentEnd  seq
	finAt      seq  // where the peer's FIN is, once we have seen it
	ended      bool // and have everything before it
	discarding bool

	// space is how much unread data we are willing to hold.
	space       int
	fixed       bool // by the user
	measureFrom instant
	measured    int // bytes read since then

	ackDue    bool
	ackAt     instant // of a delayed ACK
	quick     int     // full segments still to be acknowledged one by one
	oneWay    bool    // waiting for an answer to carry the ACK has not paid
	largest   int     // segment seen, as a guess at the peer's MSS
	duplicate span    // to report as D-SACK
	congested bool    // to report as ECE
}

func (r *receiver) start(at seq, sh *shared) {
	r.buffer, r.gaps.budget = newBuffer(at, &sh.budget), &sh.budget
	r.nxt, r.edge, r.acked = at, at, at
	r.space, r.quick = min(initialReceiveSpace, sh.MaxReceiveBuffer), quickAcks
}

// receiveData takes the data and FIN of an acceptable segment.
func (m *machine) receiveData(now instant, s *segment, at seq) error {
	r := &m.rcv
	if m.orphan && at+seq(len(s.data)) > r.nxt && len(s.data) > 0 && !r.discarding {
		m.abort(syscall.ECONNABORTED, "data came after the program closed (RFC 9293 §3.6.1)")
		return drop.TCPUnexpected
	}
	m.noteCongestion(s)
	at, fin := r.trim(s, at)
	if fin && r.finAt == 0 {
		r.finAt = at + seq(len(s.data))
	}
	switch {
	case len(s.data) == 0:
		r.ackDue = true
		if !fin {
			return drop.TCPOutOfWindow
		}
	case m.shared.budget.spent() && (at > r.nxt || r.buffer.len() > 0):
		r.ackDue = true
		return drop.TCPMemory
	case at > r.nxt || r.gaps.any():
		// The sender learns of a loss, and of its repair, at once (RFC 5681 §4.2).
		r.ackDue, r.quick = true, quickAcksAfterLoss
		return m.receiveAroundGap(s, at)
	default:
		r.buffer.take(s, s.data)
		r.advance()
		m.scheduleAck(now, len(s.data))
	}
	return nil
}

// trim cuts off what we have and what we did not invite.
func (r *receiver) trim(s *segment, at seq) (start seq, fin bool) {
	if at < r.nxt {
		r.duplicate, r.ackDue = span{at, r.nxt}, true
		s.data, at = s.data[r.nxt-at:], r.nxt
	}
	limit := min(r.edge, cmp.Or(r.finAt, r.edge))
	if room := int(max(limit-at, 0)); len(s.data) > room {
		s.data, r.ackDue = s.data[:room], true
		return at, false
	}
	// A FIN in front of data that we hold is not the peer's.
	return at, s.flags.has(flagFIN) && at+seq(len(s.data)) >= r.gaps.end()
}

func (m *machine) receiveAroundGap(s *segment, at seq) error {
	r := &m.rcv
	duplicate, err := r.gaps.insert(s, at, at == r.nxt)
	if duplicate.len() > 0 {
		r.duplicate = duplicate
	}
	r.gaps.moveTo(&r.buffer)
	r.advance()
	return err
}

func (r *receiver) advance() {
	r.nxt = r.buffer.end
	if r.discarding {
		r.buffer.clear()
	}
}

// noteCongestion repeats a router's mark until the sender says that it has
// slowed down (RFC 3168 §6.1.3).
func (m *machine) noteCongestion(s *segment) {
	r := &m.rcv
	if s.flags.has(flagCWR) {
		r.congested, r.ackDue = false, true
	}
	if m.ecn && s.marked && !r.congested {
		r.congested, r.ackDue = true, true
	}
}

// scheduleAck acknowledges every second full segment, and otherwise waits a
// little for data to ride on (RFC 9293 §3.8.6.3).
func (m *machine) scheduleAck(now instant, length int) {
	const smallestFull = 536
	r := &m.rcv
	r.largest = min(max(r.largest, length, smallestFull), m.mss())
	switch {
	case r.quick > 0 && length >= r.largest:
		r.quick--
		r.ackDue = true
	case int(r.nxt-r.acked) > r.largest, r.oneWay:
		r.ackDue = true
	case r.ackAt == 0:
		r.ackAt = now + ackDelay
	}
}

// nextEdge returns how far we can invite the peer now. The edge moves only by a
// useful amount, or the peer would send dribbles (RFC 9293 §3.8.6.2.2).
func (m *machine) nextEdge() seq {
	r := &m.rcv
	space := r.space
	if m.shared.budget.tight() {
		space = min(space, 4*m.mss())
	}
	edge := min(r.buffer.start+seq(space), r.nxt+maxWindowField<<r.shift)
	if int(edge-r.edge) < min(space/2, m.mss()) {
		return r.edge
	}
	return edge
}

// advertise returns the window field. Scaling rounds it down; what was invited
// before is still accepted (RFC 7323 §2.4).
func (m *machine) advertise() uint16 {
	r := &m.rcv
	r.edge = m.nextEdge()
	return uint16(max(r.edge-r.nxt, 0) >> r.shift)
}

// consumed acts on the user having read n bytes. A window that has at least
// doubled is worth a segment of its own.
func (m *machine) consumed(now instant, n int) {
	r := &m.rcv
	if !m.state.receiving() {
		return
	}
	if r.quick > 0 { // no steady flow, so it may stay idle now
		r.buffer.chunks.Shrink()
	}
	m.tuneReceiveSpace(now, n)
	if edge := m.nextEdge(); edge > r.edge && edge-r.nxt >= 2*(r.edge-r.nxt) {
		r.ackDue = true
	}
}

// tuneReceiveSpace keeps the window ahead of the sender. In one round trip the
// sender can double what the user read in the last, and as much again may wait
// behind a loss. A connection that has gone quiet starts small again.
func (m *machine) tuneReceiveSpace(now instant, read int) {
	const quiet = time.Second
	r := &m.rcv
	r.measured += read
	period, elapsed := max(m.rtt.orDefault(), time.Millisecond), now-r.measureFrom
	if r.fixed || elapsed < period {
		return
	}
	want := 4 * int64(r.measured) * int64(period/time.Microsecond) / int64(max(elapsed/2, period)/time.Microsecond)
	want = min(max(want, initialReceiveSpace), int64(m.shared.MaxReceiveBuffer))
	if int(want) > r.space || elapsed > quiet+4*period {
		r.space = int(want)
	}
	r.measureFrom, r.measured = now, 0
}
