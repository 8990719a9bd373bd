package dhcp

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"

	d "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
)

var (
	alice, bob = w.NewNode(10), w.NewNode(11)
	agent      = w.NewNode(12).At("2001:db8:1::12") // A relay.
	iaid       = [4]byte{1, 2, 3, 4}
)

// serverLab is a server under test. It has one address and one prefix for its
// own link, the first of each family, and the foreign ones for a remote link.
// So a second client shows whether the lease is taken.
type serverLab struct {
	*w.Lab
	family
	t      *testing.T
	config server.Config
	server *server.Server
	duid   d.DUID // Learned from the wire.
	count  byte
}

func pool(subnet, addr, prefix string) server.Network {
	return server.Network{
		Subnets:     []server.Subnet{{Prefix: netip.MustParsePrefix(subnet), Pools: []server.Range{{First: w.Addr(addr), Last: w.Addr(addr)}}}},
		Delegations: []server.Delegation{{Prefix: netip.MustParsePrefix(prefix), Bits: 56}},
	}
}

func dnsConfig(servers, search []string) dhcpv6.Options {
	var addrs dhcpv6.DNSServers
	for _, s := range servers {
		addrs = append(addrs, w.Addr(s))
	}
	return dhcpv6.Options{addrs, dhcpv6.DomainSearch(search)}
}

func (f family) server(body func(*serverLab), changes ...func(*server.Config)) test {
	return func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			l := &serverLab{family: f, t: t}
			l.Lab = w.NewStackLab(t, stack.Config{}, stack.InterfaceConfig{Addresses: nets("2001:db8:1::1/64")})
			l.Boot(alice, bob, agent)
			near, far := pool("2001:db8:1::/64", addresses.first, prefixes.first), pool("2001:db8:9::/64", addresses.foreign, prefixes.foreign)
			near.Link, far.InterfaceIDs = "eth0", []string{"port 9"}
			if f.ia == 0 {
				near = server.Network{Link: "eth0"}
			}
			l.config = server.Config{
				Links: []common.Link{l.Host.Interface("eth0")}, Networks: []server.Network{near, far},
				Lifetimes: server.Lifetimes{Renew: t1, Rebind: t2, Preferred: preferred, Valid: valid},
				Options:   dnsConfig(nameServers, domains), Store: new(server.MemoryStore), Rand: rand.NewChaCha8([32]byte{}),
			}
			for _, change := range changes {
				change(&l.config)
			}
			l.start()
			defer func() { require.NoError(t, l.server.Close()) }()
			body(l)
		})
	}
}

func (l *serverLab) start() {
	var err error
	l.server, err = server.New(l.config)
	require.NoError(l.t, err)
	l.duid = nil
	l.duid = l.ask(bob, l.message(bob, inform)).Options.ServerID()
}

func (l *serverLab) restart() {
	require.NoError(l.t, l.server.Close())
	l.Sleep(minute)
	l.start()
}

// message builds a valid message, whose IA names these leases.
func (l *serverLab) message(from w.Node, kind d.MessageType, names ...string) *d.Message {
	l.count++
	m := message(kind, d.TransactionID{0xab, 0xcd, l.count}, d.OptClientID(duidOf(from)), d.OptElapsedTime(0))
	if namesServer(kind) {
		m.AddOption(d.OptServerID(l.duid))
	}
	if configures(kind) {
		m.AddOption(d.OptRequestedOption(optionDNS, optionSearch, d.OptionSolMaxRT))
	}
	if kind != inform {
		m.AddOption(ia{code: l.ia, id: iaid, leases: named(names...)}.option())
	}
	return m
}

// usual returns alice's message of a kind, once she is in the state to send it.
func (l *serverLab) usual(kind d.MessageType) *d.Message {
	if kind == solicit || kind == inform {
		return l.message(alice, kind)
	}
	if kind != request {
		l.bind()
	}
	return l.message(alice, kind, l.first)
}

func (l *serverLab) send(from w.Node, data []byte) {
	l.Send(from.UDP(allAgents, clientPort, serverPort, string(data)))
}

func (l *serverLab) ask(from w.Node, m *d.Message) *d.Message {
	l.t.Helper()
	l.send(from, m.ToBytes())
	return l.answers(m, l.receive(from, clientPort))
}

// receive wants one datagram, by unicast (RFC 9915 §18.3.10).
func (l *serverLab) receive(to w.Node, port uint16) []byte {
	l.t.Helper()
	s := l.Expect(0, w.Port(port), w.To(to.Addr), w.Via(to))
	l.ExpectNone(0, w.UDP)
	require.EqualValues(l.t, serverPort, s.UDP.SrcPort)
	require.Equal(l.t, to.Addr.IsLinkLocalUnicast(), s.From.Addr.IsLinkLocalUnicast())
	return s.UDP.Payload
}

// answers checks all that RFC 9915 §18.3 asks of any answer.
func (l *serverLab) answers(m *d.Message, data []byte) *d.Message {
	t := l.t
	t.Helper()
	answer, want := parse(t, data), reply
	if m.MessageType == solicit && (!l.config.RapidCommit || m.GetOneOption(d.OptionRapidCommit) == nil) {
		want = advertise
	}
	require.Equal(t, want, answer.MessageType)
	require.Equal(t, m.TransactionID, answer.TransactionID)
	require.Equal(t, m.GetOption(d.OptionClientID), answer.GetOption(d.OptionClientID))
	require.Len(t, answer.GetOption(d.OptionServerID), 1)
	if l.duid != nil {
		require.Equal(t, l.duid, answer.Options.ServerID())
	}
	return answer
}

func (l *serverLab) ignores(reason string, send func()) {
	l.t.Helper()
	counted(l.t, func() map[string]uint64 { return l.server.Counters().Drops }, reason, send)
	l.ExpectNone(second, w.UDP)
}

// granted is the IA that carries a lease.
func (l *serverLab) granted(name string) ia {
	return ia{code: l.ia, id: iaid, t1: t1, t2: t2, leases: []lease{{name, preferred, valid}}}
}

func (l *serverLab) gives(answer *d.Message, want ...ia) {
	l.t.Helper()
	require.Equal(l.t, want, iasOf(answer))
}

func (l *serverLab) bind() {
	l.t.Helper()
	l.gives(l.ask(alice, l.message(alice, request, l.first)), l.granted(l.first))
}

// taken reports whether bob is refused the only lease.
func (l *serverLab) taken() bool {
	l.t.Helper()
	got := iasOf(l.ask(bob, l.message(bob, solicit)))
	require.Contains(l.t, [][]ia{{l.granted(l.first)}, {{code: l.ia, id: iaid, status: l.none}}}, got)
	return got[0].leases == nil
}

// usualAnswer checks the whole answer to a message from usual.
func (l *serverLab) usualAnswer(kind d.MessageType, answer *d.Message) {
	l.t.Helper()
	want := []d.OptionCode{d.OptionClientID, d.OptionServerID, optionDNS, optionSearch}
	if !configures(kind) {
		want = append(want[:2], d.OptionStatusCode)
	} else if kind != inform {
		want = append(want, l.ia)
		l.gives(answer, l.granted(l.first))
	}
	require.ElementsMatch(l.t, want, codes(answer.Options.Options))
	require.Zero(l.t, codeOf(answer.Options.Status()))
	if kind != inform {
		require.Equal(l.t, kind != solicit && kind != release, l.taken())
	}
}

// hop is a relay on the way from a client.
type hop struct{ link, peer, id string }

// askThrough wraps m for each hop, nearest to the client first, and wants the
// answer to come in the same layers (RFC 9915 §19.3).
func (l *serverLab) askThrough(to w.Node, m *d.Message, hops ...hop) *d.Message {
	l.t.Helper()
	ids := func(h hop) (options []d.Option) {
		if h.id != "" {
			options = append(options, raw(d.OptionInterfaceID, []byte(h.id)...))
		}
		return options
	}
	data := m.ToBytes()
	for i, h := range hops {
		data = wrap(relayForw, uint8(i), h.link, h.peer, data, append(ids(h), unknownOption)...).ToBytes()
	}
	l.Send(agent.UDP(to, serverPort, serverPort, string(data)))
	data = l.receive(agent, serverPort)
	for i, h := range slices.Backward(hops) {
		_, inner := unwrap(l.t, data)
		require.Equal(l.t, wrap(relayRepl, uint8(i), h.link, h.peer, inner, ids(h)...).ToBytes(), data)
		data = inner
	}
	return l.answers(m, data)
}

func (l *serverLab) global() w.Node { return l.In("2001:db8:1::/64") }
