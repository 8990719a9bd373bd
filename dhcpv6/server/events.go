package server

import "sync"

// maxEvents is how many lease events may wait for OnEvent. Later ones are lost.
const maxEvents = 65536

// eventQueue stands between the server and a receiver that may be slow. A nil
// one discards everything.
type eventQueue struct {
	counters *counters
	stopped  chan struct{}

	mu      sync.Mutex
	ready   sync.Cond
	waiting []Event
	closed  bool
}

func newEventQueue(receive func(Event), c *counters) *eventQueue {
	q := &eventQueue{counters: c, stopped: make(chan struct{})}
	q.ready.L = &q.mu
	go func() {
		defer close(q.stopped)
		for events := q.take(); events != nil; events = q.take() {
			for _, e := range events {
				receive(e)
			}
		}
	}()
	return q
}

// take returns nil once the queue is closed and empty.
func (q *eventQueue) take() (events []Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.waiting == nil && !q.closed {
		q.ready.Wait()
	}
	events = q.waiting
	q.waiting = nil
	return events
}

func (q *eventQueue) push(events ...Event) {
	if q == nil || len(events) == 0 {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) < maxEvents {
		q.waiting = append(q.waiting, events...)
	} else {
		q.counters.dropped[dropEvent].Add(uint64(len(events)))
		if q.waiting[len(q.waiting)-1].Kind != EventsLost {
			q.waiting = append(q.waiting, Event{Kind: EventsLost})
		}
	}
	q.ready.Signal()
}

// close returns when the receiver has had every event.
func (q *eventQueue) close() {
	if q == nil {
		return
	}
	q.mu.Lock()
	q.closed = true
	q.ready.Signal()
	q.mu.Unlock()
	<-q.stopped
}
