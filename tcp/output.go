package tcp

// next fills in the next segment to send, if there is one. Its payload stays in
// the send buffer until the call after.
func (m *machine) next(now instant, out *outgoing) bool {
	// Acknowledged data is freed only here, where no device can be reading it.
	m.snd.buffer.discardTo(m.snd.una)
	if m.reset != nil {
		*out, m.reset = *m.reset, nil
		return true
	}
	*out = outgoing{}
	switch {
	case m.state == Closed:
		m.snd.buffer.clear()
		return false
	case m.state == Listen:
		return false
	case m.synDue:
		m.syn(now, out)
	default:
		m.addSACKs(&out.segment)
		if hasData := m.state.synchronized() && m.nextData(now, out); !hasData && !m.nextEmpty(out) {
			return false
		}
	}
	m.stamp(now, out)
	return true
}

// nextEmpty fills in a segment without data, if one is due.
func (m *machine) nextEmpty(out *outgoing) bool {
	switch {
	case m.snd.pokeWhy != "":
		// An old sequence number obliges the peer to answer (RFC 9293 §3.8.4).
		out.seq, out.why, m.snd.pokeWhy = uint32(m.snd.una-1), m.snd.pokeWhy, ""
	case m.rcv.ackDue:
		out.seq, out.why = uint32(m.snd.acceptableSeq()), "telling the peer what has arrived and how much more may (RFC 9293 §3.10.7.4)"
	default:
		return false
	}
	return true
}

// addSACKs reports what came twice (RFC 2883 §4), and then what came early.
func (m *machine) addSACKs(s *segment) {
	if !m.sack {
		return
	}
	if m.rcv.duplicate.len() > 0 {
		s.addSACK(m.rcv.duplicate)
	}
	limit := len(s.sack)
	if m.ts.on {
		limit--
	}
	m.rcv.gaps.report(s, limit)
}

// stamp adds the receiver's side, which every segment carries.
func (m *machine) stamp(now instant, out *outgoing) {
	r := &m.rcv
	if m.ts.on {
		out.timestamps, out.tsVal, out.tsEcr = true, m.ts.value(now), m.ts.recent
	}
	if out.flags.has(flagSYN) {
		out.window = uint16(min(maxWindowField, m.shared.MaxReceiveBuffer))
		r.edge = r.nxt + seq(out.window)
		if m.state == SynSent {
			return
		}
	} else {
		out.window = m.advertise()
		if r.congested {
			out.flags |= flagECE
		}
	}
	out.flags |= flagACK
	out.ack = uint32(r.nxt)
	r.acked, r.ackDue, r.ackAt, r.duplicate = r.nxt, false, 0, span{}
}
