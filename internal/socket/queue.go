package socket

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
