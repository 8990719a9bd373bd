package socket

import (
	"net"
	"sync"
)

// Backlog is a bounded queue between the packet path and a program's Accept.
type Backlog[T any] struct {
	limit int

	mu      sync.Mutex
	changed sync.Cond
	queue   Queue[T]
	closed  bool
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
	if b.closed || b.queue.Len() >= b.limit {
		return false
	}
	b.queue.Push(v)
	b.changed.Signal()
	return true
}

// Take waits for an item, or for Close.
func (b *Backlog[T]) Take() (v T, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for !b.closed && b.queue.Len() == 0 {
		b.changed.Wait()
	}
	if b.closed {
		return v, net.ErrClosed
	}
	return b.queue.Pop(), nil
}

// Close wakes Take and returns what nobody took.
func (b *Backlog[T]) Close() (left []T, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return nil, net.ErrClosed
	}
	left, b.queue, b.closed = b.queue.Items(), Queue[T]{}, true
	b.changed.Broadcast()
	return left, nil
}
