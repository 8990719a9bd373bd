package udp_test

import (
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

func TestSocketsOnForeignAddresses(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, _ w.Node) {
		u, far := lab.Host.UDP(), a.At("2001:db8:f::1")
		local, remote := netip.AddrPortFrom(far.Addr, 7), netip.AddrPortFrom(globalPeer.Addr, 9)
		claims := func(packet w.Packet) bool {
			p, err := ipv6.Parse(tun.FrameOf(packet.Bytes()), "eth0")
			require.NoError(t, err)
			return u.Claims(&p)
		}
		_, err := u.Listen(local, "")
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL, "no interceptor is open")

		i, own := intercept(t, lab), listen(t, lab, ":8")
		cone, err := u.Listen(local, "")
		require.NoError(t, err)
		_, err = u.Listen(local, "")
		require.ErrorIs(t, err, syscall.EADDRINUSE)
		_, err = u.Listen(netip.MustParseAddrPort("[fe80::99%eth0]:7"), "")
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL, "no answer could come to it")
		connected, err := u.Dial(local, remote)
		require.NoError(t, err)
		_, err = own.WriteFromTo(nil, far.Addr, remote)
		require.NoError(t, err)
		lab.Expect(0, w.UDP, w.From(far.Addr))

		require.NoError(t, i.Close())
		require.False(t, u.Intercepting())
		_, err = own.WriteFromTo(nil, far.Addr, remote)
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL)
		_, err = u.Dial(netip.AddrPortFrom(far.Addr, 0), remote)
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL)

		lab.Send(globalPeer.UDP(far, 9, 7, "flow"), globalPeer.UDP(far, 10, 7, "anybody"))
		require.Equal(t, []string{"flow from [2001:db8::1]:9"}, unread(t, connected))
		require.Equal(t, []string{"anybody from [2001:db8::1]:10"}, unread(t, cone))
		require.NoError(t, send(cone, "[2001:db8::1]:11"))
		lab.Expect(0, w.Port(11), w.From(far.Addr))

		require.True(t, claims(globalPeer.UDP(far, 10, 7, "")))
		require.NoError(t, cone.Close())
		require.False(t, claims(globalPeer.UDP(far, 10, 7, "")))
		require.True(t, claims(globalPeer.UDP(far, 9, 7, "")))
	})
}

func TestAFlowIsRefusedByTheRouteBack(t *testing.T) {
	run(t, func(t *testing.T, eth0 *w.Lab, _, _ w.Node) {
		eth1 := eth0.AddLink(tun.Info{Name: "eth1"}, stack.InterfaceConfig{Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8:1::a/64")}})
		client := peer.At("2001:db8:1::1")
		eth1.Boot(client)
		i, far := intercept(t, eth0), eth1.Self().At("2001:db8:f::1")
		first := client.UDP(far, 1, 9, "first")
		r, c := accept(t, eth1, i, first)
		require.ErrorIs(t, r.RefuseWith(7), syscall.EINVAL)
		_, err := c.Write(nil)
		require.NoError(t, err)
		eth1.Expect(0, w.Port(1), w.From(far.Addr))

		require.NoError(t, r.RefuseWith(icmpv6.CodeProhibited))
		refusal := eth1.Expect(0, w.Unreachable, w.From(far.Addr))
		require.EqualValues(t, icmpv6.CodeProhibited, refusal.ICMP.TypeCode.Code())
		require.Equal(t, first.Bytes(), refusal.ICMP.Payload[4:])

		r, _ = accept(t, eth1, i, first)
		r.Refuse()
		require.EqualValues(t, icmpv6.CodePortUnreachable, eth1.Expect(0, w.Unreachable).ICMP.TypeCode.Code())
		eth0.ExpectNone(0, w.From(far.Addr))
	})
}
