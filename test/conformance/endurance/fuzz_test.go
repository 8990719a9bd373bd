package endurance

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// An input is a row of records: flags, a length of two bytes, and a frame.
const (
	mendLength = 1 << iota
	mendChecksum
	fromUpstream
	offloaded
	pauseShift = iota // the other bits say how long to wait after it
)

func record(flags byte, frame []byte) []byte {
	return append(binary.BigEndian.AppendUint16([]byte{flags}, uint16(len(frame))), frame...)
}

// mend gets a mutated frame past the checks that would stop almost all.
func mend(b []byte, flags byte) {
	const ipAt = 14
	if len(b) < ipAt+ipv6.HeaderLen {
		return
	}
	if flags&mendLength != 0 {
		ipv6.Header(b[ipAt:]).SetPayloadLen(len(b) - ipAt - ipv6.HeaderLen)
	}
	q, ok := ipv6.ParseQuote(b[ipAt:], "")
	at := map[ipv6.Protocol]int{ipv6.ProtoICMP: 2, ipv6.ProtoUDP: 6, ipv6.ProtoTCP: 16}[q.Protocol]
	if flags&mendChecksum == 0 || !ok || at == 0 || len(q.Payload) < at+2 {
		return
	}
	if q.Protocol == ipv6.ProtoUDP && flags&mendLength != 0 {
		binary.BigEndian.PutUint16(q.Payload[4:], uint16(len(q.Payload)))
	}
	clear(q.Payload[at : at+2])
	binary.BigEndian.PutUint16(q.Payload[at:], ^checksum.Sum(q.Payload, checksum.Pseudo(q.Src, q.Dst, uint8(q.Protocol), len(q.Payload))))
}

// FuzzFrames plays frames at a live host and a live router, from both sides. No
// input may make them panic, spin, send a broken frame, or fail to close.
func FuzzFrames(f *testing.F) {
	const mended = mendLength | mendChecksum
	neighbor, outsider := netip.MustParseAddr("2001:db8::66"), netip.MustParseAddr("3fff::66")
	for _, flood := range floods() {
		f.Add(join(record(mended, flood.packet(1)), record(mended|5<<pauseShift, flood.packet(2))))
	}
	ping := func() []byte { return []byte{128, 15: 0} }
	sent := frame(nil, victimAddr, outsider, ipv6.ProtoICMP, 2, ping())[12-4:] // without the MACs that it was not given
	for _, seed := range [][]byte{
		record(mended, frame(victimMAC, neighbor, victimAddr, ipv6.ProtoHopByHop, 0, join([]byte{60, 0, 1, 4, 7: 0}, []byte{58, 0, 1, 4, 7: 0}, ping()))),
		record(mended, frame(victimMAC, neighbor, victimAddr, ipv6.ProtoICMP, 2, join([]byte{2, 0, 0, 0, 0, 0, 5, 0}, sent))),
		record(mended, frame(routerMAC, neighbor, victimAddr, ipv6.ProtoICMP, 2, ping())),
		record(mended, frame(routerMAC, neighbor, lanPrefix.Addr(), ipv6.ProtoUDP, 6, []byte{9, 9, 0, 53, 0, 29, 0, 0, 1, 2, 1, 0, 0, 1, 20: 3, 'n', 'a', 's', 0, 0, 28, 0, 1})),
		record(mended|fromUpstream, frame(routerMAC, outsider, victimAddr, ipv6.ProtoICMP, 2, join([]byte{1, 7: 0}, sent))),
		record(mended|fromUpstream|offloaded, frame(routerMAC, outsider, victimAddr, ipv6.ProtoTCP, 16, []byte{9, 9, 0, 7, 12: 0x50, 0x10, 200: 0})),
		record(mended, frame(nil, netip.MustParseAddr("fe80::66"), netip.IPv6LinkLocalAllRouters(), ipv6.ProtoICMP, 2, []byte{133, 7: 0})),
		record(mended, frame(nil, netip.MustParseAddr("fe80::66"), netip.IPv6LinkLocalAllNodes(), ipv6.ProtoHopByHop, 0, []byte{58, 0, 5, 2, 0, 0, 1, 0, 130, 35: 0})),
		join(record(mended, frame(victimMAC, neighbor, victimAddr, ipv6.ProtoFragment, 0, join([]byte{58, 0, 0, 1}, word(1), ping()))),
			record(mended, frame(victimMAC, neighbor, victimAddr, ipv6.ProtoFragment, 0, join([]byte{58, 0, 0, 16}, word(1), ping())))),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		synctest.Test(t, func(t *testing.T) { playFrames(t, input) })
	})
}

func playFrames(t *testing.T, input []byte) {
	lan, wan := vswitch.New(1, vswitch.Offloads()), vswitch.New(2, vswitch.Offloads())
	ours := []*vswitch.Port{wan.Port("wan"), lan.Port("lan"), lan.Port("eth0")}
	router, err := sixstack.OpenRouter(sixstack.RouterConfig{
		WAN: ours[0], LANs: []sixstack.LAN{{Device: ours[1], MAC: routerMAC}}, Prefixes: []netip.Prefix{lanPrefix},
		Open: []sixstack.Opening{{Port: 7}}, Config: sixstack.Config{Seed: 1, MAC: routerMAC, DADProbes: -1},
	})
	require.NoError(t, err)
	host, err := sixstack.Open(ours[2], sixstack.Config{
		Seed: 2, MAC: victimMAC, Addresses: []netip.Prefix{netip.PrefixFrom(victimAddr, 64)}, TemporaryLifetime: time.Minute,
	})
	require.NoError(t, err)
	require.NoError(t, services.Start(host, []string{"echo"}))
	rogues := map[byte]*vswitch.Port{0: lan.Port("rogue"), fromUpstream: wan.Port("rogue")}
	time.Sleep(2 * time.Second)

	for count := 0; len(input) >= 3 && count < 32; count++ {
		flags, n := input[0], min(int(binary.BigEndian.Uint16(input[1:])), len(input)-3)
		f := tun.FrameOf(input[3 : 3+n])
		input = input[3+n:]
		mend(f.Bytes(), flags)
		if flags&offloaded != 0 {
			f.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: 54, ChecksumOffset: 16, SegmentSize: n % 100}
		}
		_ = rogues[flags&fromUpstream].Write(f) // the switch refuses what no link could carry
		f.Release()
		time.Sleep(10 * time.Millisecond << (flags >> pauseShift))
	}
	require.NoError(t, host.Close())
	require.NoError(t, router.Close())
	require.Zero(t, host.Counters().Drops["link.write"]+router.Counters().Drops["link.write"])
}
