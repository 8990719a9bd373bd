package stack

import (
	"time"

	"github.com/sixstack/sixstack/internal/timers"
)

// lock enters the control plane and returns the time for its machines.
func (s *Stack) lock() time.Time {
	s.mu.Lock()
	s.now = time.Now()
	return s.now
}

// unlock leaves the control plane. It draws the consequences of whatever
// changed, so that the code in between need not.
func (s *Stack) unlock() {
	for _, i := range s.interfaces {
		i.settle()
	}
	if s.localStale {
		s.publishLocal()
	}
	s.armTimer()
	calls := s.afterUnlock
	s.afterUnlock = nil
	s.mu.Unlock()
	for _, call := range calls {
		call()
	}
}

// later puts off a call until unlock. Transports are only ever called that way,
// because they call back.
func (s *Stack) later(call func()) { s.afterUnlock = append(s.afterUnlock, call) }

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
			next = timers.Earliest(next, i.delegation.giveUpAt)
		}
	}
	switch {
	case next.Equal(s.timerAt):
	case next.IsZero():
		s.timer.Stop()
	case s.timer == nil:
		s.timer = time.AfterFunc(time.Until(next), s.advance)
	default:
		s.timer.Reset(time.Until(next))
	}
	s.timerAt = next
}

func (s *Stack) advance() {
	now := s.lock()
	defer s.unlock()
	if s.timerAt = (time.Time{}); s.err != nil {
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
