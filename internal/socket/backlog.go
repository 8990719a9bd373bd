package socket

import (
	"os"
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/fifo"
	"github.com/sixstack/sixstack/internal/gate"
)

// Backlog is a bounded queue between the packet path and a program's Accept.
type Backlog[T any] struct {
	limit int

	mu     sync.Mutex
	takers gate.Gate
	queue  fifo.Queue[T]
	closed error // why, once it is
}

// NewBacklog returns a backlog that holds up to limit items.
func NewBacklog[T any](limit int) *Backlog[T] {
	b := &Backlog[T]{limit: limit}
	b.takers.Init(&b.mu)
	return b
}

// Offer queues v, or reports false if the backlog is full or closed.
func (b *Backlog[T]) Offer(v T) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed != nil || b.queue.Len() >= b.limit {
		return false
	}
	b.queue.Push(v)
	b.takers.Wake()
	return true
}

// Full reports whether Offer would find no room.
func (b *Backlog[T]) Full() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.queue.Len() >= b.limit
}

// Take waits for an item, for Close, or for the deadline.
func (b *Backlog[T]) Take() (v T, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.closed == nil && b.queue.Len() == 0 && !b.takers.Expired() {
		b.takers.Wait(nil)
	}
	if b.closed != nil {
		return v, b.closed
	}
	if b.takers.Expired() {
		return v, os.ErrDeadlineExceeded
	}
	return b.queue.Pop(), nil
}

// SetDeadline sets when Take gives up, and reports false if the backlog is closed.
func (b *Backlog[T]) SetDeadline(t time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.takers.SetDeadline(t)
	return b.closed == nil
}

// Close makes Take fail with reason, and returns what nobody took.
func (b *Backlog[T]) Close(reason error) (left []T, wasOpen bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed != nil {
		return nil, false
	}
	left, b.queue, b.closed = b.queue.Items(), fifo.Queue[T]{}, reason
	b.takers.Wake()
	return left, true
}
