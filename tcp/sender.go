package tcp

import (
	"github.com/sixstack/sixstack/ipv6"
)

const (
	// maxBurst is the most data in one run of segments: what fits into 64 KiB
	// beside the headers.
	maxBurst = 65535 - 14 - ipv6.HeaderLen - headerLen - maxOptions

	minSendSpace = 256 << 10
)

// sender is the sending half of a connection:
//
//	acknowledged | in flight | may be sent | waits for the window |
//	            una         nxt        una+window             buffer.end
//
// Our FIN, once the user has closed, has the number buffer.end.
type sender struct {
	buffer   buffer
	board    scoreboard
	una, nxt seq

	window    int
	windowSeq seq // of the segment that window came in
	maxWindow int
	shift     uint8

	peerMSS        int
	pathMTU        int
	blackHoleUntil instant // while set, packets keep to the minimum MTU

	space    int  // fixed by the user, if not zero
	nagle    bool // small segments wait
	smallEnd seq  // of the last small segment sent
	more     bool // the user's Write has more to queue
	sentAt   instant

	force   bool   // a timer says: send what the window allows, however little
	pokeWhy string // if set, a probe without data is due
}

func (s *sender) setWindow(at seq, window int) {
	s.window, s.windowSeq, s.maxWindow = window, at, max(s.maxWindow, window)
}

func (s *sender) edge() seq { return s.una + seq(s.window) }

// acceptableSeq is nxt, unless the peer has shrunk its window from under that
// by more than rounding explains.
func (s *sender) acceptableSeq() seq {
	if s.nxt-s.edge() <= 1<<s.shift {
		return s.nxt
	}
	return s.edge()
}

// mssFor returns the MSS for an MTU (RFC 9293 §3.7.1). Even on loopback, a few
// segments must fit into a first window.
func mssFor(mtu int) int { return min(mtu-ipv6.HeaderLen-headerLen, 16<<10) }

// mss returns how much data a full segment carries (RFC 6691 §2).
func (m *machine) mss() int {
	mtu := m.snd.pathMTU
	if m.snd.blackHoleUntil != 0 {
		mtu = ipv6.MinMTU
	}
	mss := min(m.snd.peerMSS, mssFor(mtu))
	if m.ts.on {
		mss -= timestampsLen
	}
	return mss
}

// setPathMTU follows the path. If it has narrowed, what is in flight was too big
// and goes again, which is no sign of congestion (RFC 8201 §5.4).
func (m *machine) setPathMTU(mtu int) {
	before := m.mss()
	m.snd.pathMTU = mtu
	if m.state.synchronized() && m.mss() < before {
		m.snd.board.loseAll()
		m.note("the path takes smaller packets, so the large ones go again (RFC 8201 §5.4)")
	}
}

// sendSpace is how much the send buffer may hold: enough to fill the network
// twice, so it grows and shrinks with the congestion window.
func (m *machine) sendSpace() int {
	if m.snd.space != 0 {
		return m.snd.space
	}
	return min(max(2*min(m.cc.window, m.snd.maxWindow), minSendSpace), m.shared.MaxSendBuffer)
}

// sendRoom returns how much the user may queue now.
func (m *machine) sendRoom() int {
	space := m.sendSpace()
	if m.shared.budget.tight() {
		space = min(space, minBuffer)
	}
	return max(space-m.queued(), 0)
}

func (m *machine) queued() int { return int(max(m.snd.buffer.end-m.snd.una, 0)) }

// waitingForPeer reports whether anything of ours is still unacknowledged.
func (m *machine) waitingForPeer() bool {
	return m.snd.una < m.snd.buffer.end || m.state.finishing()
}

// inFlight estimates the bytes in the network (RFC 9937 §6.2).
func (m *machine) inFlight() int {
	return max(int(m.snd.nxt-m.snd.una)-m.snd.board.sacked-m.snd.board.lost-m.recovery.duplicated, 0)
}

// nextData fills in a segment with data or FIN, if one may go: first what was
// lost, then what is new.
func (m *machine) nextData(now instant, out *outgoing) bool {
	if !m.waitingForPeer() {
		return false
	}
	m.wakeFromIdle(now)
	out.size = m.mss() - out.sackLen()
	var sent bool
	switch {
	case m.rack.probeDue:
		sent = m.sendLossProbe(now, out)
	case m.snd.board.lost > 0:
		sent = m.sendAgain(now, out, m.snd.board.firstLost(), m.allowance(out.size), m.recovery.reason())
	default:
		sent = m.sendNew(now, out, m.allowance(out.size))
	}
	m.snd.force = false
	m.armSendTimers(now, sent)
	return sent
}

// allowance returns what the congestion window lets us send. With nothing in
// flight no ACK will come to open it, so one segment may always go.
func (m *machine) allowance(size int) int {
	inFlight := m.inFlight()
	if inFlight == 0 {
		return max(m.cc.window, size)
	}
	return max(m.cc.window-inFlight, 0)
}

// fit returns how much of the data in want may go now, in whole segments if it
// cannot all go. It is false if nothing may.
func (m *machine) fit(want span, size, allowance int) (span, bool) {
	data := int(min(want.end, m.snd.buffer.end) - want.start) // without the FIN
	n := min(data, int(max(m.snd.edge()-want.start, 0)), maxBurst)
	if m.cc.announce {
		n = min(n, size) // not every device can put CWR on just the first of a run
	}
	if n > allowance {
		m.cc.limitedUntil = m.snd.nxt
		if n = allowance; n < size {
			return span{}, false
		}
	}
	switch {
	case n == data:
		return want, true
	case n >= size:
		n -= n % size
	case n == 0, n < m.snd.maxWindow/2 && !m.snd.force:
		return span{}, false // a silly window (RFC 9293 §3.8.6.2.1)
	}
	return span{want.start, want.start + seq(n)}, true
}

func (m *machine) sendNew(now instant, out *outgoing, allowance int) bool {
	s := &m.snd
	want := span{s.nxt, s.buffer.end}
	switch {
	case m.state.finishing():
		want.end++
	case s.more && !s.force, s.nagle && s.smallEnd > s.una:
		// The odd bytes wait for more, or for the last small segment to be
		// acknowledged (RFC 9293 §3.7.4 and Appendix A.3).
		want.end -= seq(want.len() % out.size)
	}
	if want.len() <= 0 {
		return false
	}
	part, ok := m.fit(want, out.size, allowance)
	if !ok {
		return false
	}
	s.nxt = part.end
	s.board.add(now, part)
	if part.len()%out.size != 0 {
		s.smallEnd = part.end
	}
	if now-m.timers.heardAt < ackDelay {
		m.rcv.oneWay = false // this is a dialogue
	}
	m.load(now, out, part, "the program wrote data, and both windows have room")
	if out.payload.len() == 0 {
		out.why = "the program has no more to send (RFC 9293 §3.6)"
		return true
	}
	// Only new data may be marked (RFC 3168 §6.1.5).
	out.ect = m.ecn
	if m.cc.announce {
		out.flags, m.cc.announce = out.flags|flagCWR, false
	}
	return true
}

func (m *machine) sendAgain(now instant, out *outgoing, want span, allowance int, why string) bool {
	part, ok := m.fit(want, out.size, allowance)
	if !ok {
		return false
	}
	m.snd.board.resend(now, part)
	m.recovery.resent(now, part, out.size)
	if part.start == m.snd.una {
		m.timers.retransmitAt = 0 // it gets a full time-out of its own
	}
	m.load(now, out, part, why)
	return true
}

// load puts a part of the stream into out.
func (m *machine) load(now instant, out *outgoing, part span, why string) {
	end := m.snd.buffer.end
	out.seq, out.payload, out.why = uint32(part.start), span{part.start, min(part.end, end)}, why
	if part.end > end {
		out.flags |= flagFIN
	}
	if out.payload.len() > 0 && out.payload.end == end {
		out.flags |= flagPSH // RFC 9293 §3.9.1.2
	}
	m.snd.sentAt = now
	m.recovery.sent += part.len()
}

// wakeFromIdle forgets what a pause has made doubtful.
func (m *machine) wakeFromIdle(now instant) {
	s := &m.snd
	if s.una == s.nxt && s.sentAt != 0 && now-s.sentAt > m.rtt.rto() {
		m.cc.restart(m.mss())
	}
	if s.blackHoleUntil != 0 && now >= s.blackHoleUntil {
		s.blackHoleUntil = 0
	}
}
