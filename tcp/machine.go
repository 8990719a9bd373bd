package tcp

import (
	"net"
	"syscall"
	"time"
)

// instant is a moment, as the time since the stack began. Zero means never.
type instant = time.Duration

// machine is one connection's protocol, with no I/O, clock or lock. Three things
// drive it: receive (input.go), advance (timer.go) and the user's calls below.
// After each, next (output.go) gives the segments to send, and deadline says
// when advance is due.
type machine struct {
	shared *shared
	state  State
	err    error // why it closed, unless that was orderly
	// softErr is the last hint of trouble, to explain a time-out with.
	softErr error

	// What the handshake agreed on.
	passive, opened    bool
	scaling, sack, ecn bool
	ts                 timestamps

	snd      sender
	rcv      receiver
	rtt      rttEstimator
	cc       congestion
	recovery recovery
	rack     rack
	timers   connTimers

	synDue      bool
	reset       *outgoing // to be sent next
	challengeAt instant   // no challenge ACK before this
	orphan      bool      // the user has closed it and is gone

	trace func(Event) // nil unless somebody watches
}

// shared is what the machines of one stack have in common.
type shared struct {
	Config
	budget budget
	shift  uint8 // our window scale
}

// init prepares a closed machine. iss and tsOffset must be unpredictable.
func (m *machine) init(sh *shared, iss, tsOffset uint32, pathMTU int) {
	m.shared, m.ts.offset = sh, tsOffset
	first := firstSeq(iss)
	m.snd = sender{una: first, nxt: first, buffer: newBuffer(first+1, &sh.budget), pathMTU: pathMTU}
	m.timers.keepAlive = sh.KeepAlive
	m.timers.userTimeout = sh.UserTimeout
}

func (m *machine) enter(state State, why string) {
	if m.trace != nil {
		m.trace(Event{From: m.state, To: state, Why: why})
	}
	m.state = state
}

// note reports a decision that is not a change of state.
func (m *machine) note(why string) { m.enter(m.state, why) }

// end closes the connection at once. What has been received stays readable.
func (m *machine) end(err error, why string) {
	if m.state != Closed {
		m.err = err
		m.rcv.gaps.clear()
		m.enter(Closed, why)
	}
}

// abort is end, with a reset for a peer that would otherwise wait
// (RFC 9293 §3.10.5).
func (m *machine) abort(err error, why string) {
	switch m.state {
	case Listen:
		m.reset = &outgoing{segment: segment{ack: uint32(m.rcv.nxt), flags: flagRST | flagACK}, why: why}
	case SynReceived, Established, FinWait1, FinWait2, CloseWait, Closing, LastAck:
		m.reset = &outgoing{segment: segment{seq: uint32(m.snd.acceptableSeq()), ack: uint32(m.rcv.nxt), flags: flagRST | flagACK}, why: why}
	}
	m.end(err, why)
}

// write queues as much of b as there is room for.
func (m *machine) write(now instant, b []byte) int {
	b = b[:min(len(b), m.sendRoom())]
	m.expectProgress(now)
	m.snd.buffer.write(b)
	return len(b)
}

// read takes received data.
func (m *machine) read(now instant, b []byte) int {
	n := m.rcv.buffer.read(b)
	m.consumed(now, n)
	return n
}

// closeWrite sends FIN after the queued data (RFC 9293 §3.10.4).
func (m *machine) closeWrite(now instant) {
	m.expectProgress(now)
	switch m.state {
	case Established:
		m.enter(FinWait1, "the program has no more to send (RFC 9293 §3.10.4)")
	case CloseWait:
		m.enter(LastAck, "the program has no more to send either (RFC 9293 §3.10.4)")
	}
}

// closeRead throws away what has come and what will.
func (m *machine) closeRead(now instant) {
	unread := m.rcv.buffer.len()
	m.rcv.discarding = true
	m.rcv.buffer.clear()
	m.consumed(now, unread)
}

// close is the user's last call. The machine finishes alone, within a time limit.
func (m *machine) close(now instant) {
	m.orphan = true
	switch {
	case m.state.opening():
		m.abort(net.ErrClosed, "the program gave up on the connection")
	case m.rcv.buffer.len() > 0:
		// A FIN would tell the peer that all its data was read.
		m.abort(syscall.ECONNABORTED, "the program closed with data unread (RFC 9293 §3.6.1)")
	case m.state == FinWait2:
		m.timers.closeAt = now + finWait2Timeout
	default:
		m.closeWrite(now)
	}
	m.rcv.buffer.clear()
}

// delivered reports whether nothing of ours is left to send or to be acknowledged.
func (m *machine) delivered() bool { return m.state == Closed || !m.waitingForPeer() }
