package tcp

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/drop"
)

// The peer numbers its ACKs from what it has sent, which the old window allowed.
func TestRetractedWindowStillTakesACKs(t *testing.T) {
	play(t, Config{MaxMemory: 1}, func(s *script) {
		s.open("wscale 8")
		s.send(".P 1:101 ack 1")
		require.ErrorIs(s, s.in(".P 101:201 ack 1"), drop.TCPMemory)
		s.expect(". 1 ack 101 win 0")
		s.write(1, 11)
		s.expect(".P 1:11 ack 101")
		s.send(". 201 ack 11")
		s.quiet(1000 * ms)

		require.ErrorIs(s, s.in("R 201"), drop.TCPBadReset)
		s.expect(". 11 ack 101 win 0") // which draws an exact reset
	})
}

// A peer that sees the window shut numbers its ACKs from the new edge, as we do.
func TestWindowUpdateCountsAfterARetraction(t *testing.T) {
	play(t, Config{MaxMemory: 1}, func(s *script) {
		s.open("")
		s.send(".P 1:101 ack 1")
		require.ErrorIs(s, s.in(".P 201:301 ack 1 win 0"), drop.TCPMemory)
		s.write(1, 11)
		s.expect(". 1 ack 101 win 0")
		s.send(". 101 ack 1 win 1000")
		s.expect(".P 1:11 ack 101")
	})
}
