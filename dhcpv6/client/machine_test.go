package client

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// script turns bytes into the choices of a stack and of erratic servers.
type script struct {
	data []byte
	last dhcpv6.Message // The client's latest message.
}

func (s *script) pick(n int) int {
	if len(s.data) == 0 {
		return 0
	}
	b := s.data[0]
	s.data = s.data[1:]
	return int(b) % n
}

func (s *script) flag() bool { return s.pick(2) == 1 }

func (s *script) seconds() dhcpv6.Seconds {
	return []dhcpv6.Seconds{1000, 0, 1, 30, 3000, dhcpv6.Infinity}[s.pick(6)]
}

func (s *script) addr() netip.Addr {
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, byte(s.pick(40))})
}

func (s *script) status() dhcpv6.Status {
	return dhcpv6.Status{Result: dhcpv6.StatusCode(max(0, s.pick(30)-22))}
}

func (s *script) answer() []byte {
	key := dhcpv6.ReconfigureKey{1}
	m := dhcpv6.Message{Type: dhcpv6.Reply, ID: s.last.ID, Options: dhcpv6.Options{
		dhcpv6.RawOption{Number: dhcpv6.CodeClientID, Data: []byte(s.last.Options.ClientID())},
		dhcpv6.ServerID(dhcpv6.NewDUIDEN(9, []byte{byte(s.pick(5) / 4)})), dhcpv6.RapidCommit{}, s.status(),
		dhcpv6.ServerUnicast{Addr: netip.MustParseAddr("fe80::1")},
	}}
	if s.pick(8) == 7 {
		m.Type, m.Options = dhcpv6.Reconfigure, append(m.Options, dhcpv6.ReconfigureMessage([]byte{5, 6, 11}[s.pick(3)]))
		packet, _ := key.Sign(nil, m, uint64(1<<20-len(s.data)))
		return packet
	}
	if s.last.Type == dhcpv6.Solicit && s.flag() {
		m.Type = dhcpv6.Advertise
	}
	for ia := range s.last.Options.IAs() {
		ia.T1, ia.T2, ia.Options = s.seconds(), s.seconds(), dhcpv6.Options{s.status()}
		for range s.pick(4) {
			ia.Options = append(ia.Options, dhcpv6.IAAddress{Addr: s.addr(), Preferred: s.seconds(), Valid: s.seconds()},
				dhcpv6.IAPrefix{Prefix: netip.PrefixFrom(s.addr(), 48), Preferred: s.seconds(), Valid: s.seconds()})
		}
		m.Options = append(m.Options, ia)
	}
	m.Options = append(m.Options, key.Grant(0))
	packet, _ := m.Append(nil)
	if s.pick(16) == 15 {
		packet[s.pick(len(packet))] = byte(s.pick(256))
	}
	return packet
}

// drive holds that whatever happens the machine neither spins nor stalls, stays
// within its limits, shows no lease past its time, and can be stopped.
func drive(t *testing.T, data []byte) {
	s := &script{data: data}
	config := &Config{
		Addresses: s.pick(3), Prefixes: s.pick(2), TemporaryAddresses: s.pick(2),
		MultipleServers: s.flag(), RapidCommit: s.flag(), ServerUnicast: s.flag(), Anonymous: s.pick(8) == 7,
		PrefixOnlyFallback: s.flag(),
	}
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	mode := []common.Mode{common.Stateful, common.Stateful, common.Stateless}[s.pick(3)]
	var m *machine
	step := func(input func(*machine)) {
		for _, p := range m.step(now, input).packets {
			var err error
			s.last, err = dhcpv6.Parse(p.data)
			require.NoError(t, err)
		}
		checkMachine(t, m)
	}
	boot := func(saved []Binding) {
		m = newMachine(config, dhcpv6.NewDUIDEN(9, []byte("c")), "eth0", [32]byte{})
		m.subnets.wanted = s.pick(3) << 16
		step(func(m *machine) { m.start(mode, attachment{}, saved) })
	}
	for boot(nil); len(s.data) > 0; {
		switch choice := s.pick(39); {
		case choice < 14:
			step(func(m *machine) { m.receive(s.answer(), false) })
		case choice < 27 && !m.deadline().IsZero():
			now = m.deadline()
			step(func(*machine) {})
		case choice < 29:
			if addrs := m.snapshot().Addresses; len(addrs) > 0 {
				step(func(m *machine) {
					m.declineOrRelease(addrs[s.pick(len(addrs))].Addr, []LeaseChange{LeaseDeclined, LeaseReleased}[s.pick(2)])
				})
			}
		case choice < 31:
			step(func(m *machine) {
				m.linkChanged(s.pick(4) > 0, attachment{linkLocal: netip.AddrFrom16([16]byte{0xfe, 0x80, byte(s.pick(2))})})
			})
		case choice < 32:
			boot(m.bindings())
		case choice < 35:
			step(func(m *machine) { m.preferPrefix(s.flag(), m.bindings()) })
		case choice < 36:
			step((*machine).renew)
		case choice < 37:
			step((*machine).onLinkPrefixesChanged)
		case choice < 38:
			step(func(m *machine) { m.clockJumped(s.seconds().Duration()) })
		case m.mode == common.Stateless:
			step(func(m *machine) { m.start(common.Stateful, attachment{}, m.bindings()) })
		}
	}
	stopped := now
	for step((*machine).stop); !m.done(); step(func(*machine) {}) {
		now = m.deadline()
		require.WithinDuration(t, stopped, now, time.Minute)
	}
}

func checkMachine(t *testing.T, m *machine) {
	require.False(t, due(m.deadline(), m.now))
	require.NotEmpty(t, m.sessions)
	require.LessOrEqual(t, len(m.sessions), 5+maxSpentIAs)
	// Somebody asks for leases or for options, unless that has to wait.
	require.True(t, m.down || m.stopping || slices.ContainsFunc(m.sessions, func(s *session) bool { return !s.onlyUnwantedLeases() || s.state.name() != StateBound }))
	leases := map[netip.Prefix]bool{}
	for _, s := range m.sessions {
		state := s.state.name()
		if state == StateStopped {
			continue
		}
		require.True(t, s.exchange != nil || state == StateBound || state == StateInformed || state == StateOffline, state)
		require.True(t, state != StateBound || s.hasLeases())
		require.True(t, state != StateSoliciting || !s.hasLeases())
		for _, ia := range s.IAs {
			require.LessOrEqual(t, len(ia.Leases), maxLeasesPerIA)
			require.True(t, ia.Type == dhcpv6.IATA || ia.Spent != m.wants(ia), "%+v", ia)
			require.True(t, ia.hasLeases() || !ia.T1.IsZero(), "an empty IA would never be asked for")
			for _, l := range ia.Leases {
				require.True(t, l.usable() && !due(l.ValidUntil, m.now) && !leases[l.Prefix], l)
				leases[l.Prefix] = true
			}
		}
	}
}

func FuzzMachine(f *testing.F) {
	for seed := range byte(100) {
		data := make([]byte, 3000)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
		f.Add(data)
	}
	f.Fuzz(drive)
}
