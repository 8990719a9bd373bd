package tcp

import (
	"fmt"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
)

// Reno halves, which keeps the numbers below easy to follow. Without pacing, which
// has its own timelines, each step shows all that the window allows.
var withReno = Config{Congestion: NewReno, NoPacing: true}

// flight opens a connection, fills its first window from total bytes, and lets
// a round trip pass.
func (s *script) flight(options string, total int) {
	s.Helper()
	s.open(options)
	s.write(1, total+1)
	require.Len(s, s.ignore(100*ms), 1)
}

func TestSlowStartDoubles(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.open("")
		s.write(1, 100001)
		s.expect(". 1:10001 ack 1")
		s.send(". 1 ack 2001")
		s.expect(". 10001:14001 ack 1")
		s.send(". 1 ack 14001")
		s.expect(". 14001:38001 ack 1")
	})
}

func TestWindowNeedsUseToGrowAndIsForgottenWhenIdle(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.flight("", 5000)
		s.send(". 1 ack 5001")
		require.Equal(s, 10000, s.window())
		s.write(5001, 16001)
		s.send(". 1 ack 15001", ". 1 ack 16001")
		require.Equal(s, 20000, s.window())
		s.ignore(time.Second)
		s.write(16001, 46001)
		s.expect(". 16001:26001 ack 1")
	})
}

func TestRetransmissionTimeout(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.open("")
		s.write(1, 3001)
		s.expect(".P 1:3001 ack 1")
		s.after(300*ms, ". 1:1001 ack 1")
		s.after(600*ms, ". 1:1001 ack 1")
		s.quiet(10 * ms)
		s.send(". 1 ack 1001")
		s.expect(".P 1001:3001 ack 1")
		require.Equal(s, 100*ms, s.conn.Info().RTT, "Karn: no sample from a retransmission")
		require.Equal(s, 1200*ms, s.conn.Info().RTO)
		require.EqualValues(s, 4, s.conn.Info().Retransmits)
	})
}

func TestGivingUpNamesTheLastError(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.write(1, 101)
		start := time.Now()
		require.True(s, s.icmp(1, icmpv6.Error{Type: icmpv6.DestinationUnreachable, Code: icmpv6.CodeAddressUnreachable}))
		err := s.readError()
		require.Equal(s, 15*time.Minute, time.Since(start))
		require.ErrorIs(s, err, syscall.ETIMEDOUT)
		require.ErrorIs(s, err, syscall.EHOSTUNREACH)
		require.True(s, err.(net.Error).Timeout()) //nolint:errorlint // As programs test it.
	})
}

// One segment in ten is lost. What is in flight comes down to half, with no long pause.
func TestSACKRecoveryWithProportionalReduction(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.flight("sackOK", 50000)
		var sent []string
		for end := 2001; end <= 10001; end += 1000 {
			s.send(fmt.Sprint(". 1 ack 1 sack 1001:", end))
			sent = append(sent, fmt.Sprint(s.ignore(0)))
		}
		require.Equal(s, []string{
			"[. 10001:11001 ack 1]", "[. 11001:12001 ack 1]", // it may yet be reordering
			"[. 1:1001 ack 1]", "[]", "[]", "[. 12001:13001 ack 1]", "[]", "[]", "[. 13001:14001 ack 1]",
		}, sent)
		s.quiet(100 * ms)
		s.send(". 1 ack 12001")
		require.Equal(s, 5000, s.window())
		require.EqualValues(s, 1, s.conn.Info().Retransmits)
	})
}

func TestSACKRepairsSeveralHolesAndALostRepair(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.flight("sackOK", 10000)
		s.send(". 1 ack 1 sack 6001:10001,1001:5001")
		s.expect(". 1:1001 ack 1", ". 5001:6001 ack 1")
		s.quiet(100 * ms)
		s.send(". 1 ack 1 sack 1001:10001") // the later repair came, so the earlier is lost
		s.expect(". 1:1001 ack 1")
	})
}

func TestRACKWaitsOutReordering(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.flight("sackOK", 3000)
		s.send(". 1 ack 1 sack 1001:2001")
		s.after(25*ms, ". 1:1001 ack 1") // a quarter of the round trip
	})
	play(t, withReno, func(s *script) {
		s.flight("sackOK", 2000)
		s.send(". 1 ack 1 sack 1001:2001")
		s.quiet(20 * ms)
		s.send(". 1 ack 2001")
		s.write(2001, 10001)
		s.ignore(100 * ms)
		s.send(". 1 ack 2001 sack 3001:10001") // having seen reordering, no count is enough
		s.after(25*ms, ". 2001:3001 ack 1")
	})
}

func TestDSACKUndoesAndWidens(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.flight("sackOK", 10000)
		s.send(". 1 ack 1 sack 1001:10001")
		s.expect(". 1:1001 ack 1")
		s.send(". 1 ack 10001")
		require.Equal(s, 5000, s.window())
		s.send(". 1 ack 10001 sack 1:1001")
		require.Equal(s, 10000, s.window())

		s.write(10001, 20001)
		s.ignore(100 * ms)
		s.send(". 1 ack 10001 sack 11001:20001")
		s.after(50*ms, ". 10001:11001 ack 1")
	})
}

func TestTailLossProbe(t *testing.T) {
	t.Run("reveals earlier losses", func(t *testing.T) {
		play(t, withReno, func(s *script) {
			s.flight("sackOK", 3000)
			s.after(100*ms, ".P 2001:3001 ack 1") // two round trips after sending
			s.quiet(100 * ms)
			s.send(". 1 ack 1 sack 2001:3001")
			s.expect(". 1:1001 ack 1")
		})
	})
	t.Run("prefers new data, and happens once", func(t *testing.T) {
		play(t, withReno, func(s *script) {
			s.flight("sackOK", 20000)
			s.after(100*ms, ". 10001:11001 ack 1")
			s.after(300*ms, ". 1:1001 ack 1")
		})
	})
	for reply, window := range map[string]int{". 1 ack 3001": 5000, ". 1 ack 3001 sack 2001:3001": 10000} {
		t.Run("counts as a loss unless it was a duplicate", func(t *testing.T) {
			play(t, withReno, func(s *script) {
				s.flight("sackOK", 3000)
				s.after(100*ms, ".P 2001:3001 ack 1")
				s.send(reply)
				s.write(3001, 3101)
				s.send(". 1 ack 3101")
				require.Equal(s, window, s.window())
			})
		})
	}
}

func TestNewRenoWithoutSACK(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.flight("", 12000)
		s.send(". 1 ack 1")
		s.expect(". 10001:11001 ack 1") // limited transmit
		s.send(". 1 ack 1")
		s.expect(".P 11001:12001 ack 1")
		s.send(". 1 ack 1")
		s.expect(". 1:1001 ack 1")
		for range 7 {
			s.send(". 1 ack 1")
		}
		s.expect()
		s.send(". 1 ack 4001") // partial: the next hole
		s.expect(". 4001:5001 ack 1")
		s.send(". 1 ack 12001")
		require.Equal(s, 5000, s.window())
		s.quiet(time.Hour)
	})
}

func TestSpuriousTimeoutIsUndone(t *testing.T) {
	for echo, want := range map[int][]string{-300: nil, 0: {". 989:2965 ack 1"}} {
		play(t, withReno, func(s *script) {
			s.flight("ts 1", 5000)
			s.after(200*ms, ". 1:989 ack 1")
			s.send(fmt.Sprint(". 1 ack 989 echo ", echo, " ts 2"))
			require.Equal(s, want, s.ignore(0))
		})
	}
}

func TestRenegingPeer(t *testing.T) {
	play(t, withReno, func(s *script) {
		s.flight("sackOK", 4000)
		s.send(". 1 ack 1 sack 1001:4001")
		s.expect(". 1:1001 ack 1")
		s.send(". 1 ack 1001")
		require.Equal(s, []string{". 1001:2001 ack 1"}, s.ignore(400*ms))
	})
}

func TestECN(t *testing.T) {
	open := func(s *script) {
		s.listen()
		s.send("SEW 0 mss 1000")
		s.expect("S.E 0 ack 1 mss 1440")
		s.send(". 1 ack 1")
		s.accept()
	}
	play(t, withReno, func(s *script) {
		open(s)
		s.write(1, 30001)
		s.expect(". 1:10001 ack 1 ect")
		s.send(".E 1 ack 2001")
		s.expect(".W 10001:11001 ack 1 ect")
		s.send(".E 1 ack 6001", ".E 1 ack 10001") // the same window: no second halving
		require.Equal(s, 5000, s.window())
		s.ignore(0)
		s.after(200*ms, ". 10001:11001 ack 1") // a retransmission must not be marked
	})
	play(t, withReno, func(s *script) {
		open(s)
		s.send(data(0) + " ce")
		s.send(data(1))
		s.send(".W 2001:3001 ack 1")
		s.expect(".E 1 ack 1001", ".E 1 ack 2001", ". 1 ack 3001")
	})
	play(t, Config{NoECN: true}, func(s *script) {
		s.listen()
		s.send("SEW 0")
		s.expect("S. 0 ack 1 mss 1440")
	})
}

func TestPathMTU(t *testing.T) {
	open := func(s *script) {
		s.listen()
		s.send("S 0 mss 1440")
		s.ignore(100 * ms)
		s.send(". 1 ack 1")
		s.accept()
		s.write(1, 2881)
		s.expect(".P 1:2881 ack 1")
	}
	play(t, Config{}, func(s *script) {
		open(s)
		require.False(s, s.icmp(9000, icmpv6.Error{Type: icmpv6.PacketTooBig, Word: 1280}))
		require.True(s, s.icmp(1, icmpv6.Error{Type: icmpv6.PacketTooBig, Word: 1400}))
		s.expect(".P 1:2881 ack 1")
		require.Equal(s, 1340, s.conn.Info().MSS)
		require.Equal(s, 14400, s.window())
	})
	play(t, Config{}, func(s *script) { // a black hole
		open(s)
		s.after(300*ms, ". 1:1441 ack 1")
		s.after(600*ms, ". 1:1221 ack 1")
		s.send(". 1 ack 2881")
		s.quiet(tcb.BlackHoleLife)
		s.write(2881, 2882)
		require.Equal(s, 1440, s.conn.Info().MSS)
	})
}

func TestHyStartLeavesSlowStartWhenDelayRises(t *testing.T) {
	windowAfter := func(rise time.Duration) (window int) {
		play(t, Config{NoPacing: true}, func(s *script) {
			s.open("wscale 14")
			require.NoError(s, s.conn.SetWriteBuffer(8<<20))
			s.write(1, 4<<20)
			acked := 1
			for round := range 6 {
				s.ignore(100*ms + time.Duration(round)*rise)
				for end := s.sentUpTo; acked < end; {
					acked += 1000
					s.send(fmt.Sprint(". 1 ack ", acked))
				}
			}
			window = s.window()
		})
		return window
	}
	require.Equal(t, 640000, windowAfter(0))
	require.Less(t, windowAfter(20*ms), 100000)
}

func TestCubicCurve(t *testing.T) {
	c := NewCubic()
	s := CongestionState{Window: 1000 * 1000, MSS: 1000, RTT: 100 * ms}
	s.Window = c.Shrink(s, false)
	require.Equal(t, 700*1000, s.Window)
	at := func(end time.Duration) int {
		for ; s.Now < end; s.Now += 10 * ms {
			s.Window = c.Grow(s, s.Window/10)
		}
		return s.Window / s.MSS
	}
	// K is the cube root of 300/0.4, or 9.09 s.
	require.InDelta(t, 961, at(4500*ms), 3)
	require.InDelta(t, 1000, at(9090*ms), 1)
	require.InDelta(t, 1300, at(18180*ms), 5)
	s.Now += time.Hour // idle time does not count
	require.Less(t, at(s.Now+100*ms), 1340)
}
