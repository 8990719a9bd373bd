// Package timers keeps a protocol machine's deadlines in order. It reads no
// clock and starts no goroutine: the owner asks for the next deadline and says
// when it has come.
package timers

import (
	"container/heap"
	"time"
)

// Timer is one deadline and what to do about it.
type Timer struct {
	Fire func(now time.Time)

	at    time.Time
	place int // index in the queue plus one; zero while stopped
}

// Queue orders timers. The zero value is empty.
type Queue struct{ timers byDeadline }

// Set starts or moves t. The zero time stops it.
func (q *Queue) Set(t *Timer, at time.Time) {
	t.at = at
	switch {
	case at.IsZero():
		q.Stop(t)
	case t.place == 0:
		heap.Push(&q.timers, t)
	default:
		heap.Fix(&q.timers, t.place-1)
	}
}

// Stop cancels t if it is running.
func (q *Queue) Stop(t *Timer) {
	if t.place != 0 {
		heap.Remove(&q.timers, t.place-1)
	}
}

// Next returns the earliest deadline, or the zero time if there is none.
func (q *Queue) Next() time.Time {
	if len(q.timers) == 0 {
		return time.Time{}
	}
	return q.timers[0].at
}

// Run fires every timer that is due.
func (q *Queue) Run(now time.Time) {
	for len(q.timers) > 0 && Due(q.timers[0].at, now) {
		t := q.timers[0]
		q.Stop(t)
		t.Fire(now)
	}
}

// Due reports whether a deadline has come. The zero time never does.
func Due(deadline, now time.Time) bool { return !deadline.IsZero() && !deadline.After(now) }

// Earliest returns the first of two deadlines, where the zero time is never.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

type byDeadline []*Timer

func (h byDeadline) Len() int           { return len(h) }
func (h byDeadline) Less(i, j int) bool { return h[i].at.Before(h[j].at) }

func (h byDeadline) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *byDeadline) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *byDeadline) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.place = nil, (*h)[:last], 0
	return t
}
