package wire

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzSegment(f *testing.F) {
	f.Add([]byte{12: 0xa0, byte(SYN), 20: 2, 4, 5, 0xa0, 4, 2, 8, 10, 36: 1, 3, 3, 7})
	f.Add([]byte{12: 0x80, byte(ACK), 20: 1, 1, 5, 10, 27: 1, 31: 9, 'x'})
	f.Fuzz(func(t *testing.T, b []byte) {
		var s Segment
		if s.Parse(b) == nil {
			require.Len(t, s.Data, len(b)-4*int(b[12]>>4))
			require.LessOrEqual(t, s.SACKs, len(s.SACK))
			require.LessOrEqual(t, s.Offer.Shift, uint8(14))
		}
	})
}
