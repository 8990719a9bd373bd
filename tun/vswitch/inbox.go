package vswitch

import (
	"net"
	"sync"
	"sync/atomic"

	"github.com/sixstack/sixstack/tun"
)

// maxInbox caps the memory of the frames that wait for a port's reader. The
// newest is lost. It holds a few TCP windows.
const maxInbox = 16 << 20

// chunk is a piece of an inbox. Chunks are pooled, so that a burst allocates
// nothing and leaves nothing behind.
type chunk struct {
	frames [31]*tun.Frame
	next   *chunk
}

// inbox is the queue of frames that wait for Read.
type inbox struct {
	chunks *sync.Pool

	mu          sync.Mutex
	ready       sync.Cond
	head, tail  *chunk
	read, write int // positions in head and tail
	memory      int
	closed      bool
}

func (q *inbox) init(chunks *sync.Pool) {
	q.chunks = chunks
	q.ready.L = &q.mu
}

// put returns received, or why the frame is still the caller's. It counts the
// frame before the reader can see it.
func (q *inbox) put(f *tun.Frame, count *atomic.Uint64) counter {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
		return noCable
	case q.memory+f.Cap() > maxInbox:
		return unread
	case q.tail == nil:
		q.tail = q.chunks.Get().(*chunk)
		q.head = q.tail
	case q.write == len(q.tail.frames):
		q.tail.next = q.chunks.Get().(*chunk)
		q.tail, q.write = q.tail.next, 0
	}
	q.tail.frames[q.write] = f
	q.write++
	q.memory += f.Cap()
	count.Add(1)
	q.ready.Signal()
	return received
}

func (q *inbox) take(wait bool) (*tun.Frame, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.memory == 0 {
		if q.closed {
			return nil, net.ErrClosed
		}
		if !wait {
			return nil, nil
		}
		q.ready.Wait()
	}
	return q.pop(), nil
}

func (q *inbox) pop() *tun.Frame {
	c := q.head
	f := c.frames[q.read]
	c.frames[q.read] = nil
	q.read++
	q.memory -= f.Cap()
	if q.memory == 0 {
		q.read, q.write = 0, 0
	} else if q.read == len(c.frames) {
		q.head, q.read, c.next = c.next, 0, nil
		q.chunks.Put(c)
	}
	return f
}

func (q *inbox) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	for q.memory > 0 {
		q.pop().Release()
	}
	q.ready.Broadcast()
}
