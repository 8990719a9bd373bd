package client

import (
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// The bounds on the refresh time, from RFC 9915 §7.6.
const (
	defaultRefresh dhcpv6.Seconds = 86400 // IRT_DEFAULT.
	minRefresh     dhcpv6.Seconds = 600   // IRT_MINIMUM.
)

// informing asks for options without leases (RFC 9915 §18.2.6).
type informing struct{ reconfigured bool }

func (*informing) name() State { return StateInforming }

func (st *informing) enter(s *session) {
	x := s.beginExchange(st, dhcpv6.InformationRequest, dhcpv6.InformationRequest)
	if st.reconfigured {
		x.namesServer = true
		x.nextSend = s.m.now
		// This server may never answer, and leases must still be renewed.
		t1, _ := s.timers()
		s.timeoutAt = earliest(t1, minRefresh.After(s.m.now))
	}
}

func (*informing) build(s *session) dhcpv6.Options {
	return s.m.askForOptions(dhcpv6.CodeInfMaxRT, dhcpv6.CodeRefreshTime)
}

func (*informing) handle(s *session, a *answer) {
	if a.status.Result != dhcpv6.Success {
		s.dropAndReport(a, DropStatus)
		return
	}
	s.Server = a.server
	s.m.gotInformation = true
	s.m.out.changed = true
	s.acceptOptions(a)
	why := reason{"a server sent its options", "§18.2.10.4"}
	if len(s.IAs) > 0 {
		s.enterNextState(why)
		return
	}
	s.renumbered = false
	refresh := defaultRefresh
	if given, ok := dhcpv6.Get[dhcpv6.RefreshTime](a.Options); ok {
		refresh = max(dhcpv6.Seconds(given), minRefresh)
	}
	s.enter(informed{refresh.After(s.m.now)}, why)
}

func (*informing) timeout(s *session) {
	s.enterNextState(reason{"the server that sent Reconfigure did not answer", "§18.2.11"})
}

// informed holds options until it is time to refresh them (RFC 9915 §21.23).
type informed struct{ until time.Time }

func (informed) name() State { return StateInformed }

func (st informed) enter(s *session) { s.timeoutAt = st.until }

func (informed) timeout(s *session) {
	why := reason{"the refresh time has passed", "§21.23"}
	if s.beginRefresh() {
		why = renumberedReason()
	}
	s.enter(&informing{}, why)
}
