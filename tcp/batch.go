package tcp

import (
	"github.com/sixstack/sixstack/ipv6"
)

// A batch ends after so many frames, so that no connection waits long for its turn.
const maxBatchFrames = 64

// Batch receives segments that have queued up in a device. It takes them all in
// before it answers any (RFC 9293 §3.10.7.4), which saves most ACKs and most
// wake-ups just when the processor is short. One goroutine uses it.
type Batch struct {
	tcp    *Protocol
	conns  []*Conn // that have yet to settle
	frames int
}

// NewBatch returns an empty batch.
func (t *Protocol) NewBatch() *Batch { return &Batch{tcp: t} }

// Receive is like [Protocol.Receive]. While the batch is Pending, the caller must
// call Flush before it waits for anything.
func (b *Batch) Receive(p *ipv6.Packet) error { return b.tcp.receive(p, b) }

// Pending reports whether any connection is waiting for Flush.
func (b *Batch) Pending() bool { return len(b.conns) > 0 }

// Count notes a frame of any kind, and flushes a batch that has grown old.
func (b *Batch) Count() {
	if !b.Pending() {
		return
	}
	if b.frames++; b.frames == maxBatchFrames {
		b.Flush()
	}
}

// Flush sends what is due, and wakes those who have something to do.
func (b *Batch) Flush() {
	for _, c := range b.conns {
		c.endBatch()
	}
	clear(b.conns)
	b.conns, b.frames = b.conns[:0], 0
}

// endBatch leaves the ACK to a Read that is about to wake anyway. Sending it runs
// the peer's TCP if that is this machine's, and the device's reader has enough to do.
func (c *Conn) endBatch() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.batched = false
	if r := &c.m.rcv; r.ackDue && r.buffer.len() > 0 && c.readers.Waiting() {
		c.readers.Wake()
	} else {
		c.settle(c.tcp.now())
	}
}

// postpone adds a locked connection, if the segment that it has just taken is
// part of a bulk transfer and brings no news. Anything else is answered at once.
func (b *Batch) postpone(c *Conn, s *segment, gapsBefore int) bool {
	m, r := &c.m, &c.m.rcv
	bulk := len(s.data) > 0 && len(s.data) >= r.largest || len(s.data) == 0 && m.snd.nxt < m.snd.buffer.end
	// Without SACK, the sender counts our duplicate ACKs (RFC 5681 §4.2).
	news := r.gaps.count() > gapsBefore || r.gaps.any() && !m.sack || r.duplicate.len() > 0
	if b == nil || !bulk || news || m.state != Established || c.listener != nil || int(r.nxt-r.acked) >= r.space/2 {
		return false
	}
	if !c.batched {
		c.batched, b.conns = true, append(b.conns, c)
	}
	return true
}
