package tcp

import (
	"math"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/socket"
)

// A flood of SYNs from forged addresses would fill any table of half-open
// connections. So beyond its backlog a listener keeps nothing, and puts what it
// must remember where the peer's ACK will bring it back (RFC 4987 §3.6): the MSS
// and a signature in its sequence number, the other options in its timestamp.

const (
	cookiePeriod = 64 * time.Second // a cookie is good in its own period and the next
	cookieMSSes  = 4

	cookieShift   = 0x0f // all ones for no scaling
	cookieSACK    = 0x10
	cookieECN     = 0x20
	cookieOptions = 0x3f
)

func cookieMSS(index uint32) uint16 { return [cookieMSSes]uint16{536, 1220, 1440, 8940}[index] }

func (t *Protocol) cookie(pair socket.Pair, peerISS uint32, now instant, mssIndex uint32) uint32 {
	period := uint64(now/cookiePeriod) + 1 // a salt of zero is taken
	signature := t.keyed(pair, period<<34|uint64(mssIndex)<<32|uint64(peerISS))
	return uint32(signature)&^(cookieMSSes-1) | mssIndex
}

// sendCookie has c make its SYN-ACK, and then lets it go.
func (l *Listener) sendCookie(c *Conn, syn *segment) {
	t, m, now := l.tcp, &c.m, l.tcp.now()
	if !syn.timestamps { // nowhere to keep the options
		syn.offer, syn.flags = offer{mss: syn.offer.mss}, flagSYN
	}
	m.trace = nil
	m.hold(now, syn)
	m.answer()
	var out outgoing
	m.next(now, &out)

	index := uint32(cookieMSSes - 1)
	for index > 0 && int(cookieMSS(index)) > m.snd.peerMSS {
		index--
	}
	out.seq = t.cookie(c.pair, syn.seq, now, index)
	// Rounding down keeps our later timestamps from looking older.
	out.tsVal = (out.tsVal-cookieOptions)&^cookieOptions | packOptions(m)
	out.why = "too many connections are half-open, so answering with a SYN cookie (RFC 4987 §3.6)"
	l.cookieAt.Store(int64(now))
	t.reply(c.pair, false, out)
}

func packOptions(m *machine) uint32 {
	bits := uint32(cookieShift)
	if m.scaling {
		bits = uint32(m.snd.shift)
	}
	if m.sack {
		bits |= cookieSACK
	}
	if m.ecn {
		bits |= cookieECN
	}
	return bits
}

// rebuildSYN returns the SYN that an ACK with a good cookie must have followed.
func rebuildSYN(ack *segment) segment {
	syn := segment{seq: ack.seq - 1, flags: flagSYN, timestamps: ack.timestamps, tsVal: ack.tsVal}
	syn.offer.mss = cookieMSS((ack.ack - 1) % cookieMSSes)
	if bits := ack.tsEcr; ack.timestamps {
		syn.offer.shift = uint8(bits & cookieShift)
		syn.offer.scaling, syn.offer.sack = syn.offer.shift != cookieShift, bits&cookieSACK != 0
		if bits&cookieECN != 0 {
			syn.flags |= flagECE | flagCWR
		}
	}
	return syn
}

// redeemCookie opens the connection that an ACK proves we agreed to.
func (l *Listener) redeemCookie(pair socket.Pair, s *segment) error {
	t, now, iss := l.tcp, l.tcp.now(), s.ack-1
	signedAt := func(then instant) bool { return then >= 0 && t.cookie(pair, s.seq-1, then, iss%cookieMSSes) == iss }
	// With no cookies out, there is nothing for a guesser to hit.
	if last := instant(l.cookieAt.Load()); last == 0 || now-last > 2*cookiePeriod || !signedAt(now) && !signedAt(now-cookiePeriod) {
		return drop.TCPNoSocket
	}
	path, err := t.route(pair, false)
	if err != nil {
		return drop.NoRoute
	}
	_, tsOffset := t.initialNumbers(pair, now)
	c := t.newConn(pair, false, path, iss, tsOffset)
	if l.ready.Full() || !l.admit(c, math.MaxInt) {
		return drop.TCPBacklog
	}
	return l.start(c, func(now instant) {
		c.m.hold(now, new(rebuildSYN(s)))
		c.m.answer()
		c.m.next(now, &outgoing{}) // the SYN-ACK that went out as the cookie
		c.m.timers.synSentAt = 0
		if err := c.m.receive(now, s); err != nil {
			t.network.Dropped(err)
		}
	})
}
