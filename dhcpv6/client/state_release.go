package client

import (
	"github.com/sixstack/sixstack/dhcpv6"
)

// decliningOrReleasing returns leases that the client has already stopped using: with
// Release (RFC 9915 §18.2.7), or with Decline if they are in use (§18.2.8).
type decliningOrReleasing struct {
	msgType dhcpv6.MessageType
	Binding
}

func (st *decliningOrReleasing) name() State {
	if st.msgType == dhcpv6.Decline {
		return StateDeclining
	}
	return StateReleasing
}

func (st *decliningOrReleasing) enter(s *session) {
	waiting := &s.releases
	if st.msgType == dhcpv6.Decline {
		waiting = &s.declines
	}
	for _, ia := range *waiting {
		if same := st.find(ia.Type, ia.ID); same != nil {
			same.Leases = append(same.Leases, ia.Leases...)
		} else {
			st.IAs = append(st.IAs, ia)
		}
	}
	*waiting = nil
	s.beginExchange(st, st.msgType, st.msgType)
}

func (st *decliningOrReleasing) build(*session) (opts dhcpv6.Options) {
	for _, ia := range st.IAs {
		opts = append(opts, ia.releaseOption())
	}
	return opts
}

// handle is content with any Reply, whatever its status.
func (st *decliningOrReleasing) handle(s *session, _ *answer) {
	st.IAs = nil
	s.enterNextState(reason{"the server answered the " + st.msgType.String(), "§18.2.10.2"})
}

func (st *decliningOrReleasing) timeout(s *session) {
	st.IAs = nil
	s.enterNextState(reason{"the server did not answer the " + st.msgType.String(), "§15"})
}

// requeueRelease saves the leases of a Release that is being interrupted for the next one.
func (s *session) requeueRelease() {
	if st, ok := s.state.(*decliningOrReleasing); ok && st.msgType == dhcpv6.Release {
		s.releases = append(st.IAs, s.releases...)
		st.IAs = nil
	}
}

// sendLastRelease sends, whatever the rate limit, the leases that no Release has named yet.
func (s *session) sendLastRelease(why reason) {
	if len(s.releases) > 0 {
		s.enterNextState(why)
	}
	if s.state.name() == StateReleasing && s.exchange.transmissions == 0 {
		s.exchange.firstSend = s.m.now
		s.exchange.transmissions++
		s.buildAndQueue(s.exchange)
	}
}
