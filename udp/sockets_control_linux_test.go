package udp_test

import (
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv6"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// Package x/net is the second opinion on Linux's form, which it knows only on Linux.
func TestControlMessages(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, _, b w.Node) {
		c, oob, to := listen(t, lab, ":7"), make([]byte, 96), net.UDPAddrFromAddrPort(netip.AddrPortFrom(globalPeer.Addr, 9))
		packet := globalPeer.UDP(b, 1, 7, "data").WithHopLimit(33)
		lab.Send(packet, packet)
		n, oobn, flags, from, err := c.ReadMsgUDP(make([]byte, 2), oob)
		require.NoError(t, err)
		require.Equal(t, []any{2, 0, syscall.MSG_TRUNC, "[2001:db8::1]:1"}, []any{n, oobn, flags, from.String()})
		require.NoError(t, c.SetControlMessages(true))
		_, _, flags, _, err = c.ReadMsgUDP(make([]byte, 4), oob[:40])
		require.NoError(t, err)
		require.Equal(t, syscall.MSG_CTRUNC, flags)

		require.NoError(t, c.SetTrafficClass(0xb8))
		sent := ipv6.ControlMessage{HopLimit: 3, TrafficClass: 0x2a, Src: b.Addr.AsSlice()}
		_, oobn, err = c.WriteMsgUDP(nil, sent.Marshal(), to)
		require.NoError(t, err)
		require.Len(t, sent.Marshal(), oobn)
		ip := lab.Expect(0, w.UDP, w.From(b.Addr)).IP
		require.Equal(t, [2]uint8{3, 0x2a}, [2]uint8{ip.HopLimit, ip.TrafficClass})
		_, err = c.WriteToUDP(nil, to)
		require.NoError(t, err)
		ip = lab.Expect(0, w.UDP).IP
		require.Equal(t, [2]uint8{64, 0xb8}, [2]uint8{ip.HopLimit, ip.TrafficClass})

		_, _, err = c.WriteMsgUDPAddrPort(nil, sent.Marshal(), netip.AddrPortFrom(b.Addr, 7))
		require.NoError(t, err)
		_, oobn, flags, _, err = c.ReadMsgUDPAddrPort(nil, oob)
		require.NoError(t, err)
		var got ipv6.ControlMessage
		require.NoError(t, got.Parse(oob[:oobn]))
		require.Equal(t, ipv6.ControlMessage{HopLimit: 3, TrafficClass: 0x2a, Dst: b.Addr.AsSlice()}, got)
		require.Zero(t, flags)

		for _, bad := range []struct {
			oob  []byte
			want error
		}{
			{[]byte("short"), syscall.EINVAL},
			{sent.Marshal()[:17], syscall.EINVAL},
			{syscall.UnixRights(0), syscall.EINVAL},
			{(&ipv6.ControlMessage{HopLimit: 256}).Marshal(), syscall.EINVAL},
			{(&ipv6.ControlMessage{IfIndex: 2}).Marshal(), syscall.ENODEV},
			{(&ipv6.ControlMessage{Src: net.ParseIP("2001:db8::c")}).Marshal(), syscall.EADDRNOTAVAIL},
		} {
			_, _, err = c.WriteMsgUDP(nil, bad.oob, to)
			require.ErrorIs(t, err, bad.want)
		}
		_, _, err = c.WriteMsgUDP(nil, nil, nil)
		require.ErrorIs(t, err, syscall.EDESTADDRREQ)
		lab.ExpectNone(0, w.UDP)
	})
}
