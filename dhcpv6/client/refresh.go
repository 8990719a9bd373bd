package client

import (
	"slices"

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
