package dhcp

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	d "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/tun"
)

// The times of the usual lease leave room for Renew and Rebind to reach their
// longest wait.
const t1, t2, preferred, valid = 1000 * second, 9000 * second, 15000 * second, 20000 * second

// serverA is the router too.
var serverA, serverB = w.NewRouter(1), w.NewNode(2)

// clientLab is a host under test.
type clientLab struct {
	*w.Lab
	family
	t      *testing.T
	config sixstack.Config
	self   w.Node
	// cause is when the client was last given a reason to send, and boundAt
	// when it last got its leases.
	cause, boundAt time.Duration
}

// sent is a message from the client.
type sent struct {
	*d.Message
	at time.Duration
}

// client runs body against a host that has just been told to use DHCPv6.
func (f family) client(body func(*clientLab), changes ...func(*client.Config)) test {
	return func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			l := &clientLab{family: f, t: t}
			l.config.Client.Store = new(client.MemoryStore)
			if f.ia == d.OptionIAPD {
				l.config.Client.Prefixes, l.config.Client.NoAddress = 1, true
			}
			for _, change := range changes {
				change(&l.config.Client)
			}
			l.config.NoSLAAC = l.config.Client.Anonymous && f.ia != 0 // or it would lease nothing (RFC 7844 §4)
			l.boot()
			body(l)
		})
	}
}

// boot starts the host, each time with other random numbers. It gets a global
// address by SLAAC, which no DHCPv6 message may come from.
func (l *clientLab) boot() {
	l.config.Seed++
	l.Lab = w.NewLab(l.t, tun.Info{}, l.config)
	l.Alive(serverA)
	l.Alive(serverB)
	l.awaitLinkLocal()
	ra := w.RA{Flags: w.Managed, Lifetime: 18 * hour}
	if l.ia == 0 {
		ra.Flags = w.Other
	}
	l.Inject(serverA.RouterAdvert(w.AllNodes(), ra, w.SourceMAC(serverA.MAC), w.SLAAC("2001:db8:f::/64")))
}

func (l *clientLab) awaitLinkLocal() {
	l.Expect(second, w.Probe, w.Match{Name: "link-local", Test: func(s *w.Seen) bool { return s.Target().IsLinkLocalUnicast() }})
	l.Sleep(second)
	l.self, l.cause = l.Self(), l.Now()
}

func (l *clientLab) reboot() {
	require.NoError(l.t, l.Host.Close())
	l.boot()
}

func (l *clientLab) replug() {
	l.Device.SetCarrier(false)
	l.Sleep(5 * second)
	l.Forget()
	l.Device.SetCarrier(true)
	l.awaitLinkLocal()
}

// read checks all that RFC 9915 §7.2, §18.2 and §21 ask of any message.
func (l *clientLab) read(s *w.Seen) sent {
	t := l.t
	t.Helper()
	require.Equal(t, l.self, s.From)
	require.Equal(t, allAgents, s.To)
	require.EqualValues(t, clientPort, s.UDP.SrcPort)
	m := parse(t, s.UDP.Payload)

	want := []d.OptionCode{d.OptionElapsedTime}
	if m.MessageType != inform {
		want = append(want, l.ia)
	}
	if m.MessageType != inform || !l.config.Client.Anonymous {
		want = append(want, d.OptionClientID)
	}
	if namesServer(m.MessageType) {
		want = append(want, d.OptionServerID)
	}
	if configures(m.MessageType) {
		want = append(want, d.OptionORO)
		if !l.config.Client.Anonymous {
			want = append(want, d.OptionReconfAccept)
		}
	}
	if m.MessageType == solicit && l.config.Client.RapidCommit {
		want = append(want, d.OptionRapidCommit)
	}
	require.ElementsMatch(t, want, slices.Compact(codes(m.Options.Options)), "the options of %v", m.MessageType)
	return sent{m, s.At}
}

// next returns the client's next message.
func (l *clientLab) next() sent {
	l.t.Helper()
	return l.read(l.Expect(2*day, w.Port(serverPort)))
}

func (l *clientLab) expect(kind d.MessageType) sent {
	l.t.Helper()
	m := l.next()
	require.Equal(l.t, kind, m.MessageType)
	return m
}

func (l *clientLab) expectAt(kind d.MessageType, at time.Duration) sent {
	l.t.Helper()
	m := l.expect(kind)
	require.Equal(l.t, at, m.at)
	return m
}

// repeats wants the exchange of m to go on as if nothing had come.
func (l *clientLab) repeats(m sent) {
	l.t.Helper()
	again := l.expect(m.MessageType)
	require.Equal(l.t, m.TransactionID, again.TransactionID)
	irt := schedules[m.MessageType].irt
	between(l.t, again.at-m.at, irt*9/10, irt*11/10)
}

// ends wants no more of the exchange of m.
func (l *clientLab) ends(m sent) {
	l.t.Helper()
	for _, s := range l.Collect(minute, w.Port(serverPort)) {
		require.NotEqual(l.t, m.TransactionID, l.read(s).TransactionID)
	}
}

// run returns the transmissions of first's exchange, and the message that
// follows them within two days.
func (l *clientLab) run(first sent, most int) (run []sent, then sent) {
	l.t.Helper()
	if first.MessageType == release { // Nothing follows.
		run = []sent{first}
		for _, s := range l.Collect(hour, w.Port(serverPort)) {
			run = append(run, l.read(s))
		}
		return run, sent{}
	}
	for then = first; then.TransactionID == first.TransactionID && len(run) < most; then = l.next() {
		run = append(run, then)
	}
	return run, then
}

func (l *clientLab) send(from w.Node, data []byte) {
	l.Inject(from.UDP(l.self, serverPort, clientPort, string(data)))
	synctest.Wait()
}

// answerTo builds the bare answer to m.
func answerTo(m sent, from w.Node, options ...d.Option) *d.Message {
	answer := message(reply, m.TransactionID, d.OptServerID(duidOf(from)))
	if m.MessageType == solicit {
		answer.MessageType = advertise
	}
	if id := m.Options.ClientID(); id != nil {
		answer.AddOption(d.OptClientID(id))
	}
	answer.Options.Options = append(answer.Options.Options, options...)
	return answer
}

func (l *clientLab) answer(m sent, from w.Node, options ...d.Option) {
	l.send(from, answerTo(m, from, options...).ToBytes())
}

// grant returns the first IA of m with the usual times and these leases.
func grant(m sent, names ...string) ia {
	a := iasOf(m.Message)[0]
	a.t1, a.t2, a.leases = t1, t2, nil
	for _, name := range names {
		a.leases = append(a.leases, lease{name, preferred, valid})
	}
	return a
}

// usual returns what a willing server says to m.
func (l *clientLab) usual(m sent) []d.Option {
	if !configures(m.MessageType) {
		return []d.Option{status(0)}
	}
	options := []d.Option{dnsOption(nameServers...), searchOption(domains...)}
	if m.MessageType != inform {
		options = append(options, grant(m, l.first).option())
	}
	return options
}

// bind answers the Solicit and the Request.
func (l *clientLab) bind() {
	l.t.Helper()
	m := l.reach(request)
	l.answer(m, serverA, l.usual(m)...)
	l.boundAt = l.Now()
}

// reach takes a new client to its first message of a kind.
func (l *clientLab) reach(kind d.MessageType) sent {
	l.t.Helper()
	switch kind {
	case request:
		m := l.expect(solicit)
		l.answer(m, serverA, l.usual(m)...)
	case renew:
		l.bind()
	case rebind:
		_, m := l.run(l.reach(renew), 100)
		require.Equal(l.t, rebind, m.MessageType)
		return m
	case confirm:
		l.bind()
		l.uses(l.first)
		l.replug()
	case release:
		l.bind()
		l.uses(l.first)
		go l.Host.Client().Stop(context.Background()) //nolint:errcheck // Closing the host reports the same error.
	case decline:
		l.bind()
		l.dispute(l.first)
	default:
	}
	return l.expect(kind)
}

// dispute answers the host's probe for an address.
func (l *clientLab) dispute(addr string) {
	l.Expect(second, w.Probe, w.Target(w.Addr(addr)))
	l.Inject(serverB.NeighborAdvert(w.AllNodes(), w.Addr(addr), w.Override, w.TargetMAC(serverB.MAC)))
}

// held returns the leases in use: the addresses that the host answers for.
func (l *clientLab) held() (names []string) {
	if l.ia == d.OptionIAPD {
		for _, p := range l.State().DHCP.Prefixes {
			names = append(names, p.Prefix.String())
		}
		return names
	}
	for _, name := range []string{addresses.first, addresses.second, addresses.foreign} {
		addr := w.Addr(name)
		l.Inject(serverB.NeighborSolicit(w.SolicitedNode(addr), addr, w.SourceMAC(serverB.MAC)))
		if l.Collect(0, w.NeighborAdvert, w.Target(addr), w.To(serverB.Addr)) != nil {
			names = append(names, name)
		}
	}
	return names
}

// uses allows time for DAD, and wants exactly these leases to be in use.
func (l *clientLab) uses(names ...string) {
	l.t.Helper()
	l.Sleep(w.SettleTime)
	require.ElementsMatch(l.t, names, l.held())
}

// asks wants m to name exactly these leases, with every time zero (RFC 9915 §21.4, §21.6).
func (l *clientLab) asks(m sent, names ...string) {
	l.t.Helper()
	got := iasOf(m.Message)
	require.Equal(l.t, []ia{{code: l.ia, id: got[0].id, leases: named(names...)}}, got)
}

// resolves has the host look up a short name, and wants the first query to show
// a server and a domain. With no server it wants no query.
func (l *clientLab) resolves(server, domain string) {
	l.t.Helper()
	l.Sleep(w.SettleTime)
	ctx, cancel := context.WithTimeout(l.t.Context(), second/2)
	defer cancel()
	_, err := l.Host.DialContext(ctx, "tcp", "www:80")
	require.Error(l.t, err)
	queries := l.Collect(0, w.Port(53))
	if server == "" {
		require.Empty(l.t, queries)
		return
	}
	require.NotEmpty(l.t, queries)
	require.Equal(l.t, w.Addr(server), queries[0].To.Addr)
	var query layers.DNS
	require.NoError(l.t, query.DecodeFromBytes(queries[0].UDP.Payload, gopacket.NilDecodeFeedback))
	require.Equal(l.t, "www."+domain, string(query.Questions[0].Name))
}

func (l *clientLab) drops() map[string]uint64 {
	synctest.Wait()
	drops := map[string]uint64{}
	for reason, n := range l.Host.Client().Counters().Drops {
		drops[string(reason)] = n
	}
	return drops
}
