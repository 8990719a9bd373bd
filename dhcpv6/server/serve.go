package server

import "time"

// This file drives the machine: it gives it messages and the time, and hands out
// the work that it leaves.

// serve handles together whatever has arrived, so that the answers leave together.
func (s *Server) serve() {
	arrived := make([]*datagram, 0, burstLen)
	for {
		s.awaitRoom()
		d := s.poll()
		if d == nil {
			select {
			case d = <-s.others:
			case d = <-s.solicits:
			case <-s.done:
				return
			}
		}
		for arrived = append(arrived[:0], d); len(arrived) < burstLen; arrived = append(arrived, d) {
			if d = s.poll(); d == nil {
				break
			}
		}
		for i, why := range s.handle(arrived) {
			if why != accepted {
				s.drop(arrived[i], why)
			}
		}
	}
}

// awaitRoom comes before any message is taken, so that while the store is slow it
// is the queues that choose what to lose.
func (s *Server) awaitRoom() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.machine.batch.replies) >= maxWaiting && !s.closed {
		s.changed.Wait()
	}
}

// poll takes a Solicit only when nothing else waits. So under overload the
// exchanges that have begun are finished, and fewer are begun.
func (s *Server) poll() *datagram {
	for _, queue := range [...]chan *datagram{s.others, s.solicits} {
		select {
		case d := <-queue:
			return d
		default:
		}
	}
	return nil
}

// handle returns why each was dropped, if it was.
func (s *Server) handle(arrived []*datagram) (outcomes [burstLen]drop) {
	began := time.Now()
	for _, d := range arrived {
		s.machine.ownAddrs.refresh(d.link, began)
	}
	s.mu.Lock()
	defer s.unlockAndDispatch()
	if s.closed {
		return outcomes
	}
	for i, d := range arrived {
		now := time.Now()
		s.machine.advance(now)
		outcomes[i] = s.machine.handle(d, now)
	}
	return outcomes
}

func (s *Server) onTimer() {
	s.mu.Lock()
	defer s.unlockAndDispatch()
	s.wakeAt = time.Time{}
	if !s.closed {
		s.machine.advance(time.Now())
	}
}

// unlockAndDispatch releases s.mu and hands out the work that the machine has
// left: its batch to commitLoop, its deadline to the timer, and its packets to
// the sockets. Those are written without the lock, since a write may block.
func (s *Server) unlockAndDispatch() {
	out, warnings := s.machine.out, s.machine.warnings
	s.machine.out, s.machine.warnings = nil, nil
	endpoints := s.endpoints
	if !s.machine.batch.empty() {
		s.changed.Broadcast()
	}
	s.setTimer(s.machine.deadline())
	s.mu.Unlock()
	s.send(endpoints, out)
	for _, warning := range warnings {
		s.warn(warning)
	}
}

// setTimer only ever brings the timer forward: one that fires early does no harm.
func (s *Server) setTimer(next time.Time) {
	if s.closed || next.IsZero() {
		return
	}
	soonEnough := !s.wakeAt.IsZero() && !next.Before(s.wakeAt)
	if soonEnough {
		return
	}
	s.wakeAt = next
	if s.timer == nil {
		s.timer = time.AfterFunc(time.Until(next), s.onTimer)
	} else {
		s.timer.Reset(time.Until(next))
	}
}
