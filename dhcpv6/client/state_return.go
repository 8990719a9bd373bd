package client

import (
	"github.com/sixstack/sixstack/dhcpv6"
)

// givingBack returns leases that the client has already stopped using: with
// Release (RFC 9915 §18.2.7), or with Decline if they are in use (§18.2.8).
type givingBack struct {
	kind dhcpv6.MessageType
	Binding
}

func (st *givingBack) name() State {
	if st.kind == dhcpv6.Decline {
		return StateDeclining
	}
	return StateReleasing
}

func (st *givingBack) enter(s *session) {
	waiting := &s.releases
	if st.kind == dhcpv6.Decline {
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
	s.begin(st, st.kind, st.kind)
}

func (st *givingBack) build(*session) (opts dhcpv6.Options) {
	for _, ia := range st.IAs {
		opts = append(opts, ia.option())
	}
	return opts
}

// handle is content with any Reply, whatever its status.
func (st *givingBack) handle(s *session, _ *answer) {
	s.resume(reason{"the server answered the " + st.kind.String(), "§18.2.10.2"})
}

func (st *givingBack) timeout(s *session) {
	s.resume(reason{"the server did not answer the " + st.kind.String(), "§15"})
}
