package client

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// state is one step in a session's life.
type state interface {
	name() State
	// enter starts the state's exchange, or sets the session's timeoutAt.
	enter(s *session)
	// timeout is called at that time, which is also how an exchange fails.
	timeout(s *session)
}

// resting is a state that only the stack can end.
type resting State

func (r resting) name() State    { return State(r) }
func (resting) enter(*session)   {}
func (resting) timeout(*session) {}

// reason explains a transition, with its section of RFC 9915.
type reason struct{ text, section string }

// session is the client's dealings with one server.
type session struct {
	Binding
	m        *machine
	state    state
	exchange *exchange // Nil in a state that sends nothing.
	alarm    time.Time // When the state times out.

	unverified bool // The leases may be from another link.
	recheck    bool // The link's prefixes have changed since a server last spoke.
	hidden     bool // They come from the store, and the listener has not seen them.

	declines, releases []IA // Waiting to be sent in a Decline or a Release.
	lastName           *NameEvent

	holdOff     time.Duration // The pause before asking again, after failures.
	lastSetback time.Time
}

func (s *session) enter(next state, why reason) {
	from := s.state.name()
	s.state = next
	s.exchange = nil
	s.alarm = time.Time{}
	if next.name() == StateSoliciting {
		s.Server = Server{}
	}
	if from != next.name() {
		s.m.emit(StateEvent{from, next.name(), why.text, "RFC 9915 " + why.section, s.Server.DUID})
	}
	next.enter(s)
}

// resume enters whichever state the session's situation calls for.
func (s *session) resume(why reason) {
	m := s.m
	if s.unverified && !m.down && !m.stopping {
		s.dropUnverifiable()
	}
	switch {
	case m.down && !m.stopping:
		s.enter(resting(StateOffline), why)
	case len(s.declines) > 0:
		s.enter(&givingBack{kind: dhcpv6.Decline}, why)
	case len(s.releases) > 0:
		s.enter(&givingBack{kind: dhcpv6.Release}, why)
	case m.stopping:
		s.enter(resting(StateStopped), why)
	case len(s.IAs) == 0 && m.worksWithout(s):
		s.enter(resting(StateStopped), why)
		m.removeSession(s)
		m.out.changed = true // Its options go with it.
	case len(s.IAs) == 0:
		s.enter(&informing{}, why)
	case !s.hasLeases():
		s.enter(&soliciting{}, why)
	case s.unverified || s.prefixNeedsRebind():
		s.enter(verifier(s), why)
	default:
		s.enter(bound{}, why)
	}
}

// prefixNeedsRebind reports whether a delegated prefix may have changed with the
// link's prefixes (RFC 9915 §18.2.12).
func (s *session) prefixNeedsRebind() bool { return s.recheck && s.renewsPrefix() }

// leasesInDoubt reports whether a server has yet to say that the leases still
// suit the link (RFC 9915 §18.2.12).
func (s *session) leasesInDoubt() bool { return s.unverified || s.recheck }

func (s *session) deadline() time.Time {
	if s.state.name() == StateStopped {
		return time.Time{}
	}
	at := s.alarm
	if s.exchange != nil {
		at = earliest(at, s.exchange.next)
	}
	for _, ia := range s.IAs {
		for _, l := range ia.Leases {
			at = earliest(at, l.ValidUntil)
		}
	}
	return at
}

func (s *session) tick() {
	s.expire()
	switch {
	case due(s.alarm, s.m.now):
		s.state.timeout(s)
	case s.exchange != nil && due(s.exchange.next, s.m.now):
		s.transmit()
	}
}

func (s *session) expire() {
	state := s.state.name()
	if state == StateStopped {
		return
	}
	expired := s.remove(LeaseExpired, func(_ IA, l Lease) bool { return due(l.ValidUntil, s.m.now) })
	if len(expired) == 0 {
		return
	}
	_, extends := s.state.(*extending)
	nothingToExtend := extends && !slices.ContainsFunc(s.IAs, IA.renewable)
	pointless := !s.hasLeases() || nothingToExtend
	abandonsState := pointless && state != StateOffline && !s.givingBack()
	if state == StateBound || abandonsState {
		s.resume(reason{"a lease expired", "§18.2.5"})
	}
}

// remove takes out the leases that match, and returns them in their IAs. An IA
// that this empties is asked for again soon.
func (s *session) remove(change LeaseChange, match func(IA, Lease) bool) (removed []IA) {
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
		if gone.held() {
			removed = append(removed, gone)
			if !ia.held() {
				ia.T1 = s.m.now.Add(s.holdOff + s.m.upTo(maxDelay))
				ia.T2 = time.Time{}
				ia.wait = 0
			}
		}
	}
	if removed != nil {
		s.IAs = slices.DeleteFunc(s.IAs, func(ia IA) bool { return ia.Spent && !ia.held() })
		s.m.out.changed = true
		if !s.hasLeases() {
			s.Options = nil // RFC 9915 §18.2.13.
			s.lastName = nil
			s.hidden = false
		}
	}
	return removed
}

func (s *session) removeAll(change LeaseChange) []IA {
	return s.remove(change, func(IA, Lease) bool { return true })
}

func (s *session) leaseEvent(change LeaseChange, ia IA, l Lease) LeaseEvent {
	e := LeaseEvent{Change: change, Type: ia.Type, IAID: ia.ID, Server: s.Server.DUID}
	if ia.Type == dhcpv6.IAPD {
		e.Prefix = l.Prefix
	} else {
		e.Addr = l.Prefix.Addr()
	}
	if now := s.m.now; change == LeaseBound || change == LeaseRenewed || change == LeaseKept {
		e.Preferred, e.Valid = remaining(l.PreferredUntil, now), remaining(l.ValidUntil, now)
		if ia.Type != dhcpv6.IATA {
			e.T1, e.T2 = remaining(ia.T1, now), remaining(ia.T2, now)
		}
	}
	return e
}

const (
	maxHoldOff    = 2 * time.Minute
	setbackMemory = 10 * time.Minute
)

// setback slows the client when attempt after attempt ends badly, as with
// a server that offers only addresses that are in use (RFC 9915 §14.1).
func (s *session) setback() {
	if since := s.m.now.Sub(s.lastSetback); since > setbackMemory {
		s.holdOff = 0
	} else if since > 0 { // One Reply is one failure, however much is wrong with it.
		s.holdOff = min(max(2*s.holdOff, time.Second), maxHoldOff)
	}
	s.lastSetback = s.m.now
}

func (s *session) givingBack() bool {
	return s.state.name() == StateDeclining || s.state.name() == StateReleasing
}

func (s *session) giveBack(target netip.Prefix, change LeaseChange) {
	gone := s.remove(change, func(ia IA, l Lease) bool { return ia.Type != dhcpv6.IAPD && l.Prefix == target })
	if gone == nil {
		return
	}
	why := reason{"another node has " + target.Addr().String(), "§18.2.8"}
	if change == LeaseDeclined {
		s.declines = append(s.declines, gone...)
		s.setback()
	} else {
		why = reason{target.Addr().String() + " was removed from the interface", "§18.2.7"}
		s.releases = append(s.releases, gone...)
		s.IAs = slices.DeleteFunc(s.IAs, func(ia IA) bool { return !ia.held() && ia.Type == gone[0].Type && ia.ID == gone[0].ID })
	}
	if !s.givingBack() {
		s.resume(why)
	}
}

// stop releases the leases. On a dead link no Release could arrive, so there
// they stay in the store for the next run.
func (s *session) stop() {
	why := reason{"the client is stopping", "§18.2.7"}
	s.declines = nil
	if s.m.config.KeepLease || s.m.down {
		s.releases = nil
	} else if s.hasLeases() {
		s.releases = append(s.releases, s.removeAll(LeaseReleased)...)
	} else if s.state.name() == StateReleasing {
		return
	}
	s.resume(why)
}
