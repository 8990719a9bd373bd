package icmpv6_test

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

var querier, group = w.NewRouter(1), w.Group("ff05::5")

// FuzzListener gives a listener two messages. Its answers must fit any link, and
// must come to an end.
func FuzzListener(f *testing.F) {
	v2 := querier.ICMP(group, 130, 0, &layers.MLDv2MulticastListenerQueryMessage{
		MaximumResponseCode: 0xffff, MulticastAddress: group.Addr.AsSlice(), SourceAddresses: []net.IP{net.ParseIP("2001:db8::1")},
	}).Payload
	v1 := append([]byte{130}, make([]byte, 23)...)
	f.Add(v2, v2)
	f.Add(v1, v2)
	f.Add(v1, append([]byte{131}, v2[1:24]...))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		now := time.Unix(1e9, 0)
		l := icmpv6.Listener{Source: netip.IPv6Unspecified, Rand: rand.New(rand.NewPCG(1, 2)), Send: func(packet *tun.Frame, _ string) {
			require.LessOrEqual(t, packet.Len(), ipv6.MinMTU)
			require.Nil(t, gopacket.NewPacket(packet.Bytes(), layers.LayerTypeIPv6, gopacket.Default).ErrorLayer())
		}}
		l.Join(now, group.Addr)
		for _, b := range [][]byte{first, second} {
			if len(b) < icmpv6.HeaderLen || len(b) > 9000 {
				return
			}
			p, err := ipv6.Parse(tun.FrameOf(querier.MLD(group, b[0], gopacket.Payload(b[4:])).Bytes()), "")
			require.NoError(t, err)
			require.NoError(t, p.Walk())
			m, err := icmpv6.Parse(&p)
			require.NoError(t, err)
			if before := l.Deadline(); l.Receive(now, &p, m) != nil {
				require.Equal(t, before, l.Deadline())
			}
		}
		for range 8 {
			if at := l.Deadline(); !at.IsZero() {
				l.Advance(at)
			}
		}
		require.Zero(t, l.Deadline())
	})
}

// FuzzError wants the error about any packet to fit any link, and to breed no other.
func FuzzError(f *testing.F) {
	f.Add(querier.Echo(w.NewNode(2), string(make([]byte, 1300))).Bytes())
	f.Add(querier.ICMP(group, 1, 0).Behind(60, 0, 0, 0, 0, 0, 0).Bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		p, err := ipv6.Parse(tun.FrameOf(b), "")
		if err != nil || !icmpv6.MayReport(&p, true) {
			return
		}
		m := icmpv6.NewError(icmpv6.ParameterProblem, 0, 0, &p)
		back := w.Packet{From: w.NewNode(2), To: querier, Next: 58, Payload: m.Frame(w.NewNode(2).Addr, querier.Addr).Bytes()}.Bytes()
		require.LessOrEqual(t, len(back), ipv6.MinMTU)
		p, err = ipv6.Parse(tun.FrameOf(back), "")
		require.NoError(t, err)
		_, err = icmpv6.Parse(&p)
		require.NoError(t, err)
		require.False(t, icmpv6.MayReport(&p, true))
	})
}
