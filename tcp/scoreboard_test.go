package tcp

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// So many small writes share records, which know only when their last byte left.
func TestManySmallWritesDoNotShortenTheRoundTrip(t *testing.T) {
	play(t, Config{}, func(s *script) {
		const size, perTrip = 10, 500
		s.open("sackOK")
		for n := range 3 * perTrip {
			if n >= perTrip {
				s.send(fmt.Sprint(". 1 ack ", 1+(n-perTrip+1)*size))
			}
			s.write(1+n*size, 1+(n+1)*size)
			s.ignore(100 * time.Millisecond / perTrip)
		}
		require.Equal(s, 100*ms, s.conn.Info().MinRTT)
		require.Equal(s, 100*ms, s.conn.Info().RTT)
	})
}

func TestWaitingBehindAHoleIsNoRoundTrip(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.write(1, 5001)
		s.ignore(100 * ms)
		s.send(". 1 ack 1", ". 1 ack 1", ". 1 ack 1")
		s.expect(". 1:1001 ack 1")
		s.quiet(100 * ms)
		s.send(". 1 ack 5001")
		require.Equal(s, 100*ms, s.conn.Info().RTT)
	})
}
