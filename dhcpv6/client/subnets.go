package client

import (
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Some providers give one /64 for each IA_PD. To reach Config.Subnets, a bound
// session adds one IA_PD at a time. An added IA that has no lease is taken out
// again, so that it cannot spoil a Renew or a Solicit for the others.

// subnets is a link's progress towards Config.Subnets.
type subnets struct {
	wanted     int
	refusedBy  dhcpv6.DUID // The server that has no more to give.
	retryAfter time.Time   // The end of the pause after an unanswered Request.
}

const subnetRetryInterval = time.Hour

func (n *subnets) forgetRefusal() { n.refusedBy, n.retryAfter = "", time.Time{} }

func (m *machine) setSubnets(wanted int) {
	raised := wanted > m.subnets.wanted
	m.subnets.wanted = wanted
	if !raised {
		return
	}
	m.subnets.forgetRefusal()
	m.eachSession(func(s *session) {
		if s.state.name() == StateBound {
			s.enterNextState(reason{"more subnets are wanted", "§18.2"})
		}
	})
}

// subnets counts the /64s that an IA_PD gives to number links with.
func (ia IA) subnets(now time.Time) (n int) {
	for _, l := range ia.Leases {
		if l.Prefix.Bits() > slaacBits || due(l.PreferredUntil, now) {
			continue
		}
		const mostBits = 20 // More than anybody wants, and no overflow.
		n += 1 << min(slaacBits-l.Prefix.Bits(), mostBits)
		if l.Excluded.IsValid() {
			n -= 1 << min(max(slaacBits-l.Excluded.Bits(), 0), mostBits-1)
		}
	}
	return n
}

// lacksSubnets reports whether there are too few, although every IA_PD has some.
func (m *machine) lacksSubnets() bool {
	total := 0
	for _, s := range m.sessions {
		for _, ia := range s.IAs {
			if ia.Type != dhcpv6.IAPD || ia.Spent {
				continue
			}
			n := ia.subnets(m.now)
			if n == 0 {
				return false
			}
			total += n
		}
	}
	return total < m.subnets.wanted
}

// configuresPrefixes reports whether the IA_PDs of Config.Prefixes are asked for.
func (m *machine) configuresPrefixes() bool {
	return m.config.Prefixes > 0 && m.wanted(dhcpv6.IAPD) > 0
}

// isAdded reports whether an IA is one that Config.Subnets has added.
func (m *machine) isAdded(ia IA) bool {
	return ia.Type == dhcpv6.IAPD && m.configuresPrefixes() && ia.ordinal() >= m.config.Prefixes
}

func (m *machine) isAddedAndEmpty(ia IA) bool { return m.isAdded(ia) && !ia.hasLeases() }

// addIAForSubnets adds an IA_PD that is due at once, if one is needed.
func (s *session) addIAForSubnets() {
	m := s.m
	n := m.subnets
	mayAsk := s.renewsPrefix() && n.refusedBy != s.Server.DUID && !m.now.Before(n.retryAfter)
	if !mayAsk || !m.configuresPrefixes() || !m.lacksSubnets() {
		return
	}
	for ordinal := m.config.Prefixes; ordinal < maxIAs; ordinal++ {
		if !m.hasIA(dhcpv6.IAPD, ordinal) {
			s.IAs = append(s.IAs, IA{Type: dhcpv6.IAPD, ID: m.firstID(dhcpv6.IAPD) + uint32(ordinal), T1: m.now})
			return
		}
	}
}

// removeEmptyAddedIAs reports whether there were any.
func (s *session) removeEmptyAddedIAs() bool {
	before := len(s.IAs)
	s.IAs = slices.DeleteFunc(s.IAs, s.m.isAddedAndEmpty)
	return len(s.IAs) < before
}
