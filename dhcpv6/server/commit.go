package server

import (
	"time"
)

const (
	// retryInterval is how often a failing store is tried again.
	retryInterval = time.Second
	// maxPause bounds the wait for a batch to grow.
	maxPause = 3 * time.Millisecond
	// burstGap is the time between two bursts of Replies.
	burstGap = time.Millisecond
)

// commitLoop stores batch after batch. While one is being written the next
// fills, so the busier the server is, the more leases share one sync.
func (s *Server) commitLoop() {
	for {
		b, last := s.nextBatch()
		began := time.Now()
		err := s.commit(b.records)
		took := time.Since(began)
		s.sendOrRequeue(b, err)
		switch {
		case last:
			return
		case err != nil:
			s.pause(retryInterval)
		case len(b.replies) > 1:
			// A fast disk would have us spend the processor on syncs.
			s.pause(min(4*took, maxPause) - time.Since(began.Add(took)))
		}
	}
}

func (s *Server) nextBatch() (b batch, last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.machine.batch.empty() && !s.closed {
		s.changed.Wait()
	}
	b = s.machine.batch
	s.fence(&b)
	s.machine.batch = batch{make([]Record, 0, len(b.records)), make([]packet, 0, len(b.replies)), make([]Event, 0, len(b.events)), nil}
	s.changed.Broadcast()
	return b, s.closed
}

func (s *Server) commit(records []Record) error {
	if len(records) == 0 {
		return nil
	}
	if err := s.store.Commit(records); err != nil {
		s.counters.commitErrors.Add(1)
		return storeError(err)
	}
	s.counters.commits.Add(1)
	return nil
}

// sendOrRequeue sends a stored batch's Replies and events. After a failure the
// changes stay in line, so the store never skips one; but the Replies are
// dropped, since their lifetimes would be stale, and their clients ask again.
func (s *Server) sendOrRequeue(b batch, err error) {
	s.mu.Lock()
	m := s.machine
	endpoints := s.endpoints
	failed := err != nil
	healthChanged := failed != m.storeFailing
	m.storeFailing = failed
	if failed {
		s.counters.dropped[dropStore].Add(uint64(len(b.replies) + len(m.batch.replies)))
		m.batch = batch{records: append(b.records, m.batch.records...), events: append(b.events, m.batch.events...), waiters: m.batch.waiters}
		b = batch{waiters: b.waiters}
	}
	s.unlockAndDispatch()

	if healthChanged && failed {
		s.reportFault(StoreFailed, err)
	} else if healthChanged {
		s.log.Info("dhcpv6 server: the store works again")
		s.events.push(Event{Kind: StoreRecovered})
	}
	s.events.push(b.events...)
	s.sendPaced(endpoints, b.replies)
	for _, waiter := range b.waiters {
		waiter <- err
	}
}

// sendPaced spreads out a commit's Replies. Sent at once, more would reach a
// relay than its socket has room for.
func (s *Server) sendPaced(endpoints map[string]*endpoint, replies []packet) {
	for len(replies) > burstLen {
		s.sendWhileClaimed(endpoints, replies[:burstLen])
		replies = replies[burstLen:]
		s.pause(burstGap)
	}
	s.sendWhileClaimed(endpoints, replies)
}

func (s *Server) pause(d time.Duration) {
	if d <= 0 {
		return
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-s.done:
	}
}

func (s *Server) reportFault(kind EventKind, err error) {
	s.log.Error("dhcpv6 server: "+kind.String(), "error", err)
	s.events.push(Event{Kind: kind, Err: err})
}
