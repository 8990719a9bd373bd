package tun

import (
	"encoding/binary"
	"fmt"
	"iter"
	"net"
	"sync"
	"syscall"
	"time"
)

const (
	// lengthLen is the size of the big-endian length before each frame, in an outbox
	// as in QEMU's stream.
	lengthLen = 4
	// maxQueued caps the bytes that wait in an outbox. As many again may be in the
	// batch that is being sent.
	maxQueued = 512 << 10
	// drainTimeout is how long Close waits for a peer to take what was written.
	drainTimeout = 200 * time.Millisecond
)

var errOutboxFull = fmt.Errorf("the peer is not keeping up: %w", syscall.ENOBUFS)

// outbox stands between Write, which must not wait, and a connection, which may.
// One goroutine sends all that has gathered while it sent the last batch.
type outbox struct {
	mu     sync.Mutex
	ready  sync.Cond
	queued batch
	closed bool
	busy   bool // a frame is queued or being sent
	idle   sync.Cond
}

// batch is a run of frames, each behind its length.
type batch struct {
	bytes  []byte
	frames int
}

func newOutbox() *outbox {
	o := new(outbox)
	o.ready.L, o.idle.L = &o.mu, &o.mu
	return o
}

// put queues a copy of the whole frame, or nothing.
func (o *outbox) put(f *Frame) error {
	if f.unfinished() {
		return errUnfinished
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	q := &o.queued
	switch {
	case o.closed:
		return errNoPeer
	case len(q.bytes)+lengthLen+f.Len() > maxQueued:
		return errOutboxFull
	}
	q.bytes = append(binary.BigEndian.AppendUint32(q.bytes, uint32(f.Len())), f.Bytes()...)
	q.frames++
	o.busy = true
	o.ready.Signal()
	return nil
}

// batches waits for each, until close. A batch lasts until the next is asked for.
func (o *outbox) batches() iter.Seq[batch] {
	return func(yield func(batch) bool) {
		for b, err := o.take(nil); err == nil && yield(b); {
			b, err = o.take(b.bytes)
		}
	}
}

// take swaps the queue's memory for the spare.
func (o *outbox) take(spare []byte) (batch, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.queued.frames == 0 {
		if o.closed {
			return batch{}, net.ErrClosed
		}
		o.busy = false
		o.idle.Broadcast()
		o.ready.Wait()
	}
	b := o.queued
	o.queued = batch{bytes: spare[:0]}
	return b, nil
}

// drain waits a moment for all frames to be sent, since the last are a stack's
// resets and farewells.
func (o *outbox) drain() {
	timedOut := false
	defer time.AfterFunc(drainTimeout, func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		timedOut = true
		o.idle.Broadcast()
	}).Stop()
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.busy && !o.closed && !timedOut {
		o.idle.Wait()
	}
}

// close returns the number of frames that it discards.
func (o *outbox) close() uint64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	lost := o.queued.frames
	o.queued, o.closed = batch{}, true
	o.ready.Signal()
	o.idle.Broadcast()
	return uint64(lost)
}

// pop removes the first frame. There must be one.
func (b *batch) pop() []byte {
	end := lengthLen + binary.BigEndian.Uint32(b.bytes)
	frame := b.bytes[lengthLen:end]
	b.bytes, b.frames = b.bytes[end:], b.frames-1
	return frame
}
