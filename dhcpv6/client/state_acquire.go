package client

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// soliciting looks for servers, and never gives up (RFC 9915 §18.2.1).
type soliciting struct {
	advertises []*answer // Best first.
	// The values of SOL_MAX_RT and INF_MAX_RT that servers have given so far.
	solMaxRT, infMaxRT time.Duration
}

func (*soliciting) name() State { return StateSoliciting }

func (st *soliciting) enter(s *session) {
	s.mayHaveMoved = false
	s.prefixesChanged = false
	x := s.beginExchange(st, dhcpv6.Solicit, dhcpv6.Solicit)
	x.nextSend = x.nextSend.Add(s.backoff)
	s.addFallback(x)
}

func (*soliciting) build(s *session) dhcpv6.Options {
	opts := s.askForLeases(nil)
	if s.m.config.RapidCommit {
		opts = append(opts, dhcpv6.RapidCommit{})
	}
	return opts
}

func (st *soliciting) handle(s *session, a *answer) {
	adoptIfConsistent(&s.m.solMaxRT, &st.solMaxRT, a.maxRT(dhcpv6.CodeSolMaxRT, 0))
	adoptIfConsistent(&s.m.infMaxRT, &st.infMaxRT, a.maxRT(dhcpv6.CodeInfMaxRT, 0))
	switch {
	case a.iasWithLeases() == 0 || a.status.Result == dhcpv6.UnspecFail:
		s.dropAndReport(a, DropNoLeases) // §18.2.9: the timer is not restarted.
		for i := range s.IAs {
			s.IAs[i].ended = netip.Prefix{} // It may be all that the server refuses.
		}
	case a.Type == dhcpv6.Reply:
		s.acceptReplyAndProceed(a, reason{"a server granted Rapid Commit", "§18.2.1"})
	case a.prefixOnly && !s.PrefixOnly:
		st.collect(s, a)
		s.repeatFullSolicit()
	case a.preference == 255 || s.exchange.transmissions > 1:
		st.collect(s, a)
		st.timeout(s)
	default:
		st.collect(s, a) // During the first wait, a better Advertise may still come.
		s.endAfterThisWait()
	}
}

// adoptIfConsistent takes up a server's value, or the default once servers differ (§18.2.9).
func adoptIfConsistent(setting, seen *time.Duration, value time.Duration) {
	switch {
	case value == 0:
	case *seen == 0 || *seen == value:
		*setting, *seen = value, value
	default:
		*setting = defaultMaxRT
		*seen = -1
	}
}

// collect ranks Advertises by preference, then by how many IAs they fill, then by arrival.
func (st *soliciting) collect(s *session, a *answer) {
	st.advertises = slices.DeleteFunc(st.advertises, func(old *answer) bool { return old.server.DUID == a.server.DUID })
	st.advertises = append(st.advertises, a)
	slices.SortStableFunc(st.advertises, func(x, y *answer) int {
		return cmp.Or(cmp.Compare(y.preference, x.preference), cmp.Compare(y.iasWithLeases(), x.iasWithLeases()))
	})
	if len(st.advertises) > maxAdvertises {
		st.advertises = st.advertises[:maxAdvertises]
		s.m.drop(DropTooManyOffers)
	}
}

func (st *soliciting) timeout(s *session) {
	s.requestFromFirst(st.advertises, reason{"chose the best offer", "§18.2.9"})
}

// requesting asks one server for leases (RFC 9915 §18.2.2).
type requesting struct {
	advertise *answer   // Nil if the server is the one that we already have.
	others    []*answer // Whom to try next.
}

func (s *session) requestFromFirst(advertises []*answer, why reason) {
	s.Server = advertises[0].server
	s.PrefixOnly = advertises[0].prefixOnly
	s.enter(&requesting{advertises[0], advertises[1:]}, why)
}

func (*requesting) name() State { return StateRequesting }

func (st *requesting) enter(s *session) {
	s.beginExchange(st, dhcpv6.Request, dhcpv6.Request)
	// Asking for one IA must not keep the others from being renewed.
	for _, ia := range s.IAs {
		if ia.renewable() && ia.retryInterval == 0 && !due(ia.T1, s.m.now) {
			s.timeoutAt = earliest(s.timeoutAt, ia.T1)
		}
	}
}

func (st *requesting) build(s *session) dhcpv6.Options { return s.askForLeases(st.advertise) }

func (st *requesting) handle(s *session, a *answer) {
	s.acceptReply(a)
	if s.removeEmptyAddedIAs() {
		s.m.subnets.refusedBy = s.Server.DUID
	}
	if a.iasWithLeases() > 0 {
		s.proceedAfterReply(reason{"the server granted the Request", "§18.2.10.1"})
		return
	}
	s.m.reportFailure(a.refusal())
	st.tryNextServerOrBackOff(s, reason{"the server refused the Request", "§18.2.10.1"})
}

func (st *requesting) timeout(s *session) {
	if s.removeEmptyAddedIAs() {
		s.m.subnets.retryAfter = s.m.now.Add(subnetRetryInterval)
	}
	for i := range s.IAs {
		if ia := &s.IAs[i]; !ia.hasLeases() {
			s.retryLater(ia)
		}
	}
	st.tryNextServerOrBackOff(s, reason{"the server did not answer the Request", "§18.2.2"})
}

func (st *requesting) tryNextServerOrBackOff(s *session, why reason) {
	if len(st.others) > 0 {
		s.requestFromFirst(st.others, why)
		return
	}
	s.increaseBackoff()
	s.enterNextState(why)
}

// acceptReplyAndProceed ends an exchange that has brought leases.
func (s *session) acceptReplyAndProceed(a *answer, why reason) {
	s.acceptReply(a)
	s.proceedAfterReply(why)
}

func (s *session) proceedAfterReply(why reason) {
	if !s.hasLeases() {
		s.increaseBackoff()
		why = reason{"the Reply left no usable lease", "§18.2.10.1"}
	}
	s.enterNextState(why)
}
