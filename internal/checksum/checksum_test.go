package checksum

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// plain is RFC 1071 at its simplest.
func plain(b []byte, initial uint16) uint16 {
	sum := uint32(initial)
	for i, v := range b {
		sum += uint32(v) << (8 * (1 - i%2))
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}

func TestSumMatchesThePlainOne(t *testing.T) {
	random := make([]byte, 70000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(random)
	for _, data := range [][]byte{random, bytes.Repeat([]byte{0xff}, 70000), make([]byte, 70000)} {
		for _, initial := range []uint16{0, 0x1234, 0xffff} {
			for n := range 700 {
				b := data[n%33:][:n]
				require.Equal(t, plain(b, initial), Sum(b, initial), "length %d", n)
			}
			require.Equal(t, plain(data, initial), Sum(data, initial))
		}
	}
}

func TestPseudo(t *testing.T) {
	src, dst := netip.MustParseAddr("2001:db8::ffff:1"), netip.MustParseAddr("ff02::1:2")
	header := slices.Concat(src.AsSlice(), dst.AsSlice(), []byte{0, 0, 0xab, 0xcd, 0, 0, 0, 17})
	require.Equal(t, plain(header, 0), Pseudo(src, dst, 17, 0xabcd))
}

func BenchmarkSum(b *testing.B) {
	data := make([]byte, 1460)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		Sum(data, 0)
	}
}
