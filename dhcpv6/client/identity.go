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

// slot is an IA's number among those of its type. A replaced IA_TA passes its on.
func (ia IA) slot() int { return int(ia.ID % maxIAs) }

// addMissingIAs makes sure that some session asks for every configured IA.
func (m *machine) addMissingIAs() {
	for _, t := range []dhcpv6.IAType{dhcpv6.IANA, dhcpv6.IATA, dhcpv6.IAPD} {
		first := m.iaid
		if t == dhcpv6.IAPD && m.config.Anonymous {
			first = 0 // RFC 7844 §4.5.2.
		}
		for slot := range m.wanted(t) {
			if m.hasIA(t, slot) {
				continue
			}
			s := m.sessions[0]
			id := first + uint32(slot)
			for s.find(t, id) != nil { // A spent IA_TA still has it.
				id += maxIAs
			}
			// A server that has never filled an IA is seldom asked again.
			s.IAs = append(s.IAs, IA{Type: t, ID: id, T1: m.now, wait: defaultMaxRT})
		}
	}
}

func (m *machine) hasIA(t dhcpv6.IAType, slot int) bool {
	return slices.ContainsFunc(m.sessions, func(s *session) bool {
		return slices.ContainsFunc(s.IAs, func(ia IA) bool { return ia.Type == t && ia.slot() == slot && !ia.Spent })
	})
}

// remembers reports whether this link's bindings belong in the store. A
// stateless run leaves those of an earlier run alone.
func (m *machine) remembers() bool { return m.leasing && !m.config.Anonymous }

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
	if !m.remembers() {
		return false
	}
	for _, b := range saved {
		b = b.clone()
		for i := range b.IAs {
			ia := &b.IAs[i]
			ia.wait = 0
			ia.Leases = slices.DeleteFunc(ia.Leases, func(l Lease) bool { return !l.usable() || due(l.ValidUntil, m.now) })
		}
		b.IAs = slices.DeleteFunc(b.IAs, func(ia IA) bool {
			surplus := ia.slot() >= m.wanted(ia.Type)
			duplicate := !ia.Spent && m.hasIA(ia.Type, ia.slot())
			return !ia.held() || surplus || duplicate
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
		s.Binding = b
		s.unverified = true
		s.hidden = true
		restored = true
	}
	return restored
}

// disguise gives an anonymous client its identity for one attachment (RFC 7844 §4.3).
func (m *machine) disguise(mac net.HardwareAddr) {
	if !m.config.Anonymous {
		return
	}
	const locallyAdministered = 0x02
	if len(mac) == 6 && mac[0]&locallyAdministered != 0 {
		m.duid = dhcpv6.NewDUIDLL(mac)
	} else {
		fake := binary.BigEndian.AppendUint64(nil, m.rand.Uint64())[:6]
		fake[0] &^= 0x03 // A unicast address that could be a vendor's.
		m.duid = dhcpv6.NewDUIDLLT(fake, m.now.Add(-m.upTo(365*24*time.Hour)))
	}
	// §4.5: it lasts as long as the address does, and tells at most the vendor.
	var iaid [4]byte
	copy(iaid[:3], mac)
	m.iaid = binary.BigEndian.Uint32(iaid[:])
}

// forgetEverything keeps an anonymous client from naming its last network on
// the next one (RFC 7844 §4.2, §4.4).
func (m *machine) forgetEverything() {
	m.each(func(s *session) { s.removeAll(LeaseWithdrawn) })
	last := m.sessions[0].state
	m.sessions = nil
	m.addSession().state = last
	m.solMaxRT = defaultMaxRT
	m.infMaxRT = defaultMaxRT
	m.out.changed = true
}
