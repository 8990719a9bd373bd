package tcp

import (
	"time"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
)

// A batch ends after so many frames, so that no connection waits long for its turn.
const maxBatchFrames = 64

// Batch receives segments that have queued up in a device. It takes them all in
// before it answers any (RFC 9293 §3.10.7.4), which saves most ACKs and most
// wake-ups just when the processor is short. One goroutine uses it.
type Batch struct {
	tcp    *Protocol
	conns  []*Conn // that have yet to commit
	frames int

	// Who last brought bulk data to an overloaded device, when, and when two last did.
	lastBulk         socket.Pair
	lastAt, sharedAt instant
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
	b.frames++
	if b.frames == maxBatchFrames {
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

// isAlone reports whether all the recent load has been c's.
func (b *Batch) isAlone(now instant, c *Conn) bool {
	const recent = 100 * time.Millisecond
	if b.lastBulk != c.pair && now-b.lastAt <= recent {
		b.sharedAt = now
	}
	b.lastBulk, b.lastAt = c.pair, now
	return now-b.sharedAt > recent
}

// add puts off the commit of a locked connection.
func (b *Batch) add(c *Conn) {
	if !c.batched {
		c.batched = true
		b.conns = append(b.conns, c)
	}
}

// endBatch leaves a mere ACK to a Read that is about to wake anyway. Sending it runs
// the peer's TCP if that is this machine's, and the device's reader has enough to do.
func (c *Conn) endBatch() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.batched = false
	now := c.tcp.now()
	wakesRead := c.readers.Waiting() && c.tcb.Unread() > 0
	if wakesRead && c.tcb.AckDue() && c.tcb.Finished() {
		c.publish(now)
	} else {
		c.commit(now)
	}
}
