package xlat_test

import (
	"net"
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/xlat"
)

func TestHeaderToIPv6(t *testing.T) {
	u := udp(data(16))
	for name, in := range map[string][]byte{
		"padding":       append(v4(17, u), 0, 0, 0),
		"options":       v4(17, u, option(148, 0, 0)),
		"used-up route": v4(17, u, option(131, 8, 10, 0, 0, 1), option(1)),
		"no checksum":   v4(17, with(u, 6, 0, 0)),
	} {
		translates(t, xlat.ToIPv6, in, v6(17, u), name)
	}
	translates(t, xlat.ToIPv6, v4(17, u, piece(0, layers.IPv4MoreFragments)), v6(44, firstFragment(17), u))
	sumsToZero := udp(udp([]byte{0, 0})[6:8])
	translates(t, xlat.ToIPv6, v4(17, with(sumsToZero, 6, 0, 0)), v6(17, with(sumsToZero, 6, 0xff, 0xff)))

	refuses(t, xlat.ToIPv6, v4(17, u)[:30], drop.IPv4Header)
	refuses(t, xlat.ToIPv6, with(v4(17, u), 8, 9), drop.IPv4Header)
	refuses(t, xlat.ToIPv6, v4(17, u, option(131, 0, 0)), drop.IPv4Header)
	refuses(t, xlat.ToIPv6, v4(17, u, option(1), option(137, 4, 10, 0, 0, 1)), drop.IPv4SourceRoute)
	refuses(t, xlat.ToIPv6, v4(17, u, piece(65496, 0)), drop.BadFragment)
	refuses(t, xlat.ToIPv6, v4(17, with(u, 4, 9, 9, 0, 0)), drop.UDPLength)
	for _, a := range []string{"0.0.0.0", "127.0.0.1", "224.0.0.1", "239.1.1.1", "255.255.255.255"} {
		refuses(t, xlat.ToIPv6, v4(17, u, func(ip *layers.IPv4) { ip.SrcIP = net.ParseIP(a) }), drop.IPv4Address, a)
		refuses(t, xlat.ToIPv6, v4(17, u, func(ip *layers.IPv4) { ip.DstIP = net.ParseIP(a) }), drop.IPv4Address, a)
		refuses(t, toIPv4, with(v6(17, u), 24, net.ParseIP(a)...), drop.IPv4Address, a)
	}
}

func TestProtocolsOfIPv6StayOut(t *testing.T) {
	for _, p := range []uint8{0, 2, 43, 44, 58, 59, 60, 135, 140} {
		refuses(t, xlat.ToIPv6, v4(p, data(8)), drop.Untranslatable, p)
		refuses(t, xlat.ToIPv6, v4(p, data(8), piece(8, 0)), drop.Untranslatable, p)
		refuses(t, xlat.ToIPv6, v4(1, icmp4(3, 3, 0, v4(p, data(8)))), drop.Untranslatable, p)
	}
	refuses(t, xlat.Reassembled, v6(58, icmp6(134, 0, 0)), drop.Untranslatable)
	refuses(t, xlat.Reassembled, v6(1, icmp4(134, 0, 0)), drop.Untranslatable)
}

func TestHeaderToIPv4(t *testing.T) {
	for _, n := range []int{0, 1240, 1241, 65515} { // v4 sets DF above 1260
		translates(t, toIPv4, v6(253, data(n)), v4(253, data(n)), n)
	}
	u := udp(data(1400))
	extension := func(next, segmentsLeft uint8) []byte { return []byte{next, 0, 0, segmentsLeft, 0, 0, 0, 0} }
	translates(t, toIPv4, v6(0, extension(43, 0), extension(60, 0), extension(17, 0), u), v4(17, u))
	translates(t, toIPv4, v6(44, firstFragment(17), u), v4(17, u, piece(0, layers.IPv4MoreFragments)))

	refuses(t, toIPv4, v6(253, data(65516)), drop.TooBig)
	refuses(t, toIPv4, v6(17, u)[:100], drop.BadHeader)
	refuses(t, toIPv4, with(v6(17, u), 8, 0x20), drop.IPv4Address)
	refuses(t, toIPv4, v6(60, data(8)), drop.BadExtension)
	refuses(t, toIPv4, v6(43, extension(17, 1), u), drop.RoutingHeader)
	for _, next := range []uint8{51, 58, 60} {
		refuses(t, toIPv4, v6(44, firstFragment(next), u), drop.Untranslatable, next)
	}
}

func TestOffloadsSurvive(t *testing.T) {
	s := tcp(data(5000))
	for size, flags := range map[int]layers.IPv4Flag{1220: 0, 1221: layers.IPv4DontFragment} {
		f := tun.FrameOf(v6(6, s)[:60])
		f.Tail = [][]byte{s[20:]}
		f.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: 40, ChecksumOffset: 16, SegmentSize: size}
		before := f.Offload
		require.NoError(t, xlat.ToIPv4(f, 0x1234))
		require.Equal(t, 20, f.Offload.ChecksumStart)
		f = f.Clone()
		require.Equal(t, v4(6, s, piece(0, flags)), f.Bytes())
		require.NoError(t, xlat.ToIPv6(f))
		require.Equal(t, before, f.Offload)
	}
}

func TestFrameWithoutHeadroom(t *testing.T) {
	in := v4(17, udp(data(9)))
	f := tun.NewFrame(len(in))
	f.Prepend(tun.Headroom)
	f.Truncate(copy(f.Bytes(), in))
	require.NoError(t, xlat.ToIPv6(f))
	require.Equal(t, v6(17, udp(data(9))), f.Bytes())
}

func TestTransportsAllocateNothing(t *testing.T) {
	for _, in := range [][]byte{v4(6, tcp(data(99))), v4(17, udp(data(99)))} {
		f := tun.FrameOf(in)
		require.Zero(t, testing.AllocsPerRun(10, func() { thereAndBack(t, f) }))
	}
}

func thereAndBack(t testing.TB, f *tun.Frame) {
	if xlat.ToIPv6(f) != nil || xlat.ToIPv4(f, 1) != nil {
		t.Fatal("refused")
	}
}

func BenchmarkThereAndBack(b *testing.B) {
	f := tun.FrameOf(v4(6, tcp(data(1460))))
	b.ReportAllocs()
	for b.Loop() {
		thereAndBack(b, f)
	}
}
