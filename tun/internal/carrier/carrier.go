// Package carrier keeps the promises of tun.CarrierWatcher for every device:
// the current state first, then each change, one call at a time.
package carrier

import "sync/atomic"

// State is a link's carrier and those who watch it.
type State struct {
	up, stopped atomic.Bool
	// turn is a lock that is held during callbacks. It is a channel because
	// testing/synctest does not let time pass while a mutex is awaited.
	turn     chan struct{}
	watchers []func(up bool)
}

// New returns a State with no watchers.
func New(up bool) *State {
	s := &State{turn: make(chan struct{}, 1)}
	s.up.Store(up)
	return s
}

// Up reports the current state.
func (s *State) Up() bool { return s.up.Load() }

// Watch calls changed now, and at each change until Stop.
func (s *State) Watch(changed func(up bool)) {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	s.watchers = append(s.watchers, changed)
	changed(s.Up())
}

// Set records the state, and tells the watchers if it is news.
func (s *State) Set(up bool) {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	if s.up.Swap(up) == up {
		return
	}
	for _, changed := range s.watchers {
		if !s.stopped.Load() {
			changed(up)
		}
	}
}

// Stop ends the calls. It does not wait for one, so a watcher may call it.
func (s *State) Stop() { s.stopped.Store(true) }
