package kernel

import (
	"sync"
	"sync/atomic"
)

// followed is what a [Watcher] keeps for one name.
type followed struct {
	name  string
	state atomic.Pointer[ifaceState]

	// The watcher's lock guards these, and is held while a hook runs.
	conns   map[*conn]bool
	hooks   map[*func(update)]bool
	existed bool
	err     error // why the state could not be read, or a socket opened

	mu           sync.Mutex
	status, told Status
	queued       bool
}

// update is what has become of a link since the last one.
type update struct {
	state     *ifaceState
	flushed   bool    // it has lost its addresses, groups and routes, or may have
	noCarrier bool    // at some time
	removed   []event // addresses
	options   []advertised
	lost      bool // notifications were, so more may have happened
}

func (u *update) add(e event) {
	u.flushed = u.flushed || e.flushed
	u.noCarrier = u.noCarrier || e.noCarrier
	if e.option.prefix.IsValid() {
		u.options = append(u.options, e.option)
	}
	if e.removed {
		u.removed = append(u.removed, e)
	}
}

func newFollowed(name string, state *ifaceState) *followed {
	f := &followed{
		name: name, existed: state.index != 0, conns: map[*conn]bool{}, hooks: map[*func(update)]bool{},
		status: Status{Link: name}, told: Status{Link: name},
	}
	f.state.Store(state)
	return f
}

// openSockets gives a socket to each conn that lacks one, if the interface can have any.
func (f *followed) openSockets(s *system) (err error) {
	for c := range f.conns {
		if failure := c.attach(s, f.state.Load()); failure != nil {
			err = failure
		}
	}
	return err
}

func (f *followed) current() Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.status
}

// setStatus reports whether f must be queued for takeStatus.
func (f *followed) setStatus(status Status) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.status = status
	if f.queued || !f.hasNews() {
		return false
	}
	f.queued = true
	return true
}

// hasNews passes over DAD on a link that is on its way back, which takes a second.
func (f *followed) hasNews() bool {
	returning := f.told.State != Usable && f.status.Reason == reasonDAD
	return f.status != f.told && !returning
}

func (f *followed) takeStatus() (status Status, changed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.queued, changed = false, f.hasNews(); changed {
		f.told = f.status
	}
	return f.status, changed
}
