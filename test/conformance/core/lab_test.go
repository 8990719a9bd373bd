package core

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/udp"
)

const (
	prefix1, prefix2, prefix3 = "2001:db8:1::/64", "2001:db8:2::/64", "2001:db8:3::/64"

	second, minute, hour = time.Second, time.Minute, time.Hour
	moment               = 100 * time.Millisecond
)

// The other nodes. All but the stranger answer solicitations.
var (
	router1, router2, router3 = w.NewRouter(1), w.NewRouter(2), w.NewRouter(3)

	peer       = w.NewNode(10)
	globalPeer = peer.At("2001:db8:1::10")
	stranger   = w.NewNode(11)
	far        = router1.At("2001:db8:f::1") // behind router1
	nobody     = peer.At("::")
	otherMAC   = w.NewNode(99)

	defaultRouter = w.RA{Lifetime: 9000 * second}
)

// lab is the node under test, as seen from one of its links.
type lab struct {
	*w.Lab
	t *testing.T
	// local and global are the node at its two addresses.
	local, global w.Node
	// beyond is a router's second link, and nil for a host.
	beyond *lab
}

// A role runs a test against one kind of node, or against several.
type role func(body func(*lab)) func(*testing.T)

// starting is a host that has just been switched on.
func starting(cfg sixstack.Config) role {
	return func(body func(*lab)) func(*testing.T) {
		return func(t *testing.T) {
			w.Run(t, cfg, func(t *testing.T, wire *w.Lab) { body(&lab{Lab: wire, t: t}) })
		}
	}
}

// loneHost has its link-local address, and has heard no router.
func loneHost(body func(*lab)) func(*testing.T) {
	return starting(sixstack.Config{})(func(l *lab) {
		l.boot()
		body(l)
	})
}

// host has router1 for its default router, and an address in prefix1.
func host(body func(*lab)) func(*testing.T) {
	return loneHost(func(l *lab) {
		l.Advertise(router1, defaultRouter, w.SLAAC(prefix1))
		l.global = l.In(prefix1)
		l.Forget()
		body(l)
	})
}

// anyNode is a host, and then a router.
func anyNode(body func(*lab)) func(*testing.T) {
	return func(t *testing.T) {
		t.Run("host", host(body))
		t.Run("router", router(body))
	}
}

// each gives every row of a table a node of its own.
func each[Row any](as role, rows map[string]Row, body func(*lab, Row)) func(*testing.T) {
	return func(t *testing.T) {
		for _, name := range slices.Sorted(maps.Keys(rows)) {
			t.Run(name, as(func(l *lab) { body(l, rows[name]) }))
		}
	}
}

func (l *lab) boot() {
	l.Boot(router1, router2, router3, peer, globalPeer)
	l.local = l.Self()
}

// toward returns the node at the address that a sender would use.
func (l *lab) toward(sender w.Node) w.Node {
	if sender.Addr.IsLinkLocalUnicast() {
		return l.local
	}
	return l.global
}

// echo is a ping from the peer, with size bytes from the ICMPv6 header on.
func (l *lab) echo(size int) w.Packet { return globalPeer.Echo(l.global, data(size-8)) }

func data(n int) string { return strings.Repeat("0123456", n/7+1)[:n] }

// answers sends packets that make up a ping, and wants its one reply.
func (l *lab) answers(packets ...w.Packet) *w.Seen {
	l.t.Helper()
	l.Send(packets...)
	reply := l.Expect(0, w.EchoReply, w.To(packets[0].From.Addr))
	l.ExpectNone(0, answer)
	return reply
}

// answer matches an echo reply or an error.
var answer = w.Match{Name: "reply or error", Test: func(s *w.Seen) bool {
	return s.ICMP != nil && (s.ICMP.TypeCode.Type() < 128 || w.EchoReply.Test(s))
}}

// counted wants send to raise one drop counter by one, and no other.
func (l *lab) counted(reason string, send func()) {
	l.t.Helper()
	l.Forget()
	if l.beyond != nil {
		l.beyond.Forget()
	}
	want := l.Host.Counters().Drops
	want[reason]++
	send()
	require.Equal(l.t, want, l.Host.Counters().Drops)
}

// ignores wants a packet dropped and counted, with no answer and no change.
func (l *lab) ignores(reason string, p w.Packet) {
	l.t.Helper()
	l.ignoresFrame(reason, p.Frame())
}

func (l *lab) ignoresFrame(reason string, frame []byte) {
	l.t.Helper()
	before := l.State()
	l.counted(reason, func() { l.SendFrame(frame) })
	l.ExpectNone(0)
	if l.beyond != nil {
		l.beyond.ExpectNone(0)
	}
	require.Equal(l.t, before, l.State())
}

// complaint is an ICMPv6 error that is expected.
type complaint struct {
	kind, code uint8
	word       int
}

func problem(code uint8, pointer int) complaint { return complaint{4, code, pointer} }

func unreachable(code uint8) complaint { return complaint{1, code, 0} }

// rejects wants a packet dropped and counted, and its sender told.
func (l *lab) rejects(reason string, p w.Packet, want complaint) *w.Seen {
	l.t.Helper()
	l.counted(reason, func() { l.Send(p) })
	return l.complains(0, p, want)
}

// complains wants one error about p, as RFC 4443 §2.2 and §2.4 describe it.
func (l *lab) complains(within time.Duration, p w.Packet, want complaint) *w.Seen {
	l.t.Helper()
	e := l.Expect(within, answer, w.To(p.From.Addr))
	require.Equal(l.t, want, complaint{e.ICMP.TypeCode.Type(), e.ICMP.TypeCode.Code(), int(e.Word())})
	quote, sent := slices.Clone(e.ICMP.Payload[4:]), p.Bytes()
	if l.beyond != nil && quote[7] == sent[7]-1 {
		quote[7]++ // a router may have counted its hop already
	}
	require.Equal(l.t, sent[:min(len(sent), 1280-48)], quote)
	if p.To.Addr == l.local.Addr || p.To.Addr == l.global.Addr {
		require.Equal(l.t, p.To.Addr, e.From.Addr)
	}
	require.False(l.t, e.From.Addr.IsMulticast())
	l.ExpectNone(0, answer)
	return e
}

// sendsVia wants the reply to a ping from dst to go to a neighbor's MAC address.
func (l *lab) sendsVia(dst, neighbor w.Node) {
	l.t.Helper()
	require.Equal(l.t, neighbor.MAC, l.answers(dst.Echo(l.toward(dst), "")).To.MAC)
}

// cannotReach wants no way back for a ping from dst.
func (l *lab) cannotReach(dst w.Node) {
	l.t.Helper()
	l.ignores("ipv6.no_route", dst.Echo(l.toward(dst), ""))
}

// asksFor pings from dst, and wants the node to look for dst on the link.
func (l *lab) asksFor(dst w.Node) {
	l.t.Helper()
	l.Send(dst.Echo(l.toward(dst), ""))
	l.Expect(0, w.NeighborSolicit, w.Target(dst.Addr), w.To(w.SolicitedNode(dst.Addr).Addr))
	l.ExpectNone(0, answer)
}

// tell sends an advertisement, and lets no time pass.
func (l *lab) tell(router w.Node, ra w.RA, options ...w.Option) {
	l.Send(router.RouterAdvert(w.AllNodes(), ra, options...))
}

// wellFormed checks what RFC 4861 §4 asks of every message, and its options.
func (l *lab) wellFormed(s *w.Seen, options ...w.Option) {
	l.t.Helper()
	require.EqualValues(l.t, 255, s.IP.HopLimit)
	require.Zero(l.t, s.ICMP.TypeCode.Code())
	require.Equal(l.t, layers.IPProtocolICMPv6, s.IP.NextHeader)
	require.Subset(l.t, s.Options(), options)
	if s.To.Addr.IsMulticast() {
		require.Equal(l.t, w.Group(s.To.Addr.String()).MAC, s.To.MAC)
	}
}

// zoned returns an address on this link.
func (l *lab) zoned(n w.Node) netip.Addr { return n.Addr.WithZone("eth0") }

// listen opens a UDP socket of the node's.
func (l *lab) listen(address string) *udp.Conn {
	l.t.Helper()
	c, err := l.Host.ListenPacket("udp", address)
	require.NoError(l.t, err)
	return c.(*udp.Conn)
}

// write sends a datagram to port 9, and returns the first packet of it.
func (l *lab) write(c *udp.Conn, to netip.Addr, size int) *w.Seen {
	l.t.Helper()
	l.Forget()
	_, err := c.WriteToUDPAddrPort([]byte(data(size)), netip.AddrPortFrom(to, 9))
	require.NoError(l.t, err)
	return l.Expect(0, w.To(to.WithZone("")), w.Match{Name: "datagram", Test: func(s *w.Seen) bool { return s.UDP != nil || w.Fragment.Test(s) }})
}

// times returns how long after start each packet came.
func times(start time.Duration, seen []*w.Seen) (after []time.Duration) {
	for _, s := range seen {
		after = append(after, s.At-start)
	}
	return after
}

func between(t *testing.T, d, least, most time.Duration) {
	t.Helper()
	require.True(t, least <= d && d <= most, "%v is not between %v and %v", d, least, most)
}
