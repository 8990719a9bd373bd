package dns_test

import (
	"context"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	mdns "github.com/miekg/dns"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/testkit/pair"
)

// home has our server on host A, the scripted upstream on B, and two clients.
type home struct {
	*upstream
	t               *testing.T
	zone            *dns.Zone
	server          *dns.Server
	local, stranger *sixstack.Host
	upstreams       atomic.Value
}

func dialFrom(h *sixstack.Host) dns.DialFunc {
	return func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
		return h.DialContext(ctx, network, server.String())
	}
}

func withHome(t *testing.T, cfg dns.ServerConfig, records string, body func(t *testing.T, h *home)) {
	withUpstream(t, nil, records, func(t *testing.T, u *upstream) {
		h := &home{upstream: u, t: t, zone: newZone(t, 0)}
		h.local = pair.Host(t, u.Switch.Port("local"), "2001:db8::c/64", sixstack.Config{Seed: 3})
		h.stranger = pair.Host(t, u.Switch.Port("stranger"), "2001:db8::d/64", sixstack.Config{Seed: 4})
		h.forwardTo("2001:db8::b")
		cfg.Zone, cfg.Dial = h.zone, dialFrom(u.A)
		cfg.Local = func(client netip.Addr) bool { return client == netip.MustParseAddr("2001:db8::c") }
		cfg.Upstream = func() []netip.Addr { return h.upstreams.Load().([]netip.Addr) }
		h.server = dns.NewServer(cfg)
		defer h.server.Close()
		packets, err := u.A.ListenPacket("udp", ":53")
		require.NoError(t, err)
		streams, err := u.A.Listen("tcp", ":53")
		require.NoError(t, err)
		go func() { assert.NoError(t, h.server.ServeUDP(packets)) }()
		go func() { assert.NoError(t, h.server.ServeTCP(streams)) }()
		body(t, h)
	})
}

func (h *home) forwardTo(servers ...string) {
	var addrs []netip.Addr
	for _, s := range servers {
		addrs = append(addrs, netip.MustParseAddr(s))
	}
	h.upstreams.Store(addrs)
}

func (h *home) connect(from *sixstack.Host, network string) *mdns.Conn {
	c, err := from.Dial(network, "[2001:db8::a]:53")
	require.NoError(h.t, err)
	require.NoError(h.t, c.SetDeadline(time.Now().Add(time.Minute)))
	return &mdns.Conn{Conn: c, UDPSize: 4096}
}

func (h *home) exchange(from *sixstack.Host, network string, query *mdns.Msg) *mdns.Msg {
	c := h.connect(from, network)
	defer c.Close()
	require.NoError(h.t, c.WriteMsg(query))
	reply, err := c.ReadMsg()
	require.NoError(h.t, err)
	require.Equal(h.t, query.Id, reply.Id)
	return reply
}

func question(name string, kind uint16) *mdns.Msg { return new(mdns.Msg).SetQuestion(name, kind) }

func (h *home) ask(name string, kind uint16) string {
	return summary(h.exchange(h.local, "udp", question(name, kind)))
}

// summary gives the code, then each answer's TTL and data, or the SOA's name.
func summary(reply *mdns.Msg) string {
	words := []string{mdns.RcodeToString[reply.Rcode]}
	for _, rr := range reply.Answer {
		f := strings.Fields(rr.String())
		words = append(words, f[1], f[4])
	}
	for _, rr := range reply.Ns {
		words = append(words, "SOA", rr.Header().Name)
	}
	return strings.Join(words, " ")
}

func reverse(addr string) string {
	name, _ := mdns.ReverseAddr(addr)
	return name
}

func TestServerAnswersFromLiveLeases(t *testing.T) {
	withHome(t, dns.ServerConfig{}, "", func(t *testing.T, h *home) {
		const apex = "SOA 0.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa."
		h.zone.SetPrefixes([]netip.Prefix{netip.MustParsePrefix("2001:db8::/62")})
		own := lease("own.home.arpa", 2, "y")
		own.PTROnly = true
		require.NoError(t, h.zone.Add(own))
		require.NoError(t, h.zone.Add(lease("nas.attic.home.arpa", 1, "x")))

		require.Equal(t, "NOERROR 60 2001:db8::1", h.ask("NAS.attic.home.arpa.", mdns.TypeAAAA))
		require.Equal(t, "NOERROR 60 nas.attic.home.arpa.", h.ask(reverse("2001:db8::1"), mdns.TypePTR))
		require.Equal(t, "NOERROR 60 own.home.arpa.", h.ask(reverse("2001:db8::2"), mdns.TypePTR))
		require.Equal(t, "NOERROR SOA home.arpa.", h.ask("own.home.arpa.", mdns.TypeAAAA))
		require.Equal(t, "NOERROR SOA home.arpa.", h.ask("nas.attic.home.arpa.", mdns.TypeA))
		require.Equal(t, "NOERROR SOA home.arpa.", h.ask("attic.home.arpa.", mdns.TypeAAAA))
		require.Equal(t, "NOERROR 5 home.arpa.", h.ask("home.arpa.", mdns.TypeSOA))
		require.Equal(t, "NOERROR "+apex, h.ask(reverse("2001:db8::1")[4:], mdns.TypePTR))

		time.Sleep(time.Hour - 7*time.Second)
		require.Equal(t, "NOERROR 7 2001:db8::1", summary(h.exchange(h.stranger, "tcp", question("nas.attic.home.arpa.", mdns.TypeAAAA))))
		time.Sleep(7 * time.Second)
		require.Equal(t, "NXDOMAIN SOA home.arpa.", h.ask("nas.attic.home.arpa.", mdns.TypeAAAA))
		require.Equal(t, "NXDOMAIN SOA home.arpa.", h.ask("attic.home.arpa.", mdns.TypeAAAA))
		require.Equal(t, "NXDOMAIN "+apex, h.ask(reverse("2001:db8::1"), mdns.TypePTR))
		require.Empty(t, h.questions(), "nothing of ours goes upstream")
		require.Equal(t, "NXDOMAIN SOA test.", h.ask(reverse("2001:db8:1::1"), mdns.TypePTR))
	})
}

func TestServerLeavesOutDeprecatedAddresses(t *testing.T) {
	withHome(t, dns.ServerConfig{}, "", func(t *testing.T, h *home) {
		old := lease("nas.home.arpa", 1, "x")
		old.PreferredUntil = time.Now()
		require.NoError(t, h.zone.Add(old))
		require.Equal(t, "NOERROR 60 2001:db8::1", h.ask("nas.home.arpa.", mdns.TypeAAAA))
		require.NoError(t, h.zone.Add(lease("nas.home.arpa", 2, "x")))
		require.Equal(t, "NOERROR 60 2001:db8::2", h.ask("nas.home.arpa.", mdns.TypeAAAA))
	})
}

func TestServerForwardsForItsOwnLinksOnly(t *testing.T) {
	withHome(t, dns.ServerConfig{}, resolverZone, func(t *testing.T, h *home) {
		for _, network := range []string{"udp", "tcp"} {
			require.Equal(t, "REFUSED", summary(h.exchange(h.stranger, network, question("old.test.", mdns.TypeA))))
			require.Empty(t, h.questions())
			require.Equal(t, "NOERROR 60 192.0.2.1", summary(h.exchange(h.local, network, question("old.test.", mdns.TypeA))))
			require.Equal(t, []string{network + " old.test."}, h.questions())
		}
		require.Equal(t, dns.ServerCounters{Forwarded: 2, Refused: 2}, h.server.Counters())
	})
	withHome(t, dns.ServerConfig{LocalOnly: true}, "", func(t *testing.T, h *home) {
		require.Equal(t, "REFUSED", summary(h.exchange(h.stranger, "udp", question("home.arpa.", mdns.TypeSOA))))
		require.Equal(t, "NOERROR 5 home.arpa.", h.ask("home.arpa.", mdns.TypeSOA))
	})
}

func TestServerFollowsItsUpstreams(t *testing.T) {
	withHome(t, dns.ServerConfig{}, resolverZone, func(t *testing.T, h *home) {
		h.forwardTo()
		require.Equal(t, "SERVFAIL", h.ask("old.test.", mdns.TypeA))
		h.forwardTo("2001:db8::dead", "2001:db8::b")
		start := time.Now()
		for range 3 {
			require.Equal(t, "NOERROR 60 192.0.2.1", h.ask("old.test.", mdns.TypeA))
		}
		require.Equal(t, 2*time.Second, time.Since(start), "the dead one costs one wait")
		require.Equal(t, dns.ServerCounters{Forwarded: 3, Failed: 1}, h.server.Counters())
	})
}

func TestServerFitsRepliesToTheClient(t *testing.T) {
	withHome(t, dns.ServerConfig{}, "", func(t *testing.T, h *home) {
		for n := range 100 {
			require.NoError(t, h.zone.Add(lease("many.home.arpa", n, "x")))
		}
		query := question("many.home.arpa.", mdns.TypeAAAA)
		require.Len(t, h.exchange(h.local, "tcp", query).Answer, 100)
		for _, size := range []int{512, 1232} {
			reply := h.exchange(h.local, "udp", query)
			reply.Compress = true
			require.True(t, reply.Truncated)
			require.InDelta(t, size-14, reply.Len(), 14)
			query.SetEdns0(4096, false)
		}
	})
}

func TestServerRepliesFromTheAddressAsked(t *testing.T) {
	withHome(t, dns.ServerConfig{}, "", func(t *testing.T, h *home) {
		var linkLocal netip.Addr
		for _, a := range h.A.Interface("a").Addrs() {
			if a.IsLinkLocalUnicast() {
				linkLocal = a
			}
		}
		c, err := h.local.ListenPacket("udp", "[2001:db8::c]:0")
		require.NoError(t, err)
		packet, _ := question("home.arpa.", mdns.TypeSOA).Pack()
		to := net.UDPAddrFromAddrPort(netip.AddrPortFrom(linkLocal.WithZone("local"), 53))
		_, err = c.WriteTo(packet, to)
		require.NoError(t, err)
		_, from, err := c.ReadFrom(make([]byte, 512))
		require.NoError(t, err)
		require.Equal(t, to.String(), from.String())
	})
}

func TestServerRejectsWhatIsNoPlainQuery(t *testing.T) {
	withHome(t, dns.ServerConfig{}, "", func(t *testing.T, h *home) {
		for code, edit := range map[int]func(*mdns.Msg){
			mdns.RcodeNotImplemented: func(m *mdns.Msg) { m.Opcode = mdns.OpcodeUpdate },
			mdns.RcodeFormatError:    func(m *mdns.Msg) { m.Question = nil },
			mdns.RcodeRefused:        func(m *mdns.Msg) { m.Question[0].Qtype = mdns.TypeAXFR },
			mdns.RcodeBadVers:        func(m *mdns.Msg) { m.SetEdns0(512, false).IsEdns0().SetVersion(1) },
		} {
			query := question("home.arpa.", mdns.TypeSOA)
			edit(query)
			require.Equal(t, code, h.exchange(h.local, "udp", query).Rcode)
		}
		c := h.connect(h.local, "udp")
		_, err := c.Write([]byte("junk"))
		require.NoError(t, err)
		require.NoError(t, c.WriteMsg(new(mdns.Msg).SetReply(question("home.arpa.", mdns.TypeSOA))))
		_, err = c.ReadMsg()
		require.ErrorContains(t, err, "timeout")
		require.Equal(t, dns.ServerCounters{Refused: 3, Malformed: 3}, h.server.Counters())
	})
}

func TestServerIsBounded(t *testing.T) {
	withHome(t, dns.ServerConfig{MaxForwards: 2, MaxConns: 1}, resolverZone, func(t *testing.T, h *home) {
		h.PortB.SetCable(false)
		start, c := time.Now(), h.connect(h.local, "udp")
		for range 2 {
			require.NoError(t, c.WriteMsg(question("old.test.", mdns.TypeA)))
		}
		require.Equal(t, "SERVFAIL", h.ask("old.test.", mdns.TypeA))
		require.Equal(t, "NOERROR 5 home.arpa.", h.ask("home.arpa.", mdns.TypeSOA))

		idle := h.connect(h.local, "tcp")
		synctest.Wait()
		_, err := h.connect(h.local, "tcp").ReadMsg()
		require.ErrorIs(t, err, io.EOF)
		require.Zero(t, time.Since(start))
		_, err = idle.ReadMsg()
		require.ErrorIs(t, err, io.EOF)
		require.Equal(t, 10*time.Second, time.Since(start))
		require.Equal(t, dns.ServerCounters{Answered: 1, Failed: 2, Busy: 2}, h.server.Counters())

		// The room comes back, and Close ends whatever waits.
		synctest.Wait()
		require.NoError(t, h.connect(h.local, "tcp").WriteMsg(question("old.test.", mdns.TypeA)))
		require.NoError(t, c.WriteMsg(question("old.test.", mdns.TypeA)))
		synctest.Wait()
		require.NoError(t, h.server.Close())
		require.EqualValues(t, 2, h.server.Counters().Busy)
		require.Equal(t, 10*time.Second, time.Since(start))
	})
}
