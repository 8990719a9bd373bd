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
		opts = append(opts, ia.option())
	}
	return opts
}

// handle is content with any Reply, whatever its status.
func (st *decliningOrReleasing) handle(s *session, _ *answer) {
	s.enterNextState(reason{"the server answered the " + st.msgType.String(), "§18.2.10.2"})
}

func (st *decliningOrReleasing) timeout(s *session) {
	s.enterNextState(reason{"the server did not answer the " + st.msgType.String(), "§15"})
}
