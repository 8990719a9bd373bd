package kernel

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/serial"
)

// retryPause follows a failure that no notification may end, such as a port in use.
const retryPause = time.Second

// Watcher follows any number of interfaces by name, in the network namespace where
// it was made. A process needs one. Its methods are safe for concurrent use.
//
// Notifications only say where to look. The state of that one interface is then
// read afresh, so it cannot be stale, and costs the same however many there are.
type Watcher struct {
	system  *system
	reports *serial.Queue[*followed]
	done    chan struct{}

	mu        sync.Mutex
	closed    bool
	byName    map[string]*followed
	byIndex   map[int]*followed
	failing   map[*followed]bool
	addrHooks map[*func()]netip.Addr
	names     []string // of every interface, at namesAt
	namesAt   time.Time
}

// news is a batch of notifications.
type news struct {
	events []event
	lost   bool // some are not among them, so anything may have happened
}

// event is one notification.
type event struct {
	index     int
	name      string     // if it is about the interface
	flushed   bool       // the interface was down or gone
	noCarrier bool       // it was not running
	addr      netip.Addr // if it is about an address
	removed   bool       // the address was
	duplicate bool       // the address failed DAD
	option    advertised // if it is about an advertised prefix
}

// NewWatcher returns a watcher that follows nothing yet. It calls onChange, if that
// is not nil, once for each change in a link's [Status]; a link that is usable from
// the start is no change. Calls come one at a time with no lock held. A slow
// function misses what has been overtaken, and holds nothing up.
func NewWatcher(onChange func(Status)) (*Watcher, error) {
	system, err := openSystem()
	if err != nil {
		return nil, fmt.Errorf("watching the interfaces: %w", err)
	}
	w := &Watcher{
		system: system, done: make(chan struct{}), addrHooks: map[*func()]netip.Addr{},
		byName: map[string]*followed{}, byIndex: map[int]*followed{}, failing: map[*followed]bool{},
	}
	// A link is in the queue at most once.
	w.reports = serial.New(math.MaxInt, func(f *followed) {
		if status, changed := f.takeStatus(); changed && onChange != nil {
			onChange(status)
		}
	})
	go w.run()
	return w, nil
}

// Link returns the link with a name, whether or not an interface has it yet.
func (w *Watcher) Link(name string) (*Link, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f, err := w.follow(name)
	if err != nil {
		return nil, err
	}
	l := &Link{name: name, shared: w}
	l.followed.Store(f)
	return l, nil
}

// ForgetUnused stops following the names that have neither a socket nor a route,
// as after a change of configuration. ListenUDP takes one up again.
func (w *Watcher) ForgetUnused() {
	w.mu.Lock()
	defer w.mu.Unlock()
	unused := func(f *followed) bool { return len(f.conns)+len(f.hooks) == 0 }
	maps.DeleteFunc(w.byName, func(_ string, f *followed) bool { return unused(f) })
	maps.DeleteFunc(w.byIndex, func(_ int, f *followed) bool { return unused(f) })
	maps.DeleteFunc(w.failing, func(f *followed, _ bool) bool { return unused(f) })
}

// Close ends the watching. Close the links' sockets first: they follow nothing after it.
func (w *Watcher) Close() error {
	w.mu.Lock()
	wasClosed := w.closed
	w.closed = true
	w.mu.Unlock()
	if !wasClosed {
		w.system.interrupt()
		<-w.done
		w.system.close()
	}
	return nil
}

// follow needs w.mu.
func (w *Watcher) follow(name string) (*followed, error) {
	if w.closed {
		return nil, fmt.Errorf("the watcher of %s: %w", name, net.ErrClosed)
	}
	if f := w.byName[name]; f != nil {
		return f, nil
	}
	if err := checkName(name); err != nil {
		return nil, err
	}
	state, err := w.system.look(name)
	if err != nil {
		return nil, fmt.Errorf("looking for %s: %w", name, err)
	}
	f := newFollowed(name, state)
	if w.byName[name] = f; state.index != 0 {
		w.byIndex[state.index] = f
	}
	w.report(f)
	return f, nil
}

func (w *Watcher) run() {
	defer close(w.done)
	for {
		batch, err := w.system.wait()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		w.handle(batch)
	}
}

func (w *Watcher) handle(batch news) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return
	}
	updates := w.concerned(batch)
	// Every stale socket goes before any is opened: two interfaces may have swapped
	// names, and closing a socket leaves its groups even on a newer interface.
	for f, u := range updates {
		w.refresh(f, u)
	}
	for f, u := range updates {
		if f.err == nil {
			f.err = f.openSockets(w.system)
		}
		if delete(w.failing, f); f.err != nil {
			w.retry(f)
		}
		w.report(f)
		for hook := range f.hooks {
			(*hook)(*u)
		}
	}
	for hook, addr := range w.addrHooks {
		if batch.lost || slices.ContainsFunc(batch.events, func(e event) bool { return e.addr == addr }) {
			(*hook)()
		}
	}
}

// concerned returns the links to look at, each with its share of a batch.
func (w *Watcher) concerned(batch news) map[*followed]*update {
	updates := map[*followed]*update{}
	of := func(f *followed) *update {
		if updates[f] == nil {
			updates[f] = &update{lost: batch.lost}
		}
		return updates[f]
	}
	for _, e := range batch.events {
		if f := w.byIndex[e.index]; f != nil {
			of(f).add(e)
		}
		if f := w.byName[e.name]; f != nil {
			of(f)
		}
	}
	if len(batch.events) == 0 { // The pause is over.
		for f := range w.failing {
			of(f)
		}
	}
	if batch.lost {
		for _, f := range w.byName {
			of(f)
		}
	}
	return updates
}

// refresh reads a link's state, and closes the sockets that are no more use.
func (w *Watcher) refresh(f *followed, u *update) {
	old := f.state.Load()
	if u.state, f.err = w.system.look(f.name); f.err != nil {
		u.state = old
	}
	if w.byIndex[old.index] == f {
		delete(w.byIndex, old.index)
	}
	if u.state.index != 0 {
		w.byIndex[u.state.index], f.existed = f, true
	}
	f.state.Store(u.state)
	u.flushed = u.flushed || !u.state.continues(old)
	if u.flushed {
		for c := range f.conns {
			c.detach()
		}
	}
}

func (w *Watcher) retry(f *followed) {
	w.failing[f] = true
	w.system.wakeAfter(retryPause)
}

func (w *Watcher) report(f *followed) {
	status := Status{f.name, Unusable, ""}
	switch state := f.state.Load(); {
	case state.index == 0 && f.existed:
		status.State, status.Reason = Missing, "the interface has been deleted, renamed or moved"
	case state.index == 0 && f.current().State == Missing:
		return // The other names have changed at most.
	case state.index == 0:
		status.State, status.Reason = Missing, noSuchInterface(f.name, w.allNames())
	case state.obstacle(f.name) != "":
		status.Reason = state.obstacle(f.name)
	case f.err != nil:
		status.Reason = f.err.Error()
	default:
		status.State = Usable
	}
	if f.setStatus(status) {
		w.reports.Push(f)
	}
}

// allNames asks at most once a second, since a thousand names may be missing at once.
func (w *Watcher) allNames() []string {
	if time.Since(w.namesAt) > time.Second {
		w.names, w.namesAt = w.system.names(), time.Now()
	}
	return w.names
}
