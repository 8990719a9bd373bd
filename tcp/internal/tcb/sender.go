package tcb

import (
	"github.com/sixstack/sixstack/tcp/internal/buffer"
)

const (
	minSendSpace = 256 << 10
	// maxBacklog is enough unsent data for the turns that come before the user is back.
	maxBacklog = 384 << 10
)

// sender is the sending half of a connection (RFC 9293 §3.3.1):
//
//	acknowledged | in flight | may be sent | waits for the window |
//	            una         nxt         una+wnd              buffer.End()
//
// Our FIN, once the user has closed, has the number buffer.End().
type sender struct {
	buffer   buffer.Send
	una, nxt seq
	wl1      seq // of the segment that wnd came in

	wnd, maxWnd int
	space       int32 // of the buffer, if the user has fixed it
	shift       uint8
}

func (s *sender) init(iss seq, budget *buffer.Budget) {
	*s = sender{una: iss, nxt: iss, buffer: buffer.NewSend(iss+1, budget)}
}

// takeSYN learns the peer's first window, which is never scaled (RFC 7323 §2.2).
func (s *sender) takeSYN(irs seq, window uint16, shift uint8) {
	s.shift = shift
	s.setWindow(irs, int(window))
}

func (s *sender) synAcked() {
	s.una++
	s.nxt = s.una
}

func (s *sender) setWindow(at seq, window int) {
	s.wnd, s.wl1 = window, at
	s.maxWnd = max(s.maxWnd, window)
}

func (s *sender) sentUpTo(nxt seq)  { s.nxt = nxt }
func (s *sender) ackedUpTo(una seq) { s.una = una }

// flightSize is what has been sent and not cumulatively acknowledged (RFC 5681 §2).
func (s *sender) flightSize() int { return int(s.nxt - s.una) }

func (s *sender) edge() seq { return s.una + seq(s.wnd) }

// acceptableSeq is nxt, unless the peer has shrunk its window from under that
// by more than rounding explains.
func (s *sender) acceptableSeq() seq {
	if s.nxt-s.edge() <= 1<<s.shift {
		return s.nxt
	}
	return s.edge()
}

// SetSendSpace fixes how much the send buffer may hold.
func (t *TCB) SetSendSpace(bytes int) { t.snd.space = int32(bytes) }

// SendSpace is how much the send buffer may hold: enough to fill the network
// twice, so it grows and shrinks with the congestion window. What has arrived beyond
// a hole is kept on top of that, or each repair would starve the sender.
func (t *TCB) SendSpace() int {
	space := int(t.snd.space)
	if space == 0 {
		space = min(max(2*min(t.cc.cwnd, t.snd.maxWnd), minSendSpace)+t.board.sacked, t.shared.MaxSendBuffer)
		if t.transmit.backlogged { // the interface is the limit, and takes one quantum at a time
			space = min(space, t.snd.flightSize()+maxBacklog)
		}
	}
	return min(space, max(t.shared.Budget.Share(), MinBuffer))
}

// SendRoom returns how much the user may queue now.
func (t *TCB) SendRoom() int { return max(t.SendSpace()-t.Unacknowledged(), 0) }

// WorthSending returns how much room is worth waking the user for.
func (t *TCB) WorthSending() int {
	if t.transmit.backlogged {
		return min(t.SendSpace(), maxBacklog) / 3
	}
	return t.SendSpace() / 3
}

// Unacknowledged returns how much of what the user wrote the peer has not confirmed.
func (t *TCB) Unacknowledged() int { return int(max(t.snd.buffer.End()-t.snd.una, 0)) }

// HasBacklog reports whether any data waits to be sent, or sent again.
func (t *TCB) HasBacklog() bool {
	return t.snd.nxt < t.snd.buffer.End() || t.board.lost > 0 || t.tlp.due
}

// waitingForPeer reports whether anything of ours is still unacknowledged.
func (t *TCB) waitingForPeer() bool { return t.Unacknowledged() > 0 || t.state.finPending() }

// pipe estimates the bytes in the network (RFC 6675 §2, RFC 9937 §6.2).
func (t *TCB) pipe() int {
	return max(t.snd.flightSize()-t.board.sacked-t.board.lost-t.newReno.arrived(), 0)
}
