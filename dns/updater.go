package dns

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/serial"
	"github.com/sixstack/sixstack/internal/timers"
)

const (
	// While the server is out of reach, the pause doubles between these.
	firstRetry, lastRetry = time.Second, time.Minute
	// closeWait is how long Close lets waiting changes go out.
	closeWait = 2 * time.Second
	// maxResults is how many results may wait for OnResult.
	maxResults = 4096
)

// UpdaterConfig describes an [Updater].
type UpdaterConfig struct {
	// Server is the primary server of the zones. Port zero means 53.
	Server netip.AddrPort
	// Key signs each update, and each reply must be signed with it.
	Key Key
	// Zones get the AAAA records, and ReverseZones the PTR records. Each is a
	// whole zone of the server's. A record that fits none is not sent.
	Zones        []string
	ReverseZones []netip.Prefix
	// TTL is that of the records. The default is a third of the lease, but
	// between ten minutes and an hour, and never more than the lease (RFC 4704 §7).
	TTL time.Duration
	// MaxBindings limits those that are published or wait to be published or
	// removed. The default is 65,536.
	MaxBindings int
	// Dial reaches the server. The default uses the operating system's stack.
	Dial DialFunc
	// OnResult hears of each attempt, in order, on a goroutine of its own, so it
	// delays no update. It must not call Close.
	OnResult func(UpdateResult)
}

// UpdateResult is the outcome of an attempt to change a binding's records.
type UpdateResult struct {
	Binding Binding
	Remove  bool
	// Err is nil after success, and wraps [ErrNameTaken] after a conflict.
	Err error
	// Retry, if not zero, is the pause before the next attempt.
	Retry time.Duration
}

// UpdaterCounters counts bindings since the updater started.
type UpdaterCounters struct {
	Added, Removed uint64
	Conflicts      uint64 // the name was somebody else's
	Failed         uint64 // the server refused
	Retries        uint64 // attempts that got no reply
	Drops          uint64 // over MaxBindings, or still waiting at Close
	LostResults    uint64 // that OnResult was too slow for
	Waiting        int    // changes not yet made
}

// Updater keeps an outside name server in step with leases (RFC 2136). Beside
// each name it puts a DHCID record, and it touches no name that lacks its owner's
// (RFC 4703). Its methods but Close never wait, and are safe for concurrent use.
//
// Changes go out in order. While the server is out of reach they wait; one that
// it refuses is tried again when the lease is next renewed.
type Updater struct {
	session session // only run uses its connection
	limit   int
	results *serial.Queue[UpdateResult] // nil if nobody listens

	cancel                 context.CancelFunc
	wake, closing, stopped chan struct{}

	mu       sync.Mutex
	known    map[netip.Addr]*published
	queue    []change
	removals int // in queue
	expiry   timers.Queue
	counts   UpdaterCounters
	closed   bool
}

// published is a binding whose records are on the server or on their way.
type published struct {
	entry
	refused bool
}

type change struct {
	*published
	remove bool
}

// NewUpdater starts an updater. It does not contact the server yet.
func NewUpdater(config UpdaterConfig) (*Updater, error) {
	if config.TTL < 0 || config.MaxBindings < 0 {
		return nil, errors.New("an updater's TTL and MaxBindings cannot be negative; zero takes the default")
	}
	s, err := newSession(config)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	u := &Updater{
		session: s, limit: cmp.Or(config.MaxBindings, 1<<16), cancel: cancel,
		wake: make(chan struct{}, 1), closing: make(chan struct{}), stopped: make(chan struct{}),
		known: map[netip.Addr]*published{},
	}
	if config.OnResult != nil {
		u.results = serial.New(maxResults, config.OnResult)
	}
	go u.run(ctx)
	return u, nil
}

// Add publishes b in place of whatever its address had, and removes it at its
// ValidUntil. Call it again when the lease is renewed; that sends nothing if the
// records are the same. The outcome goes to [UpdaterConfig.OnResult].
func (u *Updater) Add(b Binding) error {
	b, err := b.checked()
	if err == nil {
		err = u.session.admit(b)
	}
	u.mu.Lock()
	defer u.unlock()
	p := u.known[b.Addr]
	if p != nil && !p.sameRecords(b) {
		u.end(p)
		p = nil
	}
	switch {
	case err != nil:
		return err
	case p == nil && !u.hasRoom():
		return b.failed(ErrFull)
	case p == nil:
		p = new(published)
		p.timer.Fire = func(time.Time) { u.end(p) }
		u.known[b.Addr], u.queue = p, append(u.queue, change{published: p})
	case p.refused:
		p.refused, u.queue = false, append(u.queue, change{published: p})
	}
	p.Binding = b
	u.expiry.Set(&p.timer, b.ValidUntil)
	return nil
}

// Remove takes b's records away, also if it was an earlier process that added them.
func (u *Updater) Remove(b Binding) {
	b, err := b.checked()
	if err != nil || u.session.admit(b) != nil {
		return // It cannot have been published.
	}
	u.mu.Lock()
	defer u.unlock()
	if p := u.known[b.Addr]; p != nil && p.sameRecords(b) {
		u.end(p)
	} else if u.hasRoom() {
		u.queueRemoval(&published{entry: entry{Binding: b}})
	}
}

// hasRoom counts a drop if there is none. A binding keeps its room until its
// removal is done, so a full updater still cleans up after itself.
func (u *Updater) hasRoom() bool {
	room := !u.closed && len(u.known)+u.removals < u.limit
	if !room {
		u.counts.Drops++
	}
	return room
}

func (u *Updater) end(p *published) {
	u.expiry.Stop(&p.timer)
	delete(u.known, p.Addr)
	u.queueRemoval(p)
}

func (u *Updater) queueRemoval(p *published) {
	u.queue = append(u.queue, change{p, true})
	u.removals++
}

// unlock lets run look at the queue and the deadlines again.
func (u *Updater) unlock() {
	u.mu.Unlock()
	select {
	case u.wake <- struct{}{}:
	default:
	}
}

// Counters returns a snapshot of the counters.
func (u *Updater) Counters() UpdaterCounters {
	u.mu.Lock()
	defer u.mu.Unlock()
	counts := u.counts
	counts.Waiting = len(u.queue)
	return counts
}

// Close gives waiting changes two seconds to go out, and reports if any did not.
// The records of live leases stay, as the leases do.
func (u *Updater) Close() error {
	u.mu.Lock()
	if !u.closed {
		u.closed = true
		close(u.closing)
	}
	u.mu.Unlock()
	defer u.cancel()
	wait, stop := context.WithTimeout(context.Background(), closeWait)
	defer stop()
	context.AfterFunc(wait, u.cancel)
	<-u.stopped
	if u.results != nil {
		u.results.Flush(wait.Done())
	}

	u.mu.Lock()
	defer u.mu.Unlock()
	left := len(u.queue)
	u.queue, u.counts.Drops = nil, u.counts.Drops+uint64(left)
	if left > 0 {
		return fmt.Errorf("%d DNS updates did not reach %v; records of ended leases may remain there", left, u.session.server)
	}
	return nil
}

func (u *Updater) run(ctx context.Context) {
	defer close(u.stopped)
	defer u.session.hangUp()
	var pause time.Duration
	for closing := false; ; {
		result, deadline, ok := u.next()
		if !ok {
			if u.session.hangUp(); closing {
				return
			}
			closing = u.sleep(deadline, u.wake)
			continue
		}
		result.Err = u.session.apply(ctx, result.Binding, result.Remove)
		if _, silent := errors.AsType[unreachableError](result.Err); !silent {
			pause = 0
		} else if pause = min(max(2*pause, firstRetry), lastRetry); closing || ctx.Err() != nil {
			return
		}
		result.Retry = pause
		u.settle(result)
		if pause > 0 {
			closing = u.sleep(time.Now().Add(pause), nil)
		}
	}
}

// next returns the change at the head of the queue, or else when a binding ends.
func (u *Updater) next() (result UpdateResult, deadline time.Time, ok bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.expiry.Run(time.Now())
	for ; len(u.queue) > 0; u.queue = u.queue[1:] {
		// An addition is passed over if its lease ended while it waited.
		if c := u.queue[0]; c.remove || u.known[c.Addr] == c.published {
			return UpdateResult{Binding: c.Binding, Remove: c.remove}, time.Time{}, true
		}
	}
	u.queue = nil
	return UpdateResult{}, u.expiry.Next(), false
}

// settle records what became of the change at the head of the queue.
func (u *Updater) settle(result UpdateResult) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.results != nil && !u.results.Push(result) {
		u.counts.LostResults++
	}
	switch {
	case result.Retry > 0:
		u.counts.Retries++
		return
	case errors.Is(result.Err, ErrNameTaken):
		u.counts.Conflicts++
	case result.Err != nil:
		u.counts.Failed++
	case result.Remove:
		u.counts.Removed++
	default:
		u.counts.Added++
	}
	if result.Remove {
		u.removals--
	}
	u.queue[0].refused, u.queue = result.Err != nil, u.queue[1:]
}

// sleep reports whether it was Close that ended it.
func (u *Updater) sleep(until time.Time, wake <-chan struct{}) (closing bool) {
	var due <-chan time.Time
	if !until.IsZero() {
		due = time.After(time.Until(until))
	}
	select {
	case <-u.closing:
		return true
	case <-due:
	case <-wake:
	}
	return false
}
