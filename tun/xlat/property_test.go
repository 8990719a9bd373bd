package xlat_test

import (
	"encoding/binary"
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/xlat"
)

func TestMain(m *testing.M) {
	// The command line can overrule these.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "300", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// A packet leaves as IPv4, is cut up, and its pieces come back in any order.
func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.OneOf(rapid.IntRange(0, 9000), rapid.Just(65495)).Draw(t, "size")
		mtu := rapid.IntRange(max(68, size/200+28), 1500).Draw(t, "mtu")
		body, word := data(size), rapid.Uint32().Draw(t, "word")
		forms := [][2][]byte{
			{v6(17, udp(body)), v4(17, udp(body))},
			{v6(6, tcp(body)), v4(6, tcp(body))},
			{v6(58, icmp6(128, 0, word, body)), v4(1, icmp4(8, 0, word, body))},
			{v6(58, icmp6(129, 0, word, body)), v4(1, icmp4(0, 0, word, body))},
		}
		kind := rapid.IntRange(0, len(forms)-1).Draw(t, "kind")
		as6, as4 := forms[kind][0], forms[kind][1]
		translates(t, toIPv4, as6, as4)
		if kind == 0 && rapid.Bool().Draw(t, "no checksum") {
			as4 = with(as4, 26, 0, 0)
		}
		pieces := slices.Collect(xlat.Fragment(as4, mtu))
		if len(pieces) == 1 {
			translates(t, xlat.ToIPv6, pieces[0].Bytes(), as6)
			return
		}
		translates(t, xlat.Reassembled, join(t, rapid.Permutation(pieces).Draw(t, "order"), mtu), as6)
	})
}

func join(t *rapid.T, pieces []*tun.Frame, mtu int) []byte {
	var r ipv6.Reassembler
	var whole *tun.Frame
	for _, f := range pieces {
		var ip layers.IPv4
		require.NoError(t, ip.DecodeFromBytes(f.Bytes(), gopacket.NilDecodeFeedback))
		require.Zero(t, ip.Flags&layers.IPv4DontFragment)
		require.LessOrEqual(t, f.Len(), mtu)
		require.NoError(t, xlat.ToIPv6(f))
		p, err := ipv6.Parse(f, "")
		require.NoError(t, err)
		require.NoError(t, p.Walk())
		whole, err = r.Add(time.Time{}, &p)
		require.NoError(t, err)
	}
	require.NotNil(t, whole)
	return whole.Bytes()
}

// repair sets the length and checksums, so that mutations get past them.
func repair(b []byte) {
	be := binary.BigEndian
	if len(b) >= 40 && b[0]>>4 == 6 {
		be.PutUint16(b[4:], uint16(len(b)-40))
		return
	}
	if len(b) < 28 {
		return
	}
	n := min(max(4*int(b[0]&15), 20), len(b)-8)
	be.PutUint16(b[2:], uint16(len(b)))
	be.PutUint16(b[10:], ^checksum.Sum(with(b[:n], 10, 0, 0), 0))
	if b[9] == 1 {
		be.PutUint16(b[n+2:], ^checksum.Sum(with(b[n:], 2, 0, 0), 0))
	}
}

func FuzzTranslate(f *testing.F) {
	for _, seed := range [][]byte{
		quote4, quote6, v4(6, data(24), option(131, 8, 1, 2, 3, 4), option(1)), v6(44, firstFragment(17), data(8)),
		v4(1, icmp4(11, 0, 32<<16, v4(1, icmp4(8, 0, 1, data(140))))), v6(1, icmp4(3, 4, 0, quote4)),
		v6(58, icmp6(3, 0, 16<<24, v6(58, icmp6(128, 0, 1, data(140))))),
	} {
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, b []byte, repaired bool) {
		b = slices.Clone(b[:min(len(b), tun.MaxFrame)])
		if repaired {
			repair(b)
		}
		for _, translate := range []func(*tun.Frame) error{xlat.ToIPv6, xlat.Reassembled, toIPv4} {
			frame := tun.FrameOf(b)
			switch {
			case translate(frame) != nil:
				require.True(t, slices.Equal(b, frame.Bytes()), "a refused packet is untouched")
			case frame.Bytes()[0]>>4 == 6:
				checkIPv6(t, frame)
			default:
				checkIPv4(t, frame.Bytes(), b[6] == 58)
			}
			frame.Release()
		}
		for piece := range xlat.Fragment(b, 100) {
			checkIPv4(t, piece.Bytes(), false)
			piece.Release()
		}
	})
}

func checkIPv6(t *testing.T, f *tun.Frame) {
	require.Equal(t, f.Len()-40, ipv6.Header(f.Bytes()).PayloadLen())
	p, err := ipv6.Parse(f, "")
	require.NoError(t, err)
	if p.Walk() == nil && p.Protocol == ipv6.ProtoICMP {
		m, err := icmpv6.Parse(&p)
		require.NoError(t, err)
		require.Contains(t, []icmpv6.Type{1, 2, 3, 4, 128, 129}, m.Type())
	}
}

func checkIPv4(t *testing.T, b []byte, isICMP bool) {
	var ip layers.IPv4
	require.NoError(t, ip.DecodeFromBytes(b, gopacket.NilDecodeFeedback))
	require.Len(t, b, int(ip.Length))
	require.EqualValues(t, 0xffff, checksum.Sum(ip.Contents, 0))
	if isICMP {
		require.EqualValues(t, 0xffff, checksum.Sum(ip.Payload, 0))
	}
}
