package server

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix

	subnet = prefix("2001:db8::/64")
	na     = dhcpv6.IA{Type: dhcpv6.IANA, ID: 1}
	pd     = dhcpv6.IA{Type: dhcpv6.IAPD, ID: 1}
)

// oneLink is a server with the whole of subnet to lease on eth0.
func oneLink() Config {
	return Config{Networks: []Network{{Link: "eth0", Subnets: []Subnet{{Prefix: subnet}}}}}
}

// smallPool is like oneLink, with size addresses from 2001:db8::100.
func smallPool(size uint64) Config {
	c, first := oneLink(), addr("2001:db8::100")
	c.Networks[0].Subnets[0].Pools = []Range{{first, u128Of(first).add(u128{lo: size - 1}).addr()}}
	return c
}

// lab is a server on an in-memory link, in virtual time.
type lab struct {
	*Server
	t       *testing.T
	network linktest.Network
	link    *linktest.Link
	config  Config
	peers   int

	mu     sync.Mutex
	events []Event
}

func run(t *testing.T, config Config, body func(*testing.T, *lab)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		l := &lab{t: t, config: config}
		l.link = l.network.Attach("eth0", addr("2001:db8::1"))
		l.config.Links, l.config.Rand = []common.Link{l.link}, rand.NewChaCha8([32]byte{})
		if config.Store == nil {
			l.config.Store = new(MemoryStore)
		}
		l.config.OnEvent = func(e Event) {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.events = append(l.events, e)
		}
		l.start()
		defer func() { l.Close() }()
		body(t, l)
	})
}

func (l *lab) start() {
	var err error
	l.Server, err = New(l.config)
	require.NoError(l.t, err)
}

func (l *lab) restart() {
	require.NoError(l.t, l.Close())
	l.start()
}

// reload gives the server other networks.
func (l *lab) reload(c Config) {
	l.config.Networks = c.Networks
	require.NoError(l.t, l.Update(l.config))
}

// happened returns the kinds of the events since it was last called.
func (l *lab) happened() (kinds []EventKind) {
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.events {
		kinds = append(kinds, e.Kind)
	}
	l.events = nil
	return kinds
}

func (l *lab) leases() []Lease { return slices.Collect(l.Leases()) }

// peer is a client that says exactly what a test tells it to.
type peer struct {
	lab  *lab
	duid dhcpv6.DUID
	conn net.PacketConn
}

func (l *lab) peer() *peer {
	link := l.network.Attach("eth0")
	conn, err := link.ListenUDP(dhcpv6.ClientPort)
	require.NoError(l.t, err)
	l.t.Cleanup(func() { conn.Close() })
	l.peers++
	return &peer{l, duidOf(l.peers), conn}
}

func duidOf(n int) dhcpv6.DUID { return dhcpv6.NewDUIDEN(32473, fmt.Appendf(nil, "%08d", n)) }

// message adds the identifiers that its type needs.
func message(kind dhcpv6.MessageType, from, server dhcpv6.DUID, opts ...dhcpv6.Option) dhcpv6.Message {
	all := dhcpv6.Options{dhcpv6.ClientID(from)}
	if slices.Contains([]dhcpv6.MessageType{dhcpv6.Request, dhcpv6.Renew, dhcpv6.Release, dhcpv6.Decline}, kind) {
		all = append(all, dhcpv6.ServerID(server))
	}
	return dhcpv6.Message{Type: kind, ID: dhcpv6.TransactionID{1, 2, 3}, Options: append(all, opts...)}
}

func encode(m interface{ Append([]byte) ([]byte, error) }) []byte {
	b, err := m.Append(nil)
	if err != nil {
		panic(err)
	}
	return b
}

var allAgents = netip.AddrPortFrom(dhcpv6.AllRelaysAndServers(), dhcpv6.ServerPort)

func (p *peer) write(data []byte) {
	_, err := p.conn.WriteTo(data, net.UDPAddrFromAddrPort(allAgents))
	require.NoError(p.lab.t, err)
}

// read returns nil if nothing comes within 10 ms.
func (p *peer) read() []byte {
	require.NoError(p.lab.t, p.conn.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	b := make([]byte, 65536)
	n, _, err := p.conn.ReadFrom(b)
	if err != nil {
		return nil
	}
	return b[:n]
}

// try returns the options of the answer, or nil if there is none.
func (p *peer) try(kind dhcpv6.MessageType, opts ...dhcpv6.Option) dhcpv6.Options {
	p.write(encode(message(kind, p.duid, p.lab.DUID(), opts...)))
	m, _ := dhcpv6.Parse(p.read())
	return m.Options
}

func (p *peer) ask(kind dhcpv6.MessageType, opts ...dhcpv6.Option) dhcpv6.Options {
	p.lab.t.Helper()
	answer := p.try(kind, opts...)
	require.NotNil(p.lab.t, answer, "no answer to %v", kind)
	return answer
}

// get requests one lease.
func (p *peer) get(ia dhcpv6.IA, opts ...dhcpv6.Option) netip.Prefix {
	p.lab.t.Helper()
	leases := granted(p.ask(dhcpv6.Request, append(opts, ia)...))
	require.Len(p.lab.t, leases, 1)
	return leases[0]
}

// naming returns ia with leases in it.
func naming(ia dhcpv6.IA, leases ...netip.Prefix) dhcpv6.IA {
	for _, l := range leases {
		if ia.Type == dhcpv6.IAPD {
			ia.Options = append(ia.Options, dhcpv6.IAPrefix{Prefix: l})
		} else {
			ia.Options = append(ia.Options, dhcpv6.IAAddress{Addr: l.Addr()})
		}
	}
	return ia
}

// contents returns what an IA lists, as prefixes.
func contents(ia dhcpv6.IA) []dhcpv6.IAPrefix {
	all := slices.Collect(dhcpv6.All[dhcpv6.IAPrefix](ia.Options))
	for a := range dhcpv6.All[dhcpv6.IAAddress](ia.Options) {
		all = append(all, dhcpv6.IAPrefix{Prefix: netip.PrefixFrom(a.Addr, addrBits), Preferred: a.Preferred, Valid: a.Valid})
	}
	return all
}

func granted(answer dhcpv6.Options) (leases []netip.Prefix) {
	for ia := range answer.IAs() {
		for _, l := range contents(ia) {
			if l.Valid > 0 {
				leases = append(leases, l.Prefix)
			}
		}
	}
	return leases
}

func firstIA(answer dhcpv6.Options) dhcpv6.IA { return slices.Collect(answer.IAs())[0] }

func iaStatus(answer dhcpv6.Options) dhcpv6.StatusCode {
	return firstIA(answer).Options.Status().Result
}

// host is the real client, and what it was last given.
type host struct {
	*client.Client
	mu     sync.Mutex
	config common.Config
}

func (h *host) ConfigFailed(string, error) {}

func (h *host) Configured(_ string, c common.Config) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.config = c
}

func (h *host) has() common.Config {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.config
}

// host starts a client, and gives it time to finish.
func (l *lab) host(mode common.Mode, config client.Config) *host {
	l.peers++
	config.Rand = rand.NewPCG(uint64(l.peers), 0)
	c, err := client.New(config)
	require.NoError(l.t, err)
	h := &host{Client: c}
	c.RequestConfig(l.network.Attach("eth0"), mode, h)
	l.t.Cleanup(func() { require.NoError(l.t, c.Stop(context.Background())) })
	time.Sleep(5 * time.Second)
	return h
}

// bare is a machine without the runtime around it.
type bare struct {
	*machine
	store Store
}

func newBare(t require.TestingT, config Config, store Store, now time.Time) bare {
	p, err := compile(config)
	require.NoError(t, err)
	m, err := load(store)
	require.NoError(t, err)
	config.Rand = rand.NewChaCha8([32]byte{})
	require.NoError(t, m.initIdentityAndEpoch(config, now))
	require.NoError(t, store.Commit([]Record{m.identityRecord()}))
	m.setPlan(p)
	return bare{m, store}
}

func (m bare) receive(data []byte, now time.Time) {
	d := &datagram{link: "eth0", from: netip.MustParseAddrPort("[fe80::2]:546")}
	if d.unwrap(data) == accepted {
		m.advance(now)
		m.handle(d, now)
	}
}

// flush stores the batch, and returns all that may then be sent.
func (m bare) flush(t require.TestingT) []packet {
	require.NoError(t, m.store.Commit(m.batch.records))
	sent := append(m.out, m.batch.replies...)
	m.out, m.batch = nil, batch{}
	return sent
}

// chained counts the records in the index of clients.
func (t *table) chained() (n int) {
	for _, id := range t.byClient.heads {
		for r := t.records.byID[id]; r != nil; r = r.next {
			n++
		}
	}
	return n
}

// checkTable compares the table's indexes with one another, and with the store.
func (m bare) checkTable(t require.TestingT) {
	stored, err := load(m.store) // It refuses leases that overlap.
	require.NoError(t, err)
	require.Equal(t, m.table.leases(u128{}, 1<<20), stored.table.leases(u128{}, 1<<20))
	require.Equal(t, m.table.count, stored.table.count)
	require.Equal(t, m.table.all.len(), m.table.inUse.Len()+m.table.ended.Len())
	require.Len(t, m.table.names, len(stored.table.names))
	require.Equal(t, m.table.all.len(), len(m.table.records.byID)-len(m.table.records.free))
	require.Equal(t, stored.table.chained(), m.table.chained())
	for r := range m.table.records.each {
		require.Equal(t, r.inClientList(), slices.Contains(slices.Collect(m.table.ofClient(r.client)), r))
	}
	require.Len(t, m.contacts.byClient, stored.contacts.byEnd.Len())
	held := map[*pool]int{}
	for r := range m.table.all.from(u128{}) {
		if r.state != ended {
			held[r.pool]++
		}
	}
	for p := range m.plan.pools.from(u128{}) {
		require.Equal(t, held[p], p.inUse)
	}
}
