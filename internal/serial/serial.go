// Package serial hands values to code that may be slow, in order and without
// waiting for it. A goroutine exists only while there is something to hand over.
package serial

import "sync"

// Queue delivers values to one function.
type Queue[T any] struct {
	deliver func(T)
	limit   int

	mu      sync.Mutex
	waiting []T
	idle    chan struct{} // closed when the running goroutine ends; nil if none runs
}

// New returns a queue that holds up to limit undelivered values.
func New[T any](limit int, deliver func(T)) *Queue[T] {
	return &Queue[T]{deliver: deliver, limit: limit}
}

// Push queues v, or reports false if the queue is full.
func (q *Queue[T]) Push(v T) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) >= q.limit {
		return false
	}
	q.waiting = append(q.waiting, v)
	if q.idle == nil {
		q.idle = make(chan struct{})
		go q.drain()
	}
	return true
}

func (q *Queue[T]) drain() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) > 0 {
		v := q.waiting[0]
		q.waiting = q.waiting[1:]
		q.mu.Unlock()
		q.deliver(v)
		q.mu.Lock()
	}
	close(q.idle)
	q.waiting, q.idle = nil, nil
}

// Flush waits until everything is delivered, or until cancel is closed.
func (q *Queue[T]) Flush(cancel <-chan struct{}) {
	q.mu.Lock()
	idle := q.idle
	q.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-cancel:
		}
	}
}
