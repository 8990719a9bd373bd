package server

import (
	"cmp"
	"iter"
	"sync"
	"sync/atomic"
	"time"
)

// maxEvents is how many events may wait for one subscriber, by default.
const maxEvents = 65536

// Subscriber follows a server's events on a goroutine and a queue of its own,
// so one that is stuck delays no Reply and no other subscriber. Its functions
// are called one at a time, and may call any method of the server but Close.
type Subscriber struct {
	// Name is its key in [Counters.LostEvents].
	Name string
	// OnEvent hears of each change once it is stored, in order. [EventsLost]
	// stands in for the events that found the queue full.
	OnEvent func(Event)
	// Sync, if set, is for a subscriber that mirrors the leases, such as in
	// routes. It is given [Server.Leases] before the first event and before
	// each EventsLost, and should drop whatever is not active there. The events
	// that follow may repeat what it saw.
	Sync func(iter.Seq[Lease])
	// Limit is how many events may wait. The default is 65,536.
	Limit int
}

// subscribers are the queues of all who listen.
type subscribers []*eventQueue

// subscribersOf counts Config.OnEvent as a subscriber without a name.
func subscribersOf(c Config, counts *counters, leases iter.Seq[Lease]) (all subscribers) {
	if c.OnEvent != nil {
		q := newEventQueue(Subscriber{OnEvent: c.OnEvent}, counts, leases)
		q.patient = true
		all = append(all, q)
	}
	for _, subscriber := range c.Subscribers {
		all = append(all, newEventQueue(subscriber, counts, leases))
	}
	return all
}

func (all subscribers) start() {
	for _, q := range all {
		go q.run()
	}
}

func (all subscribers) push(events ...Event) {
	for _, q := range all {
		q.push(events)
	}
}

// close returns when every event is delivered, or else when giveUp is closed and
// no patient queue moves any more.
func (all subscribers) close(giveUp <-chan struct{}) {
	for _, q := range all {
		q.close()
	}
	for _, q := range all {
		q.wait(giveUp)
	}
}

// eventQueue stands between the server and one subscriber.
type eventQueue struct {
	Subscriber
	leases    iter.Seq[Lease]
	counters  *counters
	patient   bool // Close waits for as long as events are being delivered
	delivered atomic.Uint64
	lost      atomic.Uint64
	abandoned atomic.Bool // Close waits no longer, so nothing more is delivered
	stopped   chan struct{}

	mu      sync.Mutex
	ready   sync.Cond
	waiting []Event
	closed  bool
}

func newEventQueue(subscriber Subscriber, c *counters, leases iter.Seq[Lease]) *eventQueue {
	q := &eventQueue{Subscriber: subscriber, leases: leases, counters: c, stopped: make(chan struct{})}
	q.Limit = cmp.Or(q.Limit, maxEvents)
	q.ready.L = &q.mu
	return q
}

func (q *eventQueue) run() {
	defer close(q.stopped)
	q.sync()
	for events := q.take(); events != nil; events = q.take() {
		for _, e := range events {
			q.deliver(e)
		}
	}
}

func (q *eventQueue) sync() {
	if q.Sync != nil && !q.abandoned.Load() {
		q.Sync(q.leases)
	}
}

func (q *eventQueue) deliver(e Event) {
	if e.Kind == EventsLost {
		q.sync()
	}
	if !q.abandoned.Load() {
		q.OnEvent(e)
		q.delivered.Add(1)
	} else if e.Kind != EventsLost {
		q.countLost(1)
	}
}

// take empties the queue at one go, so that a subscriber which stays behind
// gets one EventsLost for each queueful. It returns nil at the end.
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

func (q *eventQueue) push(events []Event) {
	if len(events) == 0 {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	fit := min(len(events), max(q.Limit-len(q.waiting), 0))
	q.waiting = append(q.waiting, events[:fit]...)
	if fit < len(events) {
		q.countLost(len(events) - fit)
		if len(q.waiting) == q.Limit {
			q.waiting = append(q.waiting, Event{Kind: EventsLost})
		}
	}
	q.ready.Signal()
}

func (q *eventQueue) countLost(events int) {
	q.lost.Add(uint64(events))
	q.counters.dropped[dropEvent].Add(uint64(events))
}

func (q *eventQueue) wait(giveUp <-chan struct{}) {
	if q.patient {
		q.waitWhileMoving()
	}
	select {
	case <-q.stopped:
	case <-giveUp:
		q.abandoned.Store(true)
	}
}

// waitWhileMoving returns at the end of the events, or when closeWait passes without one.
func (q *eventQueue) waitWhileMoving() {
	for {
		before := q.delivered.Load()
		select {
		case <-q.stopped:
			return
		case <-time.After(closeWait):
		}
		if q.delivered.Load() == before {
			return
		}
	}
}

func (q *eventQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.ready.Signal()
}
