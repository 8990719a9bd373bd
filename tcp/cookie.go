package tcp

import (
	"math"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tcp/internal/wire"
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
func (l *Listener) sendCookie(c *Conn, syn *wire.Segment) {
	t, now := l.tcp, l.tcp.now()
	if !syn.Timestamps { // nowhere to keep the options
		syn.Offer, syn.Flags = wire.Offer{MSS: syn.Offer.MSS}, wire.SYN
	}
	c.tcb.Trace(nil)
	c.tcb.Hold(now, syn)
	c.tcb.Answer()
	var out tcb.Outgoing
	c.tcb.Output(now, 0, &out)

	agreed, index := c.tcb.Agreed(), uint32(cookieMSSes-1)
	for index > 0 && int(cookieMSS(index)) > agreed.MSS {
		index--
	}
	out.Seq = t.cookie(c.pair, syn.Seq, now, index)
	// Rounding down keeps our later timestamps from looking older.
	out.TSval = (out.TSval-cookieOptions)&^cookieOptions | packOptions(agreed)
	out.Why = "too many connections are half-open, so answering with a SYN cookie (RFC 4987 §3.6)"
	l.cookieAt.Store(int64(now))
	t.reply(c.pair, false, out)
}

func packOptions(agreed tcb.Agreed) uint32 {
	bits := uint32(cookieShift)
	if agreed.Scaling {
		bits = uint32(agreed.Shift)
	}
	if agreed.SACK {
		bits |= cookieSACK
	}
	if agreed.ECN {
		bits |= cookieECN
	}
	return bits
}

// rebuildSYN returns the SYN that an ACK with a good cookie must have followed.
func rebuildSYN(ack *wire.Segment) wire.Segment {
	syn := wire.Segment{Seq: ack.Seq - 1, Flags: wire.SYN, Timestamps: ack.Timestamps, TSval: ack.TSval}
	syn.Offer.MSS = cookieMSS((ack.Ack - 1) % cookieMSSes)
	if bits := ack.TSecr; ack.Timestamps {
		syn.Offer.Shift = uint8(bits & cookieShift)
		syn.Offer.Scaling, syn.Offer.SACK = syn.Offer.Shift != cookieShift, bits&cookieSACK != 0
		if bits&cookieECN != 0 {
			syn.Flags |= wire.ECE | wire.CWR
		}
	}
	return syn
}

// redeemCookie opens the connection that an ACK proves we agreed to.
func (l *Listener) redeemCookie(pair socket.Pair, s *wire.Segment) error {
	t, now, iss := l.tcp, l.tcp.now(), s.Ack-1
	signedAt := func(then instant) bool { return then >= 0 && t.cookie(pair, s.Seq-1, then, iss%cookieMSSes) == iss }
	// With no cookies out, there is nothing for a guesser to hit.
	if last := instant(l.cookieAt.Load()); last == 0 || now-last > 2*cookiePeriod {
		return drop.TCPNoSocket
	}
	if !signedAt(now) && !signedAt(now-cookiePeriod) {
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
		c.tcb.Hold(now, new(rebuildSYN(s)))
		c.tcb.AnsweredByCookie(now)
		if err := c.tcb.SegmentArrives(now, s); err != nil {
			t.network.Dropped(err)
		}
	})
}
