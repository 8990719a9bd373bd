package client

import (
	"cmp"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// soliciting looks for servers, and never gives up (RFC 9915 §18.2.1).
type soliciting struct {
	offers []*answer // Best first.
	// The values of SOL_MAX_RT and INF_MAX_RT that servers have given so far.
	solMaxRT, infMaxRT time.Duration
}

func (*soliciting) name() State { return StateSoliciting }

func (st *soliciting) enter(s *session) {
	s.unverified = false
	s.recheck = false
	x := s.begin(st, dhcpv6.Solicit, dhcpv6.Solicit)
	x.next = x.next.Add(s.holdOff)
}

func (*soliciting) build(s *session) dhcpv6.Options {
	opts := s.askForLeases(nil)
	if s.m.config.RapidCommit {
		opts = append(opts, dhcpv6.RapidCommit{})
	}
	return opts
}

func (st *soliciting) handle(s *session, a *answer) {
	agree(&s.m.solMaxRT, &st.solMaxRT, a.maxRT(dhcpv6.CodeSolMaxRT, 0))
	agree(&s.m.infMaxRT, &st.infMaxRT, a.maxRT(dhcpv6.CodeInfMaxRT, 0))
	switch {
	case a.filled() == 0 || a.status.Result == dhcpv6.UnspecFail:
		s.refused(a, DropNoLeases) // §18.2.9: the timer is not restarted.
	case a.Type == dhcpv6.Reply:
		s.bind(a, reason{"a server granted Rapid Commit", "§18.2.1"})
	case a.preference == 255 || s.exchange.sent > 1:
		st.collect(s, a)
		st.timeout(s)
	default:
		st.collect(s, a) // During the first wait, better offers may still come.
		s.endAfterThisWait()
	}
}

// agree takes up a server's value, or the default once servers differ (§18.2.9).
func agree(setting, seen *time.Duration, value time.Duration) {
	switch {
	case value == 0:
	case *seen == 0 || *seen == value:
		*setting, *seen = value, value
	default:
		*setting = defaultMaxRT
		*seen = -1
	}
}

// collect ranks offers by preference, then by how many IAs they fill, then by arrival.
func (st *soliciting) collect(s *session, a *answer) {
	st.offers = slices.DeleteFunc(st.offers, func(old *answer) bool { return old.server.DUID == a.server.DUID })
	st.offers = append(st.offers, a)
	slices.SortStableFunc(st.offers, func(x, y *answer) int {
		return cmp.Or(cmp.Compare(y.preference, x.preference), cmp.Compare(y.filled(), x.filled()))
	})
	if len(st.offers) > maxOffers {
		st.offers = st.offers[:maxOffers]
		s.m.drop(DropTooManyOffers)
	}
}

func (st *soliciting) timeout(s *session) {
	s.request(st.offers, reason{"chose the best offer", "§18.2.9"})
}

// requesting asks one server for leases (RFC 9915 §18.2.2).
type requesting struct {
	offer  *answer   // Nil if the server is the one that we already have.
	others []*answer // Whom to try next.
}

func (s *session) request(offers []*answer, why reason) {
	s.Server = offers[0].server
	s.enter(&requesting{offers[0], offers[1:]}, why)
}

func (*requesting) name() State { return StateRequesting }

func (st *requesting) enter(s *session) {
	s.begin(st, dhcpv6.Request, dhcpv6.Request)
	// Asking for one IA must not keep the others from being renewed.
	for _, ia := range s.IAs {
		if ia.renewable() && ia.wait == 0 && !due(ia.T1, s.m.now) {
			s.alarm = earliest(s.alarm, ia.T1)
		}
	}
}

func (st *requesting) build(s *session) dhcpv6.Options { return s.askForLeases(st.offer) }

func (st *requesting) handle(s *session, a *answer) {
	if a.filled() > 0 {
		s.bind(a, reason{"the server granted the Request", "§18.2.10.1"})
		return
	}
	s.m.fail(a.refusal())
	s.accept(a)
	st.moveOn(s, reason{"the server refused the Request", "§18.2.10.1"})
}

func (st *requesting) timeout(s *session) {
	for i := range s.IAs {
		if ia := &s.IAs[i]; !ia.held() {
			s.postpone(ia)
		}
	}
	st.moveOn(s, reason{"the server did not answer the Request", "§18.2.2"})
}

func (st *requesting) moveOn(s *session, why reason) {
	if len(st.others) > 0 {
		s.request(st.others, why)
		return
	}
	s.setback()
	s.resume(why)
}

// bind ends an exchange that has brought leases.
func (s *session) bind(a *answer, why reason) {
	s.accept(a)
	if !s.hasLeases() {
		s.setback()
		why = reason{"the Reply left no usable lease", "§18.2.10.1"}
	}
	s.resume(why)
}
