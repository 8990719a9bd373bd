package tcb

import (
	"time"

	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// timestampLife is how long the peer's clock, at its fastest, takes to look
// older instead of newer (RFC 7323 §5.5).
const timestampLife = 24 * 24 * time.Hour

// timestamps is the state of the option of RFC 7323 §3.
type timestamps struct {
	recentAt Instant
	offset   uint32 // hides our uptime (RFC 7323 §7.1)
	recent   uint32 // the peer's value that we echo
	on       bool
}

func (t *timestamps) init(offset uint32) { t.offset = offset }
func (t *timestamps) offer()             { t.on = true }

func (t *timestamps) takeSYN(now Instant, s *wire.Segment) {
	t.on = s.Timestamps
	t.remember(now, s)
}

func (t *timestamps) value(now Instant) uint32 { return uint32(now/time.Millisecond) + t.offset }

func (t *timestamps) stamp(now Instant, s *wire.Segment) {
	if t.on {
		s.Timestamps, s.TSval, s.TSecr = true, t.value(now), t.recent
	}
}

// tooOld is PAWS: on a fast link sequence numbers wrap within a packet's life,
// and only its timestamp gives an old one away (RFC 7323 §5.3).
func (t *timestamps) tooOld(now Instant, s *wire.Segment) bool {
	return t.on && s.Timestamps && int32(s.TSval-t.recent) < 0 && now-t.recentAt < timestampLife
}

// remember is for the first segment that our next ACK covers, so that the peer's
// measurement includes our delay (RFC 7323 §4.3).
func (t *timestamps) remember(now Instant, s *wire.Segment) {
	if s.Timestamps {
		t.recent, t.recentAt = s.TSval, now
	}
}

// sinceEcho returns how long ago we sent the value that s echoes.
func (t *timestamps) sinceEcho(now Instant, s *wire.Segment) time.Duration {
	return time.Duration(t.value(now)-s.TSecr) * time.Millisecond
}

// echoesBefore reports whether s answers something that we sent before then.
func (t *timestamps) echoesBefore(s *wire.Segment, then Instant) bool {
	return t.on && s.Timestamps && int32(s.TSecr-t.value(then)) < 0
}
