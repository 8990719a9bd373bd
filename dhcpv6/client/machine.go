package client

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// machine is the protocol for one link. It has one session, or under
// Config.MultipleServers one for each server and one that looks for more.
// Leases that are only running out may have another.
type machine struct {
	config *Config
	rand   *rand.Rand
	duid   dhcpv6.DUID
	iaid   uint32 // The first IAID of each type.

	attachment
	mode          common.Mode
	prefersPrefix bool // Routers set the P flag.
	everStateful  bool // The link has been stateful, for either reason.
	subnets       subnets

	sessions       []*session
	down           bool
	stopping       bool
	gotInformation bool // An Information-request has been answered.
	routable       bool // The link has an address to unicast beyond it from.

	solMaxRT, infMaxRT time.Duration
	limiter            limiter
	replay             uint64 // The last value that we signed with.

	now time.Time
	out output
}

// attachment is how the link looked when it last came up.
type attachment struct {
	mac       net.HardwareAddr
	linkLocal netip.Addr
}

// output is what one step asks the runtime to do.
type output struct {
	changed  bool // Save the bindings and publish a snapshot.
	events   []Event
	packets  []packet
	failures []error
	counters Counters
}

type packet struct {
	to   netip.Addr
	data []byte
}

func newMachine(config *Config, duid dhcpv6.DUID, link string, seed [32]byte) *machine {
	return &machine{
		config: config, duid: duid, iaid: firstIAID(link),
		rand:     rand.New(rand.NewChaCha8(seed)), // ChaCha8 is cryptographic.
		solMaxRT: defaultMaxRT, infMaxRT: defaultMaxRT,
	}
}

// step is the only way in: it applies one input at a moment, then runs whatever
// is due.
func (m *machine) step(now time.Time, input func(*machine)) output {
	m.now = now
	m.eachSession((*session).expireLeases)
	input(m)
	for due(m.deadline(), now) {
		m.eachSession((*session).runDue)
	}
	out := m.out
	m.out = output{}
	return out
}

// eachSession visits the sessions, which may come and go meanwhile.
func (m *machine) eachSession(visit func(*session)) {
	for _, s := range slices.Clone(m.sessions) {
		if slices.Contains(m.sessions, s) {
			visit(s)
		}
	}
}

// deadline returns when step must next be called, or zero for never.
func (m *machine) deadline() (at time.Time) {
	for _, s := range m.sessions {
		at = earliest(at, s.deadline())
	}
	return at
}

// start begins stateless or stateful configuration, or upgrades to the latter.
func (m *machine) start(mode common.Mode, at attachment, saved []Binding) {
	if len(m.sessions) == 0 {
		m.attachment = at
		m.drawAnonymousIdentity(at.mac)
		m.addSession()
	}
	m.mode = mode
	why := reason{"stateless configuration was requested", "§18.2.6"}
	if mode == common.Stateful {
		why = reason{"stateful configuration was requested", "§18.2.1"}
	} else if m.prefersPrefix {
		why = reason{"routers prefer a delegated prefix", "§18.2.1"}
	}
	m.reconcileIAs(why, saved)
}

func (m *machine) linkChanged(up bool, at attachment) {
	if !up {
		if !m.down {
			m.down = true
			m.eachSession(func(s *session) { s.enterNextState(reason{"the link went down", "§18.2.12"}) })
		}
		return
	}
	m.down = false
	m.attachment = at
	m.reattach(reason{"the link is up, and may be another network", "§18.2.12"})
}

// reattach has every session find out whether it is still on the same network.
func (m *machine) reattach(why reason) {
	m.subnets.forgetRefusal()
	if m.config.Anonymous {
		m.resetSessions()
		m.drawAnonymousIdentity(m.mac)
	}
	m.addMissingIAs()
	m.eachSession(func(s *session) {
		s.mayHaveMoved = true
		s.backoff = 0
		s.enterNextState(why)
	})
}

// declineOrRelease declines or releases one address.
func (m *machine) declineOrRelease(addr netip.Addr, change LeaseChange) {
	target := netip.PrefixFrom(addr.WithZone(""), 128)
	m.eachSession(func(s *session) { s.declineOrRelease(target, change) })
}

func (m *machine) stop() {
	m.stopping = true
	m.eachSession((*session).stop)
}

// abort gives up waiting for the answer to a Release.
func (m *machine) abort() {
	why := reason{"there is no time left to wait for a Reply", "§18.2.7"}
	m.eachSession(func(s *session) {
		if s.state.name() != StateStopped {
			s.sendLastRelease(why)
			s.enter(passive(StateStopped), why)
		}
	})
}

func (m *machine) done() bool {
	return m.stopping && !slices.ContainsFunc(m.sessions, func(s *session) bool { return s.state.name() != StateStopped })
}

// isBoundTo reports whether some session holds leases from a server.
func (m *machine) isBoundTo(server dhcpv6.DUID) bool {
	return slices.ContainsFunc(m.sessions, func(s *session) bool { return s.Server.DUID == server && s.hasLeases() })
}

func (m *machine) addSession() *session {
	s := &session{m: m, state: passive(StateIdle)}
	m.sessions = append(m.sessions, s)
	return s
}

func (m *machine) removeSession(s *session) {
	m.sessions = slices.DeleteFunc(m.sessions, func(other *session) bool { return other == s })
}

// mergeAndSplitSessions runs when s becomes bound. It leaves one session for
// each server, and one that solicits for the IAs that s is to give up.
func (m *machine) mergeAndSplitSessions(s *session) {
	m.mergeSameServer(s)
	onlyUnwanted := s.onlyUnwantedLeases()
	if m.config.MultipleServers || onlyUnwanted {
		m.solicitForEmptyIAs(s)
	}
	if onlyUnwanted {
		m.demoteAndReplace(s)
	}
}

// mergeSameServer moves into s any other bound session with the same server.
func (m *machine) mergeSameServer(s *session) {
	m.eachSession(func(other *session) {
		if other == s || other.state.name() != StateBound || other.Server.DUID != s.Server.DUID {
			return
		}
		s.IAs = append(s.IAs, other.IAs...)
		if s.Server.ReconfigureKey == nil {
			s.Server.ReconfigureKey = other.Server.ReconfigureKey
		}
		s.Server.Replay = max(s.Server.Replay, other.Server.Replay)
		m.removeSession(other)
	})
}

// solicitForEmptyIAs hands the IAs of s that have no lease to a soliciting session.
func (m *machine) solicitForEmptyIAs(s *session) {
	empty := slices.DeleteFunc(slices.Clone(s.IAs), IA.hasLeases)
	if len(empty) == 0 {
		return
	}
	s.IAs = slices.DeleteFunc(s.IAs, func(ia IA) bool { return !ia.hasLeases() })
	var solicitor *session
	for _, other := range m.sessions {
		if other.state.name() == StateSoliciting {
			solicitor = other
		}
	}
	if solicitor == nil {
		solicitor = m.addSession()
		solicitor.backoff = s.backoff
		solicitor.lastFailure = s.lastFailure
	}
	solicitor.IAs = append(solicitor.IAs, empty...)
	solicitor.enterNextState(reason{"one server could not fill every IA", "§18.2.9"})
}

func (m *machine) emit(e Event)            { m.out.events = append(m.out.events, e) }
func (m *machine) reportFailure(err error) { m.out.failures = append(m.out.failures, err) }

func (m *machine) drop(why DropReason) {
	m.out.counters.drop(why, 1)
	if m.config.Trace {
		m.emit(DropEvent{why})
	}
}

// randomUpTo returns a random duration above zero and at most d.
func (m *machine) randomUpTo(d time.Duration) time.Duration {
	return 1 + time.Duration(m.rand.Int64N(int64(d)))
}
