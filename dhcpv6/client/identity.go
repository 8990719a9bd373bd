package client

import (
	"crypto/sha256"
	"encoding/binary"
	"net"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// firstIAID depends on the link's name alone, so that it is the same in every
// run (RFC 9915 §12). It leaves the low bits free to number IAs with.
func firstIAID(link string) uint32 {
	sum := sha256.Sum256([]byte(link))
	return binary.BigEndian.Uint32(sum[:]) &^ (maxIAs - 1)
}

// ordinal is an IA's number among those of its type. A replaced IA_TA passes its on.
func (ia IA) ordinal() int { return int(ia.ID % maxIAs) }

func (m *machine) firstID(t dhcpv6.IAType) uint32 {
	if t == dhcpv6.IAPD && m.config.Anonymous {
		return 0 // RFC 7844 §4.5.2.
	}
	return m.iaid
}

// addMissingIAs makes sure that some session asks for every configured IA.
func (m *machine) addMissingIAs() {
	for _, t := range []dhcpv6.IAType{dhcpv6.IANA, dhcpv6.IATA, dhcpv6.IAPD} {
		for ordinal := range m.wanted(t) {
			if m.hasIA(t, ordinal) {
				continue
			}
			s := m.sessions[0]
			id := m.firstID(t) + uint32(ordinal)
			for s.find(t, id) != nil { // A spent IA_TA still has it.
				id += maxIAs
			}
			// A server that has never filled an IA is seldom asked again.
			s.IAs = append(s.IAs, IA{Type: t, ID: id, T1: m.now, retryInterval: defaultMaxRT})
		}
	}
}

func (m *machine) hasIA(t dhcpv6.IAType, ordinal int) bool {
	return slices.ContainsFunc(m.sessions, func(s *session) bool {
		return slices.ContainsFunc(s.IAs, func(ia IA) bool { return ia.Type == t && ia.ordinal() == ordinal && !ia.Spent })
	})
}

// usesStore reports whether this link's bindings belong in the store. A
// stateless run leaves those of an earlier run alone.
func (m *machine) usesStore() bool { return m.everStateful && !m.config.Anonymous }

func (m *machine) bindings() (all []Binding) {
	for _, s := range m.sessions {
		if s.hasLeases() {
			all = append(all, s.clone())
		}
	}
	return all
}

// restore takes up the saved leases that are still valid and still wanted.
func (m *machine) restore(saved []Binding) (restored bool) {
	if !m.usesStore() {
		return false
	}
	for _, b := range saved {
		b = b.clone()
		for i := range b.IAs {
			ia := &b.IAs[i]
			ia.retryInterval = 0
			ia.Leases = slices.DeleteFunc(ia.Leases, func(l Lease) bool { return !l.usable() || due(l.ValidUntil, m.now) })
		}
		b.IAs = slices.DeleteFunc(b.IAs, func(ia IA) bool {
			addedInVain := m.isAdded(ia) && m.subnets.wanted <= 0
			surplus := !m.wants(ia) || addedInVain
			duplicate := !ia.Spent && m.hasIA(ia.Type, ia.ordinal())
			return !ia.hasLeases() || surplus || duplicate
		})
		_, hasKey := m.authKey(b.Server)
		cannotAuthenticate := len(m.config.AuthKeys) > 0 && !hasKey
		if !b.hasLeases() || !b.Server.DUID.Valid() || cannotAuthenticate {
			continue
		}
		s := m.sessions[0]
		if restored {
			s = m.addSession()
		}
		if !b.SavedAt.IsZero() { // The clock may have gone back since.
			m.replay = max(m.replay, uint64(b.SavedAt.UnixNano()))
		}
		s.Binding = b
		s.PrefixOnly = b.PrefixOnly && m.config.PrefixOnlyFallback
		s.mayHaveMoved = true
		s.unpublished = true
		restored = true
	}
	return restored
}

// drawAnonymousIdentity gives an anonymous client its identity for one
// attachment (RFC 7844 §4.3).
func (m *machine) drawAnonymousIdentity(mac net.HardwareAddr) {
	if !m.config.Anonymous {
		return
	}
	const locallyAdministered = 0x02
	if len(mac) == 6 && mac[0]&locallyAdministered != 0 {
		m.duid = dhcpv6.NewDUIDLL(mac)
	} else {
		fake := binary.BigEndian.AppendUint64(nil, m.rand.Uint64())[:6]
		fake[0] &^= 0x03 // A unicast address that could be a vendor's.
		m.duid = dhcpv6.NewDUIDLLT(fake, m.now.Add(-m.randomUpTo(365*24*time.Hour)))
	}
	// §4.5: it lasts as long as the address does, and tells at most the vendor.
	var iaid [4]byte
	copy(iaid[:3], mac)
	m.iaid = binary.BigEndian.Uint32(iaid[:])
}

// resetSessions keeps an anonymous client from naming its last network on
// the next one (RFC 7844 §4.2, §4.4).
func (m *machine) resetSessions() {
	m.eachSession(func(s *session) { s.removeAllLeases(LeaseWithdrawn) })
	last := m.sessions[0].state
	m.sessions = nil
	m.addSession().state = last
	m.solMaxRT = defaultMaxRT
	m.infMaxRT = defaultMaxRT
	m.out.changed = true
}
