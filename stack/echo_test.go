package stack_test

import (
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/icmp"
	xipv6 "golang.org/x/net/ipv6"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

func TestEchoInterceptorDecidesOnEachPing(t *testing.T) {
	for _, text := range []string{"2001:db8:f::1", "203.0.113.1"} {
		synctest.Test(t, func(t *testing.T) {
			client, proxy := newTunnel(t)
			dst, data := netip.MustParseAddr(text), make([]byte, 3000)
			echoes, err := proxy.InterceptEcho()
			require.NoError(t, err)
			_, err = proxy.InterceptEcho()
			require.ErrorIs(t, err, syscall.EADDRINUSE)
			ping := func(decide func(*stack.EchoRequest)) error {
				result := make(chan error)
				go func() { _, err := client.Ping(t.Context(), dst, data); result <- err }()
				r, err := echoes.Next()
				require.NoError(t, err)
				require.Equal(t, dst, r.Destination())
				require.Equal(t, dst.Is4(), r.Source().Is4())
				require.Equal(t, data, r.Data())
				decide(r)
				return <-result
			}
			require.NoError(t, ping((*stack.EchoRequest).Reply))
			require.ErrorIs(t, ping(func(r *stack.EchoRequest) {
				require.Error(t, r.RefuseWith(99))
				require.NoError(t, r.RefuseWith(icmpv6.CodeProhibited))
			}), syscall.EACCES)

			require.NoError(t, proxy.Close())
			_, err = echoes.Next()
			require.ErrorIs(t, err, net.ErrClosed)
		})
	}
}

func TestEchoRequestsAreBoundedAndRoutedOnesPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newTwoLANs(t)
		_, err := n.left.Host.InterceptEcho()
		require.NoError(t, err)
		for range 130 {
			n.left.Send(n.a.Echo(n.faraway, "anyone?"))
		}
		require.Equal(t, 2, n.left.Drops("icmpv6.queue_limit"))
		n.left.Send(n.a.Echo(n.toB, "routed"))
		n.right.Expect(time.Second, wiretest.EchoRequest)
	})
}

// A proxy on a router dials from its client's address, to which there is a route.
func TestRouterKeepsTheAnswersToABorrowedAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newTwoLANs(t)
		_, err := n.left.Host.UDP().Intercept()
		require.NoError(t, err)
		c, err := n.left.Host.UDP().Dial(netip.AddrPortFrom(n.a.Addr, 1000), netip.AddrPortFrom(n.b.Addr, 9))
		require.NoError(t, err)
		_, err = c.Write([]byte("as a"))
		require.NoError(t, err)
		sent := n.right.Expect(time.Second, wiretest.From(n.a.Addr), wiretest.Port(9))

		n.right.Send(n.b.UDP(sent.From, 9, 1000, "for the proxy"), n.b.UDP(sent.From, 9, 1001, "for a"))
		size, err := c.Read(make([]byte, 64))
		require.NoError(t, err)
		require.Len(t, "for the proxy", size)
		n.right.Send(n.b.Error(sent, 1, icmpv6.CodePortUnreachable, 0))
		_, err = c.Read(nil)
		require.ErrorIs(t, err, syscall.ECONNREFUSED)

		n.left.Expect(time.Second, wiretest.Port(1001))
		n.left.ExpectNone(time.Second, wiretest.Port(1000))
		n.left.ExpectNone(0, wiretest.Unreachable)
	})
}

func echoRequest(t *testing.T, seq int) []byte {
	b, err := (&icmp.Message{Type: xipv6.ICMPTypeEchoRequest, Body: &icmp.Echo{ID: 7, Seq: seq}}).Marshal(nil)
	require.NoError(t, err)
	return b
}

func readICMP(t *testing.T, c net.PacketConn) (icmp.Type, string) {
	b := make([]byte, 1500)
	n, from, err := c.ReadFrom(b)
	require.NoError(t, err)
	m, err := icmp.ParseMessage(58, b[:n])
	require.NoError(t, err)
	return m.Type, from.(*net.IPAddr).String()
}

func TestTracerouteOnAnICMPSocket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := wiretest.NewLab(t, tun.Info{Bare: true}, sixstack.Config{Static: true, Addresses: prefixes("2001:db8::2/64")})
		router, target := wiretest.NewNode(1).At("2001:db8::1"), wiretest.NewNode(2).At("2001:db8:f::1")
		lab.Respond(func(s *wiretest.Seen) []wiretest.Packet {
			if s.IP.HopLimit == 1 {
				return []wiretest.Packet{router.Error(s, 3, 0, 0)}
			}
			return []wiretest.Packet{target.EchoReply(s)}
		}, wiretest.EchoRequest)

		c, err := lab.Host.ListenPacket("ip6:ipv6-icmp", "::")
		require.NoError(t, err)
		for at, want := range []icmp.Type{xipv6.ICMPTypeTimeExceeded, xipv6.ICMPTypeEchoReply} {
			require.NoError(t, c.(*stack.ICMPConn).SetHopLimit(uint8(at+1)))
			_, err = c.WriteTo(echoRequest(t, at), &net.IPAddr{IP: target.Addr.AsSlice()})
			require.NoError(t, err)
			kind, from := readICMP(t, c)
			require.Equal(t, want, kind)
			require.Equal(t, []string{"2001:db8::1", "2001:db8:f::1"}[at], from)
		}
		require.Empty(t, lab.Host.Counters().Drops)

		for range 2100 {
			lab.Send(router.Echo(lab.In("2001:db8::/64"), ""))
		}
		require.Positive(t, lab.Drops("icmpv6.queue_limit"), "an unread socket is bounded")
	})
}

func TestICMPSocketErrors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1})
		c, err := p.A.Dial("ip6:58", "2001:db8::b")
		require.NoError(t, err)
		_, err = c.Write(echoRequest(t, 1))
		require.NoError(t, err)
		for kind := icmp.Type(nil); kind != xipv6.ICMPTypeEchoReply; { // past Neighbor Discovery
			kind, _ = readICMP(t, c.(net.PacketConn))
		}
		_, err = c.Write([]byte{128})
		require.ErrorIs(t, err, syscall.EINVAL)
		_, err = c.(net.PacketConn).WriteTo(echoRequest(t, 2), c.RemoteAddr())
		require.ErrorIs(t, err, net.ErrWriteToConnected)
		require.NoError(t, c.SetReadDeadline(time.Now().Add(time.Second)))
		_, err = c.Read(nil)
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.NoError(t, c.Close())
		require.ErrorIs(t, c.Close(), net.ErrClosed)

		_, err = p.A.ListenPacket("ip6:ipv6-icmp", "2001:db8::b")
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL)
		_, err = p.A.ListenPacket("ip4:icmp", "")
		require.ErrorIs(t, err, net.UnknownNetworkError("ip4:icmp"))
		open, err := p.A.ListenPacket("ip6:ipv6-icmp", "")
		require.NoError(t, err)
		require.NoError(t, p.A.Close())
		_, _, err = open.ReadFrom(nil)
		require.ErrorIs(t, err, net.ErrClosed)
	})
}
