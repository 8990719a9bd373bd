package xlat_test

import (
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/xlat"
)

type head struct {
	kind, code uint8
	word       uint32
}

var quote4, quote6 = v4(17, udp(data(9))), v6(17, udp(data(9)))

func TestErrorsToIPv6(t *testing.T) {
	rules := map[head]head{
		{3, 2, 0}: {4, 1, 6}, {3, 3, 0}: {1, 4, 0}, {11, 0, 0}: {3, 0, 0}, {11, 1, 0}: {3, 1, 0},
		{3, 4, 1400}: {2, 0, 1420}, {3, 4, 576}: {2, 0, 1280}, {12, 2, 2 << 24}: {4, 0, 4},
	}
	for _, code := range []uint8{0, 1, 5, 6, 7, 8, 11, 12} {
		rules[head{3, code, 0}] = head{1, 0, 0}
	}
	for _, code := range []uint8{9, 10, 13, 15} {
		rules[head{3, code, 0}] = head{1, 1, 0}
	}
	for from, to := range map[uint32]uint32{0: 0, 1: 1, 2: 4, 3: 4, 8: 7, 9: 6, 12: 8, 15: 8, 16: 24, 19: 24} {
		rules[head{12, 0, from << 24}] = head{4, 0, to}
	}
	for a, b := range rules {
		translates(t, xlat.ToIPv6, v4(1, icmp4(a.kind, a.code, a.word, quote4)), v6(58, icmp6(b.kind, b.code, b.word, quote6)), a)
	}
	for _, a := range []head{{3, 14, 0}, {3, 16, 0}, {4, 0, 0}, {5, 0, 0}, {9, 0, 0}, {13, 0, 0}, {12, 1, 0}, {12, 0, 4 << 24}, {12, 0, 20 << 24}, {135, 0, 0}} {
		refuses(t, xlat.ToIPv6, v4(1, icmp4(a.kind, a.code, a.word, quote4)), drop.Untranslatable, a)
	}
	for total, mtu := range map[int]uint32{1492: 1280, 1500: 1512, 9000: 8186} {
		body := data(total - 20)
		translates(t, xlat.ToIPv6, v4(1, icmp4(3, 4, 0, v4(6, body)[:28])), v6(58, icmp6(2, 0, mtu, v6(6, body)[:48])), total)
	}
	refuses(t, xlat.ToIPv6, v4(1, with(icmp4(8, 0, 0), 7, 1)), drop.IPv4Checksum)
	refuses(t, xlat.ToIPv6, v4(1, data(7)), drop.ICMPShort)
	refuses(t, xlat.ToIPv6, v4(1, icmp4(3, 3, 0, v4(1, icmp4(3, 3, 0, quote4)))), drop.Untranslatable)
}

func TestErrorsToIPv4(t *testing.T) {
	rules := map[head]head{{2, 0, 1400}: {3, 4, 1380}, {2, 0, 1 << 20}: {3, 4, 65535}, {3, 1, 0}: {11, 1, 0}, {4, 1, 6}: {3, 2, 0}}
	for from, to := range []uint8{1, 10, 1, 1, 3, 10, 10} {
		rules[head{1, uint8(from), 0}] = head{3, to, 0}
	}
	for from, to := range map[uint32]uint32{0: 0, 1: 1, 4: 2, 5: 2, 6: 9, 7: 8, 8: 12, 23: 12, 24: 16, 39: 16} {
		rules[head{4, 0, from}] = head{12, 0, to << 24}
	}
	for a, b := range rules {
		translates(t, toIPv4, v6(58, icmp6(a.kind, a.code, a.word, quote6)), v4(1, icmp4(b.kind, b.code, b.word, quote4)), a)
	}
	for _, a := range []head{{1, 7, 0}, {4, 0, 2}, {4, 0, 40}, {4, 2, 0}, {100, 0, 0}, {130, 0, 0}, {135, 0, 0}} {
		refuses(t, toIPv4, v6(58, icmp6(a.kind, a.code, a.word, quote6)), drop.Untranslatable, a)
	}
	refuses(t, toIPv4, v6(58, icmp6(3, 1, 0, v6(44, firstFragment(1), icmp4(3, 3, 0)))), drop.Untranslatable)
	refuses(t, toIPv4, v6(58, icmp6(3, 1, 0, v6(44, with(firstFragment(17), 3, 8), data(8)))), drop.Untranslatable)
}

func TestQuotes(t *testing.T) {
	ping4, ping6 := icmp4(8, 0, 77, data(16)), icmp6(128, 0, 77, data(16))
	translates(t, xlat.ToIPv6, v4(1, icmp4(11, 0, 0, v4(1, ping4)[:28])), v6(58, icmp6(3, 0, 0, v6(58, ping6)[:48])))
	translates(t, toIPv4, v6(58, icmp6(3, 0, 0, v6(58, ping6)[:48])), v4(1, icmp4(11, 0, 0, v4(1, ping4)[:28])))

	first := v4(1, ping4, piece(0, layers.IPv4MoreFragments))
	translates(t, xlat.ToIPv6, v4(1, icmp4(11, 1, 0, first)), v6(58, icmp6(3, 1, 0, v6(44, firstFragment(58), ping6))))
	translates(t, toIPv4, v6(58, icmp6(2, 0, 1400, v6(44, firstFragment(1), ping4))), v4(1, icmp4(3, 4, 1372, first)))

	long4, long6 := v4(6, data(1480)), v6(6, data(1480))
	translates(t, xlat.ToIPv6, v4(1, icmp4(3, 3, 0, long4)), v6(58, icmp6(1, 4, 0, long6[:1232])))
	translates(t, toIPv4, v6(58, icmp6(1, 4, 0, long6[:1232])), v4(1, icmp4(3, 3, 0, long4[:548])))

	f := tun.FrameOf(v6(58, icmp6(1, 4, 0, quote6))[:48])
	f.Tail = [][]byte{quote6}
	require.NoError(t, toIPv4(f))
	require.Equal(t, v4(1, icmp4(3, 3, 0, quote4)), f.Bytes())
	require.Empty(t, f.Tail)
}

func TestExtensions(t *testing.T) {
	long4, long6, ext := v4(6, data(1480)), v6(6, data(1480)), data(12)
	pad := func(b []byte, n int) []byte { return with(make([]byte, n), 0, b...) }
	short4, short6 := v4(1, icmp4(11, 0, 32<<16, pad(quote4, 128), ext)), v6(58, icmp6(3, 0, 16<<24, pad(quote6, 128), ext))
	translates(t, xlat.ToIPv6, short4, short6)
	translates(t, toIPv4, short6, short4)
	translates(t, xlat.ToIPv6, v4(1, icmp4(11, 0, 32<<16, long4[:128], ext)), v6(58, icmp6(3, 0, 19<<24, pad(long6[:148], 152), ext)))
	translates(t, xlat.ToIPv6, v4(1, icmp4(3, 4, 32<<16|1400, long4[:128], ext)), v6(58, icmp6(2, 0, 1420, long6[:148])), "no place for one")
	translates(t, xlat.ToIPv6, v4(1, icmp4(11, 0, 200<<16, quote4)), v6(58, icmp6(3, 0, 0, quote6)), "impossible length")
	translates(t, toIPv4, v6(58, icmp6(3, 0, 125<<24, long6[:1000], ext)), v4(1, icmp4(11, 0, 134<<16, long4[:536], ext)), "quote cut")
	translates(t, toIPv4, v6(58, icmp6(3, 0, 25<<24, long6[:200], data(900))), v4(1, icmp4(11, 0, 32<<16, long4[:128], data(420))), "both cut")
}
