package tcb

// What a listener needs of the machine for SYN cookies (RFC 4987 §3.6).

// Agreed is what the handshake took from the peer's SYN.
type Agreed struct {
	MSS                int
	Scaling, SACK, ECN bool
	Shift              uint8
}

// Agreed returns what a cookie must remember.
func (t *TCB) Agreed() Agreed {
	return Agreed{int(t.path.peerMSS), t.handshake.scaling, t.handshake.sack, t.ecn.on, t.snd.shift}
}

// AnsweredByCookie is Answer for a SYN whose answer has long gone out.
func (t *TCB) AnsweredByCookie(now Instant) {
	t.Answer()
	t.Output(now, 0, &Outgoing{})
	t.handshake.forgetTiming()
}
