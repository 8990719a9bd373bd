package tcp

import "time"

// timestampLife is how long the peer's clock, at its fastest, takes to look
// older instead of newer (RFC 7323 §5.5).
const timestampLife = 24 * 24 * time.Hour

// timestamps is the state of the option of RFC 7323 §3.
type timestamps struct {
	on       bool
	offset   uint32 // hides our uptime (RFC 7323 §7.1)
	recent   uint32 // the peer's value that we echo
	recentAt instant
}

func (t *timestamps) value(now instant) uint32 { return uint32(now/time.Millisecond) + t.offset }

// tooOld is PAWS: on a fast link sequence numbers wrap within a packet's life,
// and only its timestamp gives an old one away (RFC 7323 §5.3).
func (t *timestamps) tooOld(now instant, s *segment) bool {
	return t.on && s.timestamps && int32(s.tsVal-t.recent) < 0 && now-t.recentAt < timestampLife
}

// update keeps the value of the first segment that our next ACK covers, so that
// the peer's measurement includes our delay (RFC 7323 §4.3).
func (t *timestamps) update(now instant, s *segment, first bool) {
	if first && s.timestamps {
		t.recent, t.recentAt = s.tsVal, now
	}
}

// echoesBefore reports whether s answers something that we sent before then.
func (t *timestamps) echoesBefore(s *segment, then instant) bool {
	return t.on && s.timestamps && int32(s.tsEcr-t.value(then)) < 0
}
