package client

import (
	"slices"

	"github.com/sixstack/sixstack/dhcpv6"
)

// bound holds leases and sleeps until one of the IAs needs attention.
type bound struct{}

func (bound) name() State { return StateBound }

func (bound) enter(s *session) {
	s.prefixesChanged = false
	s.m.mergeAndSplitSessions(s)
	s.addIAForSubnets()
	for _, ia := range s.IAs {
		if !ia.Spent && !s.omits(ia) {
			s.timeoutAt = earliest(s.timeoutAt, earliest(ia.T1, ia.T2))
		}
	}
	s.scheduleRefresh()
}

func (bound) timeout(s *session) {
	switch t1, t2 := s.timers(); {
	case due(t2, s.m.now):
		s.enter(&extending{msgType: dhcpv6.Rebind}, reason{"T2 has passed", "§18.2.5"})
	case due(t1, s.m.now):
		s.enter(&extending{msgType: dhcpv6.Renew}, reason{"T1 has passed", "§18.2.4"})
	case s.beginRefresh():
		s.refreshLeases()
	default:
		s.replaceTemporary()
		s.enter(&requesting{}, reason{"an IA has no lease", "§18.2"})
	}
}

// replaceTemporary sets aside each IA_TA that is no longer preferred, and adds
// one with a new IAID to get a new address (RFC 8415 §6.5).
func (s *session) replaceTemporary() {
	spent := 0
	for i, ia := range s.IAs {
		if ia.Type != dhcpv6.IATA {
			continue
		}
		if ia.hasLeases() && due(ia.T1, s.m.now) {
			s.IAs[i] = IA{Type: ia.Type, ID: ia.ID, Leases: ia.Leases, Spent: true}
			s.IAs = append(s.IAs, IA{Type: ia.Type, ID: ia.ID + maxIAs, T1: s.m.now})
		}
		if s.IAs[i].Spent {
			spent++
		}
	}
	for ; spent > maxSpentIAs; spent-- {
		oldest := s.IAs[slices.IndexFunc(s.IAs, func(ia IA) bool { return ia.Spent && ia.Type == dhcpv6.IATA })]
		s.removeLeases(LeaseWithdrawn, func(ia IA, _ Lease) bool { return ia.Type == dhcpv6.IATA && ia.ID == oldest.ID })
	}
}

// extending asks for longer lifetimes: from our server with Renew (RFC 9915
// §18.2.4), or from any server with Rebind (§18.2.5).
type extending struct {
	msgType      dhcpv6.MessageType
	reconfigured bool
	refusal      *answer // From another server than ours.
}

func (st *extending) name() State {
	if st.msgType == dhcpv6.Renew {
		return StateRenewing
	}
	return StateRebinding
}

func (st *extending) enter(s *session) {
	st.refusal = nil
	timedAs := st.msgType
	if s.leasesInDoubt() {
		timedAs = dhcpv6.Confirm // §18.2.12.
	} else if st.msgType == dhcpv6.Renew {
		_, s.timeoutAt = s.timers()
	}
	s.beginExchange(st, st.msgType, timedAs) // An ordinary Rebind ends when the last lease expires.
}

func (*extending) build(s *session) dhcpv6.Options { return s.askForLeases(nil) }

func (st *extending) handle(s *session, a *answer) {
	refuses := slices.ContainsFunc(s.IAs, a.refuses)
	fromStranger := a.server.DUID != s.Server.DUID
	switch {
	case refuses && fromStranger && s.m.isBoundTo(a.server.DUID):
		s.m.drop(DropNoLeases) // It has filled the link's other IAs, and was never meant to fill these.
	case refuses && fromStranger:
		st.refusal = a // Our own server may yet overrule it.
		s.endAfterThisWait()
	default:
		st.accept(s, a)
	}
}

func (st *extending) accept(s *session, a *answer) {
	withdraws := slices.ContainsFunc(a.ias, func(got answeredIA) bool { return len(got.withdrawn) > 0 })
	refuses := slices.ContainsFunc(s.IAs, a.refuses)
	if refuses {
		s.m.reportFailure(a.refusal())
	}
	switch {
	case a.hasStatus(dhcpv6.NoBinding):
		s.acceptReply(a)
		if s.hasLeases() || !withdraws {
			s.enter(&requesting{}, reason{"the server has no record of an IA", "§18.2.10.1"})
		} else {
			s.enterNextState(reason{"the server withdrew every lease", "§18.2.10.1"})
		}
	case a.iasWithLeases() > 0 || withdraws || refuses || a.hasStatus(dhcpv6.NotOnLink):
		s.acceptReplyAndProceed(a, reason{"a server answered the " + st.msgType.String(), "§18.2.10.1"})
	default:
		s.dropAndReport(a, DropNoLeases)
	}
}

func (st *extending) timeout(s *session) {
	switch {
	case st.refusal != nil && slices.ContainsFunc(s.IAs, st.refusal.refuses):
		st.accept(s, st.refusal)
	case s.leasesInDoubt():
		s.keepLeasesAndProceed(reason{"no server answered, so the leases stand", "§18.2.3"})
	default:
		s.enter(&extending{msgType: dhcpv6.Rebind}, reason{"T2 has passed", "§18.2.5"})
	}
}

// confirmOrRebind returns the state that checks whether leases suit the link. Confirm
// cannot speak of prefixes, so those take a Rebind (RFC 9915 §18.2.12).
func confirmOrRebind(s *session) state {
	if s.renewsPrefix() {
		return &extending{msgType: dhcpv6.Rebind}
	}
	return &confirming{}
}

// confirming asks any server whether our addresses belong here (RFC 9915 §18.2.3).
type confirming struct{ notOnLink bool }

func (*confirming) name() State { return StateConfirming }

func (st *confirming) enter(s *session) {
	s.renumbered = false
	s.beginExchange(st, dhcpv6.Confirm, dhcpv6.Confirm)
}

func (*confirming) build(s *session) (opts dhcpv6.Options) {
	for _, ia := range s.IAs {
		if ia.hasLeases() {
			opts = append(opts, ia.option())
		}
	}
	return opts
}

func (st *confirming) handle(s *session, a *answer) {
	switch {
	case a.hasStatus(dhcpv6.NotOnLink):
		st.notOnLink = true // §18.2.10.3: Success from another server would overrule it.
		s.endAfterThisWait()
	case a.status.Result == dhcpv6.Success:
		s.renumbered = false
		s.keepLeasesAndProceed(reason{"a server confirmed the addresses", "§18.2.10.3"})
	default:
		s.dropAndReport(a, DropStatus)
	}
}

func (st *confirming) timeout(s *session) {
	if !st.notOnLink {
		s.keepLeasesAndProceed(reason{"no server answered, so the leases stand", "§18.2.3"})
		return
	}
	s.removeAllLeases(LeaseWithdrawn)
	s.enterNextState(reason{"the addresses do not belong on this link", "§18.2.10.3"})
}

// keepLeasesAndProceed carries on with the leases and their last known lifetimes.
func (s *session) keepLeasesAndProceed(why reason) {
	s.mayHaveMoved = false
	s.prefixesChanged = false
	s.unpublished = false
	s.m.out.changed = true
	// §18.2.4: a server that may send Reconfigure must learn our new address.
	previous, current := s.Server.ClientAddr, s.m.linkLocal
	newAddr := s.m.config.acceptsReconfigure() && previous.IsValid() && current.IsValid() && previous != current
	for i := range s.IAs {
		ia := &s.IAs[i]
		if newAddr && ia.renewable() {
			ia.T1 = s.m.now
		}
		for _, l := range ia.Leases {
			s.m.emit(s.leaseEvent(LeaseKept, *ia, l))
		}
	}
	s.enterNextState(why)
}
