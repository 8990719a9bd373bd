package client

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// state is one stage of a session's life.
type state interface {
	name() State
	// enter starts the state's exchange, or sets the session's timeoutAt.
	enter(s *session)
	// timeout is called at that time, which is also how an exchange fails.
	timeout(s *session)
}

// passive is a state that only the stack can end.
type passive State

func (r passive) name() State    { return State(r) }
func (passive) enter(*session)   {}
func (passive) timeout(*session) {}

// reason explains a transition, with its section of RFC 9915.
type reason struct{ text, section string }

// session is the client's dealings with one server.
type session struct {
	Binding
	m         *machine
	state     state
	exchange  *exchange // Nil in a state that sends nothing.
	timeoutAt time.Time // When the state times out.

	mayHaveMoved    bool // The leases may be from another link.
	prefixesChanged bool // Those with the P flag have changed since a server last spoke.
	unpublished     bool // They come from the store, and the listener has not seen them.

	renumbered  bool      // On-link prefixes have come or gone since a server last spoke.
	nextRefresh time.Time // The earliest that this may start another exchange.

	declines, releases []IA // Waiting to be sent in a Decline or a Release.
	lastName           *NameEvent

	backoff     time.Duration // The pause before asking again, after failures.
	lastFailure time.Time
}

func (s *session) enter(next state, why reason) {
	from := s.state.name()
	s.state = next
	s.exchange = nil
	s.timeoutAt = time.Time{}
	if next.name() == StateSoliciting {
		s.Server = Server{}
	}
	if from != next.name() {
		s.m.emit(StateEvent{from, next.name(), why.text, "RFC 9915 " + why.section, s.Server.DUID})
	}
	next.enter(s)
}

// enterNextState enters whichever state the session's situation calls for.
func (s *session) enterNextState(why reason) {
	m := s.m
	s.removeEmptyAddedIAs()
	s.requeueRelease()
	if s.mayHaveMoved && !m.down && !m.stopping {
		s.removeUnconfirmable()
	}
	switch {
	case m.down && !m.stopping:
		s.enter(passive(StateOffline), why)
	case len(s.declines) > 0:
		s.enter(&decliningOrReleasing{msgType: dhcpv6.Decline}, why)
	case len(s.releases) > 0:
		s.enter(&decliningOrReleasing{msgType: dhcpv6.Release}, why)
	case m.stopping:
		s.enter(passive(StateStopped), why)
	case len(s.IAs) == 0 && m.configuredWithout(s):
		s.enter(passive(StateStopped), why)
		m.removeSession(s)
		m.out.changed = true // Its options go with it.
	case len(s.IAs) == 0:
		s.enter(&informing{}, why)
	case !s.hasLeases():
		s.enter(&soliciting{}, why)
	case s.mayHaveMoved || s.prefixNeedsRebind():
		s.enter(confirmOrRebind(s), why)
	default:
		s.enter(bound{}, why)
	}
}

// prefixNeedsRebind reports whether a delegated prefix may have changed with the
// link's prefixes (RFC 9915 §18.2.12).
func (s *session) prefixNeedsRebind() bool { return s.prefixesChanged && s.renewsPrefix() }

// leasesInDoubt reports whether a server has yet to say that the leases still
// suit the link (RFC 9915 §18.2.12).
func (s *session) leasesInDoubt() bool { return s.mayHaveMoved || s.prefixesChanged }

func (s *session) deadline() time.Time {
	if s.state.name() == StateStopped {
		return time.Time{}
	}
	at := s.timeoutAt
	for x := s.exchange; x != nil; x = x.fallback {
		at = earliest(at, x.nextSend)
	}
	for _, ia := range s.IAs {
		for _, l := range ia.Leases {
			at = earliest(at, l.ValidUntil)
		}
	}
	return at
}

func (s *session) runDue() {
	s.expireLeases()
	switch x := s.exchange; {
	case due(s.timeoutAt, s.m.now):
		s.state.timeout(s)
	case x == nil:
	case due(x.nextSend, s.m.now):
		s.transmit()
	case x.fallback != nil && due(x.fallback.nextSend, s.m.now):
		s.transmitFallback()
	}
}

func (s *session) expireLeases() {
	state := s.state.name()
	if state == StateStopped {
		return
	}
	expired := s.removeLeases(LeaseExpired, func(_ IA, l Lease) bool { return due(l.ValidUntil, s.m.now) })
	if len(expired) == 0 {
		return
	}
	_, extends := s.state.(*extending)
	nothingToExtend := extends && !slices.ContainsFunc(s.IAs, IA.renewable)
	pointless := !s.hasLeases() || nothingToExtend
	abandonsState := pointless && state != StateOffline && !s.isDecliningOrReleasing()
	if state == StateBound || abandonsState {
		s.enterNextState(reason{"a lease expired", "§18.2.5"})
	}
}

// removeLeases takes out the leases that match, and returns them in their IAs. An IA
// that this empties is asked for again soon.
func (s *session) removeLeases(change LeaseChange, match func(IA, Lease) bool) (removed []IA) {
	for i := range s.IAs {
		ia := &s.IAs[i]
		gone := IA{Type: ia.Type, ID: ia.ID}
		ia.Leases = slices.DeleteFunc(ia.Leases, func(l Lease) bool {
			if !match(*ia, l) {
				return false
			}
			gone.Leases = append(gone.Leases, l)
			s.m.emit(s.leaseEvent(change, *ia, l))
			return true
		})
		if gone.hasLeases() {
			removed = append(removed, gone)
			if !ia.hasLeases() {
				ia.T1 = s.m.now.Add(s.backoff + s.m.randomUpTo(maxDelay))
				ia.T2 = time.Time{}
				ia.retryInterval = 0
			}
		}
	}
	if removed != nil {
		s.IAs = slices.DeleteFunc(s.IAs, func(ia IA) bool { return ia.Spent && !ia.hasLeases() })
		s.m.out.changed = true
		if !s.hasLeases() {
			s.Options = nil // RFC 9915 §18.2.13.
			s.lastName = nil
			s.unpublished = false
		}
	}
	return removed
}

func (s *session) removeAllLeases(change LeaseChange) []IA {
	return s.removeLeases(change, func(IA, Lease) bool { return true })
}

func (s *session) leaseEvent(change LeaseChange, ia IA, l Lease) LeaseEvent {
	e := LeaseEvent{Change: change, Type: ia.Type, IAID: ia.ID, Server: s.Server.DUID}
	if ia.Type == dhcpv6.IAPD {
		e.Prefix, e.Excluded = l.Prefix, l.Excluded
	} else {
		e.Addr = l.Prefix.Addr()
	}
	if now := s.m.now; change.leavesItHeld() {
		e.Preferred, e.Valid = remaining(l.PreferredUntil, now), remaining(l.ValidUntil, now)
		if ia.Type != dhcpv6.IATA {
			e.T1, e.T2 = remaining(ia.T1, now), remaining(ia.T2, now)
		}
	}
	return e
}

const (
	maxBackoff        = 2 * time.Minute
	backoffResetAfter = 10 * time.Minute
)

// increaseBackoff slows the client when attempt after attempt ends badly, as with
// a server that offers only addresses that are in use (RFC 9915 §14.1).
func (s *session) increaseBackoff() {
	if since := s.m.now.Sub(s.lastFailure); since > backoffResetAfter {
		s.backoff = 0
	} else if since > 0 { // One Reply is one failure, however much is wrong with it.
		s.backoff = min(max(2*s.backoff, time.Second), maxBackoff)
	}
	s.lastFailure = s.m.now
}

func (s *session) isDecliningOrReleasing() bool {
	return s.state.name() == StateDeclining || s.state.name() == StateReleasing
}

func (s *session) declineOrRelease(target netip.Prefix, change LeaseChange) {
	gone := s.removeLeases(change, func(ia IA, l Lease) bool { return ia.Type != dhcpv6.IAPD && l.Prefix == target })
	if gone == nil {
		return
	}
	why := reason{"another node has " + target.Addr().String(), "§18.2.8"}
	if change == LeaseDeclined {
		s.declines = append(s.declines, gone...)
		s.increaseBackoff()
	} else {
		why = reason{target.Addr().String() + " was removed from the interface", "§18.2.7"}
		s.releases = append(s.releases, gone...)
		s.IAs = slices.DeleteFunc(s.IAs, func(ia IA) bool { return !ia.hasLeases() && ia.Type == gone[0].Type && ia.ID == gone[0].ID })
	}
	if !s.isDecliningOrReleasing() {
		s.enterNextState(why)
	}
}

// stop releases the leases. On a dead link no Release could arrive, so there
// they stay in the store for the next run.
func (s *session) stop() {
	why := reason{"the client is stopping", "§18.2.7"}
	s.declines = nil
	if s.m.down {
		s.releases = nil
	} else if s.hasLeases() && !s.m.config.KeepLease {
		s.releases = append(s.releases, s.removeAllLeases(LeaseReleased)...)
	} else if s.state.name() == StateReleasing {
		return
	}
	s.enterNextState(why)
}
