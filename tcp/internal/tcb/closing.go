package tcb

import (
	"syscall"
	"time"

	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// The exchange of FINs (RFC 9293 §3.6), and the timer that ends what is left.

const (
	timeWait        = time.Minute // twice a segment lifetime of 30 s, as in Linux
	finWait2Timeout = time.Minute // for a closed connection whose peer never closes
)

func (t *TCB) finAcked(now Instant) {
	const why = "our FIN was acknowledged (RFC 9293 §3.10.7.4)"
	switch t.state {
	case FinWait1:
		t.enter(FinWait2, why)
		if t.user != present {
			t.limitFinWait2(now)
		}
	case Closing:
		t.enter(TimeWait, why)
		t.restartTimeWait(now)
	case LastAck:
		t.Delete(nil, why)
	}
}

// finArrived acts on the peer's FIN, once all before it has come.
func (t *TCB) finArrived(now Instant) {
	const why = "the peer has no more to send (RFC 9293 §3.10.7.4)"
	switch t.state {
	case Established:
		t.enter(CloseWait, why)
	case FinWait1:
		t.enter(Closing, why)
	case FinWait2:
		t.enter(TimeWait, why)
		t.restartTimeWait(now)
	}
}

func (t *TCB) limitFinWait2(now Instant)   { t.closeAt = now + finWait2Timeout }
func (t *TCB) restartTimeWait(now Instant) { t.closeAt = now + timeWait }

// SkipTimeWait ends that state as soon as the last ACK has gone.
func (t *TCB) SkipTimeWait(now Instant) { t.closeAt = now }

// closeTimeout sends no reset: the peer has all our data, and may still be reading it.
func (t *TCB) closeTimeout() {
	if t.state == TimeWait {
		t.Delete(nil, "no segment of the connection can be left in the network (RFC 9293 §3.6.1)")
	} else {
		t.Delete(syscall.ETIMEDOUT, "the peer never closed its side")
	}
}

// YieldsTo reports whether a SYN may replace a connection in TIME-WAIT: if nothing
// of the old one could be mistaken for the new (RFC 6191 §2).
func (t *TCB) YieldsTo(s *wire.Segment) bool {
	if t.state != TimeWait || s.Flags&(wire.SYN|wire.ACK|wire.RST) != wire.SYN {
		return false
	}
	switch {
	case s.Timestamps && !t.ts.on:
		return true
	case s.Timestamps && s.TSval != t.ts.recent:
		return int32(s.TSval-t.ts.recent) > 0
	}
	return t.rcv.nxt.Near(s.Seq) >= t.rcv.nxt
}

// YieldsToOpen is the same for a new connection of ours. Once our timestamps have
// moved on, they tell the old segments apart.
func (t *TCB) YieldsToOpen(now Instant) bool {
	return t.state == TimeWait && t.ts.on && now-t.keepAlive.heardAt >= time.Second
}
