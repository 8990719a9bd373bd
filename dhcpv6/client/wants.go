package client

import (
	"slices"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// What a link wants follows from the configuration, its mode and the P flag of
// RFC 9762. An IA that stops being wanted is spent: its leases stay until they
// expire, and no message asks for them.

// slaacBits is the longest prefix in which a host can form addresses.
const slaacBits = 64

// wanted returns how many IAs of a type the link should have.
func (m *machine) wanted(t dhcpv6.IAType) int {
	switch {
	case m.prefersPrefix && t == dhcpv6.IAPD:
		return max(m.config.Prefixes, 1)
	case m.prefersPrefix && t == dhcpv6.IANA:
		return m.config.Addresses
	case m.mode == common.Stateful:
		return m.config.wanted(t)
	}
	return 0
}

// wants reports whether an IA is among those that the link should have.
func (m *machine) wants(ia IA) bool { return ia.ordinal() < m.wanted(ia.Type) || m.isAdded(ia) }

// prefixHint returns the length to ask for, or zero.
func (m *machine) prefixHint() int {
	if m.config.Prefixes == 0 {
		return slaacBits // Only the P flag asks for this one.
	}
	return m.config.PrefixLen
}

// preferPrefix follows RFC 9762 §7.1.
func (m *machine) preferPrefix(prefer bool, saved []Binding) {
	if changed := prefer != m.prefersPrefix; changed && prefer {
		m.prefersPrefix = true
		m.reconcileIAs(reason{"routers prefer a delegated prefix", "§18.2.1"}, saved)
	} else if changed {
		m.prefersPrefix = false
		m.reconcileIAs(reason{"routers no longer prefer a delegated prefix", "§18.2"}, saved)
	}
	m.eachSession(func(s *session) {
		if !prefer || !s.renewsPrefix() {
			return
		}
		// A Rebind that has not left yet will do.
		rebindPending := s.leasesInDoubt() && s.exchange != nil && s.exchange.transmissions == 0
		s.prefixesChanged = true
		if !rebindPending && !s.isDecliningOrReleasing() {
			s.enterNextState(reason{"the link's prefixes have changed", "§18.2.12"})
		}
	})
}

// reconcileIAs makes the IAs match what the link wants, and acts on any change.
func (m *machine) reconcileIAs(why reason, saved []Binding) {
	before := m.askedFor()
	wantsLeases := m.mode == common.Stateful || m.prefersPrefix
	if wantsLeases && !m.everStateful {
		m.everStateful = true
		if m.restore(saved) {
			why = reason{"leases were saved by an earlier run", "§18.2.12"}
		}
	}
	for _, s := range m.sessions {
		for i := range s.IAs {
			if ia := &s.IAs[i]; ia.Type != dhcpv6.IATA {
				ia.Spent = !m.wants(*ia)
			}
		}
		s.IAs = slices.DeleteFunc(s.IAs, func(ia IA) bool { return ia.Spent && !ia.hasLeases() })
	}
	m.addMissingIAs()
	changed := !slices.Equal(before, m.askedFor())
	m.eachSession(func(s *session) {
		affected := changed || s.state.name() == StateIdle
		if affected && !s.isDecliningOrReleasing() {
			s.enterNextState(why)
		}
	})
}

// askedFor lists the types of the IAs that are not spent.
func (m *machine) askedFor() (types []dhcpv6.IAType) {
	for _, s := range m.sessions {
		for _, ia := range s.IAs {
			if !ia.Spent {
				types = append(types, ia.Type)
			}
		}
	}
	return types
}

func (ia IA) unwanted() bool { return ia.Spent && ia.Type != dhcpv6.IATA }

func (s *session) renewsPrefix() bool {
	return slices.ContainsFunc(s.IAs, func(ia IA) bool { return ia.Type == dhcpv6.IAPD && ia.renewable() })
}

// onlyUnwantedLeases reports whether the session has leases, and only unwanted ones.
// Nothing then ties the link to its server.
func (s *session) onlyUnwantedLeases() bool {
	return s.hasLeases() && !slices.ContainsFunc(s.IAs, func(ia IA) bool { return ia.hasLeases() && !ia.unwanted() })
}

// configuredWithout reports whether another session keeps the link configured.
func (m *machine) configuredWithout(s *session) bool {
	return slices.ContainsFunc(m.sessions, func(other *session) bool { return other != s && !other.onlyUnwantedLeases() })
}

// demoteAndReplace puts a session with only unwanted leases last, where its
// ageing options count least, and sees to it that another asks for fresh ones.
func (m *machine) demoteAndReplace(s *session) {
	if !m.configuredWithout(s) {
		m.addSession().enterNextState(reason{"the link wants no more leases", "§18.2.6"})
	}
	m.removeSession(s)
	m.sessions = append(m.sessions, s)
}

// removeUnconfirmable gives up the unwanted leases that may be from another link
// and that only a Rebind could check, since that would extend them.
func (s *session) removeUnconfirmable() {
	rebinds := s.renewsPrefix()
	s.removeLeases(LeaseWithdrawn, func(ia IA, _ Lease) bool {
		needsRebind := rebinds || ia.Type == dhcpv6.IAPD
		return ia.unwanted() && needsRebind
	})
}
