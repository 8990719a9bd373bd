package client

import (
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// renew asks again at the user's wish.
func (m *machine) renew() {
	why := reason{"a renewal was requested", "§18.2.4"}
	m.subnets.forgetRefusal()
	m.eachSession(func(s *session) {
		switch st := s.state.(type) {
		case bound:
			if slices.ContainsFunc(s.IAs, IA.renewable) {
				s.enter(&extending{msgType: dhcpv6.Renew}, why)
			}
		case *extending:
			s.enter(st, why)
		case *soliciting, *informing, informed:
			s.backoff = 0
			s.enterNextState(why)
		}
	})
}

// refreshInterval is the least time between two exchanges that changes of the
// on-link prefixes start (RFC 9915 §18.2.12).
const refreshInterval = 30 * time.Second

// onLinkPrefixesChanged has each session check its configuration, now or when
// the rate limit allows. An answer that comes meanwhile makes that needless.
func (m *machine) onLinkPrefixesChanged() {
	m.eachSession(func(s *session) {
		s.renumbered = true
		switch st := s.state.(type) {
		case bound, informed:
			s.scheduleRefresh()
		case *extending: // Its next transmission may be ten minutes away.
			if !s.leasesInDoubt() && s.beginRefresh() {
				s.enter(st, renumberedReason())
			}
		}
	})
}

func renumberedReason() reason { return reason{"the on-link prefixes have changed", "§18.2.12"} }

// scheduleRefresh times a sleeping state out when a refresh is wanted and allowed.
func (s *session) scheduleRefresh() {
	if !s.renumbered {
		return
	}
	at := s.m.now
	if at.Before(s.nextRefresh) {
		at = s.nextRefresh
	}
	s.timeoutAt = earliest(s.timeoutAt, at)
}

// beginRefresh reports whether a refresh is wanted and allowed, and counts it.
func (s *session) beginRefresh() bool {
	if !s.renumbered || s.m.now.Before(s.nextRefresh) {
		return false
	}
	s.nextRefresh = s.m.now.Add(refreshInterval)
	return true
}

// refreshLeases renews prefixes, and confirms addresses alone. An anonymous
// client sends no Confirm (RFC 7844 §4.2).
func (s *session) refreshLeases() {
	renewable := slices.ContainsFunc(s.IAs, IA.renewable)
	switch {
	case !renewable:
		s.renumbered = false
		s.enterNextState(renumberedReason())
	case s.renewsPrefix() || s.m.config.Anonymous:
		s.enter(&extending{msgType: dhcpv6.Renew}, renumberedReason())
	default:
		s.enter(&confirming{}, renumberedReason())
	}
}
