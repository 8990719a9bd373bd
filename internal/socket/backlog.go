package socket

import (
	"sync"

	"github.com/sixstack/sixstack/internal/fifo"
)

// Backlog is a bounded queue between the packet path and a program's Accept.
type Backlog[T any] struct {
	limit int

	mu      sync.Mutex
	changed sync.Cond
	queue   fifo.Queue[T]
	closed  error // why, once it is
}

// NewBacklog returns a backlog that holds up to limit items.
func NewBacklog[T any](limit int) *Backlog[T] {
	b := &Backlog[T]{limit: limit}
	b.changed.L = &b.mu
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
	b.changed.Signal()
	return true
}

// Full reports whether Offer would find no room.
func (b *Backlog[T]) Full() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.queue.Len() >= b.limit
}

// Take waits for an item, or for Close.
func (b *Backlog[T]) Take() (v T, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.closed == nil && b.queue.Len() == 0 {
		b.changed.Wait()
	}
	if b.closed != nil {
		return v, b.closed
	}
	return b.queue.Pop(), nil
}

// Close makes Take fail with reason, and returns what nobody took.
func (b *Backlog[T]) Close(reason error) (left []T, wasOpen bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed != nil {
		return nil, false
	}
	left, b.queue, b.closed = b.queue.Items(), fifo.Queue[T]{}, reason
	b.changed.Broadcast()
	return left, true
}
