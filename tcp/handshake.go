package tcp

import (
	"cmp"
	"syscall"

	"github.com/sixstack/sixstack/internal/drop"
)

// dial starts an active open (RFC 9293 §3.10.1). We offer every extension, and
// keep those that the answer offers too.
func (m *machine) dial(now instant) {
	m.scaling, m.sack, m.ts.on, m.ecn = true, true, true, !m.shared.NoECN
	m.synDue, m.timers.progressAt = true, now
	m.enter(SynSent, "the program dialed (RFC 9293 §3.10.1)")
}

// hold takes the SYN of a passive open, and does not answer it yet.
func (m *machine) hold(now instant, syn *segment) {
	m.passive, m.timers.progressAt = true, now
	m.ecn = !m.shared.NoECN && syn.flags.has(flagECE|flagCWR) // RFC 3168 §6.1.1
	m.takeSYN(now, syn)
	m.state = Listen
}

// answer goes on with a passive open (RFC 9293 §3.10.7.2).
func (m *machine) answer() {
	m.synDue = true
	m.enter(SynReceived, "a SYN came for a listener (RFC 9293 §3.10.7.2)")
}

// takeSYN learns the peer's numbers and options. Data in a SYN is not
// acknowledged, so the peer sends it again.
func (m *machine) takeSYN(now instant, s *segment) {
	const defaultMSS, minMSS = 1220, 88 // RFC 9293 §3.7.1; tinier ones only serve to waste our time
	m.snd.peerMSS = max(int(cmp.Or(s.offer.mss, defaultMSS)), minMSS)
	m.scaling, m.sack, m.ts.on = s.offer.scaling, s.offer.sack, s.timestamps
	if m.scaling {
		m.snd.shift, m.rcv.shift = s.offer.shift, m.shared.shift
	}
	m.ts.recent, m.ts.recentAt, m.timers.heardAt = s.tsVal, now, now
	m.rcv.start(firstSeq(s.seq)+1, m.shared)
	m.snd.setWindow(m.rcv.nxt-1, int(s.window)) // a SYN's window is never scaled
}

// syn fills in our SYN or SYN-ACK.
func (m *machine) syn(now instant, out *outgoing) {
	if m.snd.nxt == m.snd.una {
		m.snd.nxt++
		m.timers.synSentAt = now
	} else {
		m.timers.synSentAt = 0 // an answer could be to either (RFC 6298 §3)
		m.recovery.retransmits++
	}
	if m.timers.retransmitAt == 0 {
		m.timers.retransmitAt = now + m.rtt.rto()
	}
	m.synDue = false
	out.seq, out.flags, out.why = uint32(m.snd.una), flagSYN, "opening a connection (RFC 9293 §3.5)"
	out.offer = offer{uint16(mssFor(m.snd.pathMTU)), m.scaling, m.shared.shift, m.sack}
	switch {
	case m.state == SynReceived:
		out.flags, out.why = flagSYN|flagACK, "accepting a connection (RFC 9293 §3.5)"
		if m.ecn {
			out.flags |= flagECE
		}
	case m.ecn && m.rtt.backoff == 0: // some middleboxes drop such a SYN (RFC 3168 §6.1.1.1)
		out.flags |= flagECE | flagCWR
	}
}

// receiveInListen waits for the program's decision, unless the peer gives up.
func (m *machine) receiveInListen(s *segment) error {
	if s.flags.has(flagRST) && s.seq == uint32(m.rcv.nxt) {
		m.end(syscall.ECONNRESET, "the peer gave up")
		return nil
	}
	return drop.TCPUnexpected
}

// receiveInSynSent follows RFC 9293 §3.10.7.3.
func (m *machine) receiveInSynSent(now instant, s *segment) error {
	acked := s.flags.has(flagACK)
	switch {
	case acked && s.ack != uint32(m.snd.una+1):
		if !s.flags.has(flagRST) {
			m.reset = new(resetFor(s, "the segment belongs to an older connection (RFC 9293 §3.5.1)"))
		}
		return drop.TCPBadAck
	case acked && s.flags.has(flagRST):
		m.end(syscall.ECONNREFUSED, "the peer refused (RFC 9293 §3.10.7.3)")
	case s.flags&(flagSYN|flagRST) != flagSYN:
		return drop.TCPUnexpected
	case acked:
		m.ecn = m.ecn && s.flags&(flagECE|flagCWR) == flagECE
		m.takeSYN(now, s)
		m.establish(now)
		m.rcv.ackDue = true
	default:
		m.ecn = m.ecn && s.flags.has(flagECE|flagCWR)
		m.takeSYN(now, s)
		m.synDue = true
		m.enter(SynReceived, "both ends dialed at once (RFC 9293 §3.5)")
	}
	return nil
}

// receiveSYNAgain handles the peer's own SYN in SynReceived. Alone, it means
// that our answer was lost; with an ACK, it ends a simultaneous open.
func (m *machine) receiveSYNAgain(now instant, s *segment) error {
	switch {
	case !s.flags.has(flagACK):
		m.synDue = m.mayChallenge(now)
	case s.ack == uint32(m.snd.una+1):
		m.establish(now)
		m.rcv.ackDue = true
	default:
		return drop.TCPBadAck
	}
	return nil
}

// establish acts on the acknowledgment of our SYN.
func (m *machine) establish(now instant) {
	lostSYN := m.rtt.backoff > 0
	m.rtt.backoff, m.rtt.lostSYN = 0, lostSYN
	if m.timers.synSentAt != 0 {
		m.rtt.sample(now, now-m.timers.synSentAt)
		m.rack.measured = true
	}
	m.snd.una++
	m.snd.nxt, m.recovery.until = m.snd.una, m.snd.una-1
	m.synDue, m.timers.retransmitAt, m.softErr = false, 0, nil
	m.cc.start(m.shared.Congestion(), m.mss(), lostSYN)
	m.opened, m.rcv.measureFrom = true, now
	m.enter(Established, "the handshake is complete (RFC 9293 §3.5)")
}
