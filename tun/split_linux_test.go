package tun

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/checksum"
)

const flagCWR, flagsPSHAndFIN = 0x80, 0x09

// mergedRun is TCP behind a destination options header, as a card leaves it.
func mergedRun() []byte {
	b := make([]byte, 14+40+8+20+250)
	b[20], b[54], b[62+12], b[62+13] = protoDestination, protoTCP, 5<<4, flagCWR|flagsPSHAndFIN
	b[62+16] = 0xaa // a stale checksum
	return b
}

func TestRunThatACardMergedIsSplit(t *testing.T) {
	f := FrameOf(mergedRun())
	f.Offload = Offload{Checksum: ChecksumVerified, SegmentSize: 100}
	var s splitter
	require.True(t, s.admit(f, Offloads{}))
	for n, flags := range []byte{flagCWR, 0, flagsPSHAndFIN} {
		piece, more := s.next()
		tcp, nobody := piece.Bytes()[62:], netip.IPv6Unspecified()
		require.Equal(t, n < 2, more)
		require.Equal(t, []byte{byte(100 * n), flags}, []byte{tcp[7], tcp[13]})
		require.EqualValues(t, 0xffff, checksum.Sum(tcp, checksum.Pseudo(nobody, nobody, protoTCP, len(tcp))))
	}
}

// The far end of a veth chooses the metadata as well as the bytes.
func FuzzSplitter(f *testing.F) {
	f.Add(mergedRun(), uint8(ChecksumPartial), uint16(62), uint16(16), uint16(100))
	f.Add(mergedRun(), uint8(ChecksumPartial), uint16(400), uint16(16), uint16(100))
	f.Add(mergedRun()[:70], uint8(ChecksumVerified), uint16(0), uint16(0), uint16(1))
	f.Fuzz(func(t *testing.T, b []byte, state uint8, start, offset, size uint16) {
		frame := FrameOf(b[:min(len(b), MaxFrame)])
		frame.Offload = Offload{ChecksumState(state % 3), int(start), int(offset), int(size)}
		var s splitter
		for more := s.admit(frame, Offloads{}); more; {
			frame, more = s.next()
			require.LessOrEqual(t, frame.Len(), s.dataAt+int(size))
		}
		require.Zero(t, frame.Offload)
	})
}
