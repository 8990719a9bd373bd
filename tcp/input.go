package tcp

import (
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
)

// challengeInterval limits the ACKs that a forger can draw, and ends ACK wars.
// It is per connection, since a shared limit leaks (RFC 5961 §7).
const challengeInterval = 500 * time.Millisecond

// receive takes a segment through the steps of RFC 9293 §3.10.7. An error says
// why it was dropped.
func (m *machine) receive(now instant, s *segment) error {
	switch m.state {
	case Closed:
		return drop.TCPNoSocket
	case Listen:
		return m.receiveInListen(s)
	case SynSent:
		return m.receiveInSynSent(now, s)
	}
	at := m.rcv.nxt.near(s.seq)
	switch {
	case s.flags.has(flagRST):
		return m.receiveReset(now, at)
	case s.flags.has(flagSYN) && m.state == SynReceived && at == m.rcv.nxt-1:
		return m.receiveSYNAgain(now, s)
	case s.flags.has(flagSYN):
		// A peer that really has restarted answers this with a reset (RFC 5961 §4.2).
		return m.challenge(now, drop.TCPUnexpected)
	case !s.flags.has(flagACK):
		return drop.TCPUnexpected
	}
	if err := m.checkSequence(now, s, at); err != nil {
		return err
	}
	ack := m.snd.una.near(s.ack)
	if err := m.checkAck(now, s, ack); err != nil {
		return err
	}
	m.timers.heardAt, m.timers.keepAlives = now, 0
	m.ts.update(now, s, at <= m.rcv.acked)
	m.receiveAck(now, s, at, ack)
	if m.state.finishing() && m.snd.una > m.snd.buffer.end {
		m.finAcked(now)
	}
	if s.flags.has(flagURG) { // it stays in line with the rest (RFC 9293 §3.8.5)
		m.rcv.urgentEnd = max(m.rcv.urgentEnd, at+seq(s.urgent))
	}
	if !m.state.receiving() || s.length() == 0 {
		return nil
	}
	err := m.receiveData(now, s, at)
	if m.state.receiving() && m.rcv.nxt == m.rcv.finAt {
		m.receiveFIN(now)
	}
	return err
}

// receiveReset obeys only an exact sequence number, which a blind attacker is
// unlikely to hit (RFC 5961 §3.2).
func (m *machine) receiveReset(now instant, at seq) error {
	// After their FIN, some stacks reset with the FIN's own number.
	exact := at == m.rcv.nxt || m.rcv.ended && at == m.rcv.nxt-1
	switch {
	case !exact && at > m.rcv.nxt && at < m.rcv.edge:
		return m.challenge(now, drop.TCPBadReset)
	case !exact:
		return drop.TCPBadReset
	case m.state == SynReceived && !m.passive:
		m.end(syscall.ECONNREFUSED, "the peer refused (RFC 9293 §3.10.7.4)")
	case m.state == TimeWait:
		m.end(nil, "the peer has forgotten the connection (RFC 9293 §3.10.7.4)")
	default:
		m.end(syscall.ECONNRESET, "the peer reset the connection (RFC 9293 §3.10.7.4)")
	}
	return nil
}

// checkSequence passes a segment that has some part in our window. One at the
// very edge passes too, so that its ACK counts while the window is shut.
func (m *machine) checkSequence(now instant, s *segment, at seq) error {
	end := at + seq(s.length())
	switch {
	case s.length() > 0 && end <= m.rcv.nxt:
		// The peer has missed our ACK.
		m.rcv.duplicate, m.rcv.ackDue = span{at, end}, true
		if m.state == TimeWait && s.flags.has(flagFIN) {
			m.timers.closeAt = now + timeWait
		}
		return drop.TCPDuplicate
	case m.ts.tooOld(now, s):
		return m.challenge(now, drop.TCPOldTimestamp)
	case end < m.rcv.nxt || at > max(m.rcv.edge, m.rcv.nxt):
		// Keepalives and window probes end here, and get the ACK that they want.
		return m.challenge(now, drop.TCPOutOfWindow)
	}
	return nil
}

// checkAck passes an acknowledgment that the real peer could have sent
// (RFC 5961 §5.2).
func (m *machine) checkAck(now instant, s *segment, ack seq) error {
	switch {
	case m.state != SynReceived:
		if ack > m.snd.nxt || ack < m.snd.una-seq(m.snd.maxWindow) {
			return m.challenge(now, drop.TCPBadAck)
		}
	case ack == m.snd.una+1:
		m.establish(now)
	default:
		m.reset = new(resetFor(s, "it acknowledges what we never sent (RFC 9293 §3.10.7.4)"))
		return drop.TCPBadAck
	}
	return nil
}

// challenge tells the peer where we stand, and passes reason through.
func (m *machine) challenge(now instant, reason error) error {
	if m.mayChallenge(now) {
		m.rcv.ackDue = true
	}
	return reason
}

func (m *machine) mayChallenge(now instant) bool {
	if now < m.challengeAt {
		return false
	}
	m.challengeAt = now + challengeInterval
	return true
}

func (m *machine) finAcked(now instant) {
	const why = "our FIN was acknowledged (RFC 9293 §3.10.7.4)"
	switch m.state {
	case FinWait1:
		m.enter(FinWait2, why)
		if m.orphan {
			m.timers.closeAt = now + finWait2Timeout
		}
	case Closing:
		m.enter(TimeWait, why)
		m.timers.closeAt = now + timeWait
	case LastAck:
		m.end(nil, why)
	}
}

// receiveFIN acts on the peer's FIN, once all before it has come.
func (m *machine) receiveFIN(now instant) {
	const why = "the peer has no more to send (RFC 9293 §3.10.7.4)"
	m.rcv.nxt++
	m.rcv.ended, m.rcv.ackDue = true, true
	m.rcv.gaps.clear()
	switch m.state {
	case Established:
		m.enter(CloseWait, why)
	case FinWait1:
		m.enter(Closing, why)
	case FinWait2:
		m.enter(TimeWait, why)
		m.timers.closeAt = now + timeWait
	}
}

// reopens reports whether a SYN may replace a connection in TimeWait: if nothing
// of the old one could be mistaken for the new (RFC 6191 §2).
func (m *machine) reopens(s *segment) bool {
	if m.state != TimeWait || s.flags&(flagSYN|flagACK|flagRST) != flagSYN {
		return false
	}
	if s.timestamps && (!m.ts.on || s.tsVal != m.ts.recent) {
		return !m.ts.on || int32(s.tsVal-m.ts.recent) > 0
	}
	return m.rcv.nxt.near(s.seq) >= m.rcv.nxt
}

// receiveError takes an ICMPv6 error about the segment at wireSeq, and reports
// whether we have that in flight, which a blind forger cannot know
// (RFC 5927 §4.1). Once open, a connection outlives any such error
// (RFC 9293 §3.9.2.2).
func (m *machine) receiveError(wireSeq uint32, err error, tooBig bool) bool {
	if at := m.snd.una.near(wireSeq); m.state == Closed || at < m.snd.una || at > m.snd.nxt {
		return false
	}
	switch {
	case tooBig: // the path will have the new MTU
	case m.state.opening():
		m.end(err, "the network cannot reach the peer (RFC 5461 §4.1)")
	default:
		m.softErr = err
	}
	return true
}
