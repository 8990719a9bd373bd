package stack

import (
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/timers"
)

// controlLock is a mutex that testing/synctest sees as a wait. So virtual time passes,
// and Close gives up, also if the holder is stuck in a device.
type controlLock struct {
	guard sync.Mutex
	freed sync.Cond
	held  bool
}

func (l *controlLock) Lock() {
	l.guard.Lock()
	defer l.guard.Unlock()
	for l.held {
		l.freed.Wait()
	}
	l.held = true
}

func (l *controlLock) Unlock() {
	l.guard.Lock()
	defer l.guard.Unlock()
	l.held = false
	l.freed.Signal()
}

// beginUpdate takes the control plane's lock, and returns the time for its
// machines. Code that only reads may take s.mu itself.
func (s *Stack) beginUpdate() time.Time {
	s.mu.Lock()
	s.now = time.Now()
	return s.now
}

// commitUpdate acts on whatever changed since beginUpdate, so that the code in
// between need not. Then it releases the lock and makes the calls that
// afterCommit put off. Both steps may send packets.
func (s *Stack) commitUpdate() {
	for _, i := range s.interfaces {
		i.actOnChanges()
	}
	if s.localStale {
		s.rebuildLocalSet()
	}
	s.armTimer()
	calls := s.pendingCalls
	s.pendingCalls = nil
	s.mu.Unlock()
	for _, call := range calls {
		call()
	}
}

// afterCommit puts off a call until the lock is released. The control plane
// calls transports only that way, because they call back.
func (s *Stack) afterCommit(call func()) { s.pendingCalls = append(s.pendingCalls, call) }

// invalidatePaths makes every flow ask for its path again.
func (s *Stack) invalidatePaths() { s.epoch.Add(1) }

// wakeWaiters makes WaitReady look again.
func (s *Stack) wakeWaiters() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// armTimer sets the stack's one timer to the earliest deadline of any machine.
func (s *Stack) armTimer() {
	var next time.Time
	if s.err == nil {
		next = timers.Earliest(s.reassembler.Deadline(), s.pathMTUs.Deadline())
		for _, i := range s.interfaces {
			next = timers.Earliest(next, timers.Earliest(i.nd.Deadline(), i.mld.Deadline()))
			next = timers.Earliest(next, i.delegation.fallbackAt)
		}
	}
	switch {
	case next.Equal(s.timerAt):
	case next.IsZero():
		s.timer.Stop()
	case s.timer == nil:
		s.timer = time.AfterFunc(time.Until(next), s.onTimer)
	default:
		s.timer.Reset(time.Until(next))
	}
	s.timerAt = next
}

// onTimer lets every machine do what has fallen due.
func (s *Stack) onTimer() {
	now := s.beginUpdate()
	defer s.commitUpdate()
	s.timerAt = time.Time{}
	if s.err != nil {
		return
	}
	s.reassembler.Advance(now)
	if s.pathMTUs.Advance(now) {
		s.invalidatePaths()
	}
	for _, i := range s.interfaces {
		i.nd.Advance(now)
		i.mld.Advance(now)
		i.advanceDelegation(now)
	}
}
