package tcb

import (
	"time"

	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// InitialReceiveSpace is how much unread data a new connection is willing to hold.
const InitialReceiveSpace = 128 << 10

// tuning sizes the receive buffer by what the user reads in a round trip.
type tuning struct {
	space int     // how much unread data we are willing to hold
	read  int     // bytes, in the present measurement
	since Instant // its start

	// One who only receives gets no ACKs to time, so it has an estimate of its own.
	rtt       time.Duration
	oldEdge   seq     // without timestamps: the edge before we last moved it,
	invitedAt Instant // and when that was
	lastEcho  uint32

	overloadAt Instant // when our own device last had a standing queue
	frameSize  int32   // of the data that came then
	alone      bool    // no other connection was in that queue

	fixed bool // by the user
}

func (u *tuning) init(now Instant, limit int) {
	*u = tuning{space: min(InitialReceiveSpace, limit), since: now}
}

// ReceiveSpace returns how much unread data we are willing to hold.
func (t *TCB) ReceiveSpace() int { return t.tuning.space }

// SetReceiveSpace fixes that.
func (t *TCB) SetReceiveSpace(now Instant, bytes int) {
	t.tuning.space, t.tuning.fixed = bytes, true
	t.consumed(now, 0)
}

func (u *tuning) invited(now Instant, oldEdge seq) {
	if u.invitedAt == 0 {
		u.oldEdge, u.invitedAt = oldEdge, now
	}
}

// measureAsReceiver times a segment of ours by the data that answers it: data that
// echoes its timestamp (RFC 7323 §4.1), or that it invited. A sender that pauses
// makes the trip look longer, which costs only a window larger than it needs.
func (t *TCB) measureAsReceiver(now Instant, s *wire.Segment) {
	const longest = 2 * time.Second // anything more is a pause
	u := &t.tuning
	var sample time.Duration
	switch {
	case t.ts.on && s.Timestamps && s.TSecr != u.lastEcho:
		u.lastEcho = s.TSecr
		sample = t.ts.sinceEcho(now, s)
	case !t.ts.on && u.invitedAt != 0 && t.rcv.nxt > u.oldEdge:
		sample = now - u.invitedAt
		u.invitedAt = 0
	default:
		return
	}
	switch {
	case sample > longest || !t.acks.fullSize(len(s.Data)):
	case u.rtt == 0 || sample < u.rtt:
		u.rtt = sample
	default:
		u.rtt += (sample - u.rtt) / 4
	}
}

// tune keeps the window ahead of the sender. In one round trip the sender can
// double what the user read in the last, and as much again may wait behind a loss.
// A connection that has gone quiet starts small again.
func (t *TCB) tune(now Instant, read int) {
	const quiet = time.Second
	u := &t.tuning
	u.read += read
	period, elapsed := max(t.rtt.orDefault(), u.rtt, time.Millisecond), now-u.since
	if u.fixed || elapsed < period {
		return
	}
	want := 4 * int64(u.read) * period.Microseconds() / max(elapsed/2, period).Microseconds()
	want = min(max(want, InitialReceiveSpace), int64(t.shared.MaxReceiveBuffer))
	switch {
	case u.overloadAt != 0 && now-u.overloadAt < quiet:
		u.yield(int(want), elapsed)
	case int(want) > u.space || elapsed > quiet+4*period:
		u.space = int(want)
	}
	u.since, u.read = now, 0
}

// NoteOverload says that a frame with so much data has waited in a standing queue
// of our own device, and whether the connection has that queue to itself.
func (t *TCB) NoteOverload(now Instant, data int, alone bool) {
	u := &t.tuning
	u.alone = alone
	if now-u.overloadAt > time.Second {
		u.frameSize = 0
	}
	u.overloadAt, u.frameSize = now, max(u.frameSize, int32(data), int32(t.MSS()))
}

// yield is for when we are the bottleneck, and a larger window would only lengthen
// our own queue. The space shrinks by a quarter in each round trip with such a
// queue, and otherwise grows by a frame each millisecond. As with a congestion
// window, that brings connections to equal shares.
func (u *tuning) yield(want int, elapsed time.Duration) {
	if u.overloadAt > u.since {
		u.space = max(min(u.space, want)/4*3, min(u.leastSpace(), u.space))
	} else if want > u.space {
		u.space = int(min(int64(u.space)+int64(u.frameSize)*elapsed.Milliseconds(), int64(want)))
	}
}

// leastSpace keeps the sender's bursts worth their cost, well within a TAP's queue
// of 500 frames or more.
func (u *tuning) leastSpace() int {
	if u.alone {
		return min(320*int(u.frameSize), 2<<20)
	}
	return min(16*int(u.frameSize), 512<<10)
}
