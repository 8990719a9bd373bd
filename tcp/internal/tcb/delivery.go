package tcb

import "time"

// delivery measures how fast data reaches the peer (draft-ietf-ccwg-bbr, "Delivery
// Rate Samples"). Each transmission keeps a snapshot of the totals. When it is
// acknowledged, the difference is what was delivered during its trip.
type delivery struct {
	delivered, lost int64 // bytes, over the connection's life
	deliveredAt     Instant
	firstSentAt     Instant // of the record that was acknowledged last
	// appLimitedUntil, if not zero, is the total up to which samples show the
	// user's speed and not the network's.
	appLimitedUntil int64
}

// snapshot is the state of delivery when a record was sent.
type snapshot struct {
	at                       Instant
	delivered, lost          int64
	deliveredAt, firstSentAt Instant
	pipe                     int32 // with the record itself
	appLimited               bool
}

// without is for the front part of a record whose last bytes are cut off.
func (s snapshot) without(bytes int) snapshot {
	s.pipe = max(s.pipe-int32(bytes), 0)
	return s
}

func (t *TCB) snapshot(now Instant, bytes int) snapshot {
	d, pipe := &t.delivery, t.pipe()
	if t.snd.flightSize() == 0 {
		d.firstSentAt, d.deliveredAt = now, now
	}
	return snapshot{now, d.delivered, d.lost, d.deliveredAt, d.firstSentAt, int32(pipe + bytes), d.appLimitedUntil != 0}
}

func (d *delivery) arrived(now Instant, bytes int) {
	d.delivered += int64(bytes)
	d.deliveredAt = now
}

// anticipate counts what duplicate ACKs stand for when they come, and so not again
// when it is acknowledged; bytes is then negative.
func (d *delivery) anticipate(now Instant, bytes int) {
	if bytes != 0 {
		d.arrived(now, bytes)
	}
}

func (d *delivery) noteLost(bytes int) { d.lost += int64(bytes) }

// sampleDelivery returns the rate that an ACK shows, in bytes a second, or zero.
func (t *TCB) sampleDelivery(n *news) int64 {
	d, sent := &t.delivery, n.newest.sent
	if d.delivered > d.appLimitedUntil {
		d.appLimitedUntil = 0
	}
	if n.delivered == 0 {
		return 0
	}
	d.firstSentAt = sent.at
	// ACKs can bunch up, but data cannot arrive faster than it was sent.
	interval := max(sent.at-sent.firstSentAt, d.deliveredAt-sent.deliveredAt)
	if interval <= 0 || interval < t.rtt.min {
		return 0
	}
	return int64(float64(d.delivered-sent.delivered) * float64(time.Second) / float64(interval))
}

// checkApplicationLimited notices that we could send, and have nothing to.
func (t *TCB) checkApplicationLimited() {
	nothingUnsent := int(t.snd.buffer.End()-t.snd.nxt) < t.MSS() && t.board.lost == 0
	if nothingUnsent && !t.transmit.more && t.pipe() < t.cc.cwnd {
		t.markApplicationLimited()
	}
}

func (t *TCB) markApplicationLimited() {
	t.delivery.appLimitedUntil = max(t.delivery.delivered+int64(t.pipe()), 1)
}
