// Package fifo is the queue behind sockets and buffers.
package fifo

import "slices"

// Queue is a first-in, first-out queue. It reuses its memory, so a steady flow
// allocates nothing. The zero value is empty.
type Queue[T any] struct {
	items []T
	head  int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return len(q.items) - q.head }

// Items returns the items, oldest first. The view holds until the next change.
func (q *Queue[T]) Items() []T { return q.items[q.head:] }

// Push adds an item at the back.
func (q *Queue[T]) Push(v T) {
	if len(q.items) == cap(q.items) && q.head > q.Len() {
		n := copy(q.items, q.Items())
		clear(q.items[n:])
		q.items, q.head = q.items[:n], 0
	}
	q.items = append(q.items, v)
}

// Pop removes the oldest item. There must be one.
func (q *Queue[T]) Pop() T {
	var zero T
	v := q.items[q.head]
	q.items[q.head] = zero
	if q.head++; q.head == len(q.items) {
		q.items, q.head = q.items[:0], 0
	}
	return v
}

// Insert adds an item in front of the one at index i of Items.
func (q *Queue[T]) Insert(i int, v T) {
	q.Push(v)
	items := q.Items()
	copy(items[i+1:], items[i:])
	items[i] = v
}

// Delete removes Items()[i:j].
func (q *Queue[T]) Delete(i, j int) { q.items = slices.Delete(q.items, q.head+i, q.head+j) }

// Shrink gives up the memory of an empty queue that once was long.
func (q *Queue[T]) Shrink() {
	if q.Len() == 0 && cap(q.items) > 2 {
		*q = Queue[T]{}
	}
}
