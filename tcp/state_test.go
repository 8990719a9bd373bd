package tcp

import (
	"context"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
)

const ourSYN = "SEW 0 mss 1440 wscale 8 sackOK"

func TestActiveOpenAndActiveClose(t *testing.T) {
	play(t, Config{}, func(s *script) {
		dialed := s.dial(s.Context())
		s.expect(ourSYN)
		s.quiet(30 * ms)
		s.send("S. 0 ack 1 mss 1000")
		s.expect(". 1 ack 1")
		require.NoError(s, dialed())
		require.Equal(s, 30*ms, s.conn.Info().RTT)

		require.NoError(s, s.conn.Close())
		s.expect("F. 1 ack 1")
		s.send(". 1 ack 2", "F. 1 ack 2")
		s.expect(". 2 ack 2")
		s.quiet(50 * time.Second)
		require.ErrorIs(s, s.in("F. 1 ack 2"), drop.TCPDuplicate) // starts the minute again
		s.expect(". 2 ack 2")
		s.quiet(time.Minute - ms)
		s.is(TimeWait)
		s.quiet(ms)
		require.Empty(s, s.tcp.Connections())
		s.went(SynSent, Established, FinWait1, FinWait2, TimeWait, Closed)
	})
}

func (s *script) went(want ...State) {
	s.Helper()
	var got []State
	for len(s.events) > 0 {
		if e := <-s.events; e.From != e.To {
			got = append(got, e.To)
		}
	}
	require.Equal(s, want, got)
}

func TestPassiveOpenAndPassiveClose(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.listen()
		s.send("S 0 mss 1000 wscale 2 sackOK ts 7")
		s.expect("S. 0 ack 1 win 65535 mss 1440 wscale 8 sackOK echo 7")
		s.send(".P 1:11 ack 1 win 100 ts 8", "F. 11 ack 1 win 100 ts 9")
		s.expect(". 1 ack 12 echo 8")
		s.accept()
		require.Equal(s, 400, s.conn.Info().SendWindow)
		require.Equal(s, 988, s.conn.Info().MSS)
		s.read(1, 11)
		require.Equal(s, io.EOF, s.readError())

		s.write(1, 6) // the end of one direction leaves the other open
		require.NoError(s, s.conn.Close())
		s.expect(".P 1:6 ack 12", "F. 6 ack 12")
		s.send(". 12 ack 7")
		s.went(SynReceived, Established, CloseWait, LastAck, Closed)
	})
}

func TestSimultaneousOpenAndClose(t *testing.T) {
	play(t, Config{}, func(s *script) {
		dialed := s.dial(s.Context())
		s.expect(ourSYN)
		s.send("S 0 mss 1000")
		s.expect("S. 0 ack 1 mss 1440")
		s.send("S. 0 ack 1 mss 1000")
		s.expect(". 1 ack 1")
		require.NoError(s, dialed())

		require.NoError(s, s.conn.Close())
		s.expect("F. 1 ack 1")
		s.send("F. 1 ack 1")
		s.expect(". 2 ack 2")
		s.send(". 2 ack 2")
		s.quiet(time.Minute)
		s.went(SynSent, SynReceived, Established, FinWait1, Closing, TimeWait, Closed)
	})
}

func TestHalfCloseKeepsReading(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.CloseWrite())
		s.expect("F. 1 ack 1")
		_, err := s.conn.Write([]byte("x"))
		require.ErrorIs(s, err, syscall.EPIPE)
		s.send(". 1 ack 2")
		s.quiet(time.Hour) // only a closed connection gives up in FinWait2
		s.send("F. 1:5 ack 2")
		s.expect(". 2 ack 6")
		s.read(1, 5)
		require.Equal(s, io.EOF, s.readError())
	})
}

func TestOrphanGivesUp(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.Close())
		s.expect("F. 1 ack 1")
		s.after(300*ms, "F. 1 ack 1")
		s.send(". 1 ack 2")
		s.quiet(time.Minute - ms)
		s.is(FinWait2)
		s.quiet(ms) // a reset could destroy what the peer has yet to read
		s.is(Closed)
	})
}

func TestCloseResetsWhatNobodyWillRead(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.send(". 1:5 ack 1")
		require.NoError(s, s.conn.Close())
		s.expect("R. 1 ack 5")
		require.ErrorIs(s, s.conn.Close(), net.ErrClosed)
	})
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.Close())
		require.Error(s, s.in(". 1:5 ack 1"))
		s.expect("F. 1 ack 1", "R. 2 ack 1")
	})
}

func TestCloseReadDiscards(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.send(". 1:5 ack 1")
		require.NoError(s, s.conn.CloseRead())
		s.send(". 5:9 ack 1")
		require.Equal(s, io.EOF, s.readError())
		require.NoError(s, s.conn.Close())
		s.expect("F. 1 ack 9")
	})
}

func TestLinger(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.SetLinger(0))
		require.NoError(s, s.conn.Close())
		s.expect("R. 1 ack 1")
	})
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.SetLinger(2))
		s.write(1, 5)
		start := time.Now()
		require.ErrorIs(s, s.conn.Close(), syscall.ETIMEDOUT)
		require.Equal(s, 2*time.Second, time.Since(start))
		require.Contains(s, s.ignore(0), "R. 6 ack 1")
	})
}

func TestResetInEveryState(t *testing.T) {
	for state, steps := range map[State][]string{
		Established: {}, CloseWait: {"F. 1 ack 1"}, LastAck: {"F. 1 ack 1", "close"},
		FinWait1: {"close"}, FinWait2: {"close", ". 1 ack 2"}, Closing: {"close", "F. 1 ack 1"}, TimeWait: {"close", "F. 1 ack 2"},
	} {
		play(t, Config{}, func(s *script) {
			s.open("")
			for _, step := range steps {
				if step == "close" {
					require.NoError(s, s.conn.CloseWrite())
				} else {
					s.send(step)
				}
			}
			s.ignore(0)
			s.is(state)
			want, next := error(syscall.ECONNRESET), "R 1"
			if !tcb.State(state).Receiving() {
				want, next = io.EOF, "R 2"
			}
			s.send(next)
			s.is(Closed)
			require.ErrorIs(s, s.readError(), want)
			s.quiet(time.Hour)
		})
	}
}

func TestDialFailures(t *testing.T) {
	t.Run("refused", func(t *testing.T) {
		play(t, Config{}, func(s *script) {
			dialed := s.dial(s.Context())
			s.expect(ourSYN)
			require.Error(s, s.in("R 0"))
			require.Error(s, s.in("R. 0 ack 9"))
			require.Error(s, s.in(". 0 ack 9"))
			s.expect("R 9")
			s.send("R. 0 ack 1")
			require.ErrorIs(s, dialed(), syscall.ECONNREFUSED)
		})
	})
	t.Run("refused in a simultaneous open", func(t *testing.T) {
		play(t, Config{}, func(s *script) {
			dialed := s.dial(s.Context())
			s.send("S 0", "R 1")
			require.ErrorIs(s, dialed(), syscall.ECONNREFUSED)
		})
	})
	t.Run("unreachable", func(t *testing.T) {
		play(t, Config{}, func(s *script) {
			dialed := s.dial(s.Context())
			s.expect(ourSYN)
			require.False(s, s.icmp(77, icmpv6.Error{Type: icmpv6.DestinationUnreachable}))
			require.True(s, s.icmp(0, icmpv6.Error{Type: icmpv6.DestinationUnreachable}))
			require.ErrorIs(s, dialed(), syscall.ENETUNREACH)
		})
	})
	t.Run("silence", func(t *testing.T) {
		play(t, Config{}, func(s *script) {
			start, dialed := time.Now(), s.dial(s.Context())
			s.expect(ourSYN)
			for _, seconds := range []int{1, 2, 4, 8, 16, 32, 60} {
				s.after(time.Duration(seconds)*time.Second, "S 0 mss 1440 wscale 8 sackOK") // without ECN
			}
			require.ErrorIs(s, dialed(), syscall.ETIMEDOUT)
			require.Equal(s, 3*time.Minute, time.Since(start))
		})
	})
	t.Run("cancelled", func(t *testing.T) {
		play(t, Config{}, func(s *script) {
			ctx, cancel := context.WithCancel(s.Context())
			dialed := s.dial(ctx)
			s.expect(ourSYN)
			cancel()
			require.ErrorIs(s, dialed(), context.Canceled)
			s.quiet(time.Hour)
			require.Empty(s, s.tcp.Connections())
		})
	})
}

func TestLostSYNStartsSlowly(t *testing.T) {
	play(t, Config{NoECN: true}, func(s *script) {
		dialed := s.dial(s.Context())
		require.Len(s, s.ignore(1100*ms), 2)
		s.send("S. 0 ack 1 mss 1000")
		require.NoError(s, dialed())
		require.Equal(s, 3*time.Second, s.conn.Info().RTO)
		require.Equal(s, 1000, s.window())
	})
}

func TestClosedPortAndListener(t *testing.T) {
	play(t, Config{}, func(s *script) {
		require.ErrorIs(s, s.in("S 0"), drop.TCPNoSocket)
		require.ErrorIs(s, s.in("R 0"), drop.TCPNoSocket)
		s.expect("R. 0 ack 1")

		s.listen()
		require.Error(s, s.in(". 1 ack 7"))
		require.Error(s, s.in("SF 0"))
		require.Error(s, s.in("SR 0"))
		s.expect("R 7")

		s.send("S 0")
		s.expect("S. 0 ack 1 mss 1440")
		s.after(time.Second, "S. 0 ack 1 mss 1440")
		s.send("S 0")
		s.expect("S. 0 ack 1 mss 1440")
		require.ErrorIs(s, s.in(". 1 ack 5"), drop.TCPBadAck)
		s.expect("R 5")
		s.send("R 1")
		require.Empty(s, s.tcp.Connections())

		s.send("S 0")
		s.expect("S. 0 ack 1 mss 1440")
		require.NoError(s, s.listener.Close())
		s.expect("R. 1 ack 1")
	})
}

// Each forgery is off by a little, and draws at most a challenge (RFC 5961).
func TestBlindAttacks(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		for _, forged := range []string{"R 2", "S 1", "S 900000", ". 1:5 ack 2", ". 1:5 ack -70000", ". 70000:70005 ack 1"} {
			require.Error(s, s.in(forged))
			require.Error(s, s.in(forged))
			s.expect(". 1 ack 1")
			s.quiet(tcb.ChallengeInterval)
		}
		require.ErrorIs(s, s.in("R 70000"), drop.TCPBadReset)
		require.Error(s, s.in("P 1:5"))
		s.expect()
		require.Zero(s, s.conn.Info().Unread)
		s.send(". 1:5 ack 1", "R 5")
		s.read(1, 5)
		require.ErrorIs(s, s.readError(), syscall.ECONNRESET)
	})
}

func TestPAWS(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("ts 100")
		require.ErrorIs(s, s.in(". 1:5 ack 1 ts 99"), drop.TCPOldTimestamp)
		s.expect(". 1 ack 1 echo 100")
		s.send(". 1:5 ack 1 ts 100")
		s.ignore(25 * 24 * time.Hour)
		s.send(". 5:9 ack 1 ts 3") // the peer's clock may have wrapped by now
		s.read(1, 9)
	})
}

func TestInitialSequenceNumbers(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.listen()
		issFor := func(port uint16) uint32 {
			s.remote = netip.AddrPortFrom(theirs.Addr(), port)
			s.send("S 0", "R 1")
			s.ignore(0)
			return s.iss
		}
		first, other := issFor(1000), issFor(1001)
		s.quiet(4 * ms)
		require.Equal(s, first+1000, issFor(1000))
		require.Greater(s, min(other-first, first-other), uint32(1<<16))
	})
}

func TestTimeWaitGivesWay(t *testing.T) {
	closeFirst := func(s *script) {
		s.open("ts 100")
		require.NoError(s, s.conn.Close())
		s.send("F. 1 ack 2 ts 100")
		s.ignore(0)
	}
	play(t, Config{}, func(s *script) {
		closeFirst(s)
		require.Error(s, s.in("S 500 ts 99"))
		s.expect(". 2 ack 2")
		s.send("S 0 ts 101")
		s.expect("S. 0 ack 1 mss 1440")
	})
	play(t, Config{}, func(s *script) {
		closeFirst(s)
		require.NoError(s, s.listener.Close())
		require.ErrorIs(s, s.dial(s.Context())(), syscall.EADDRINUSE)
		s.quiet(time.Second)
		s.dial(s.Context())
		s.expect(ourSYN)
	})
	play(t, Config{MaxTimeWait: 1}, func(s *script) {
		closeFirst(s)
		require.NoError(s, s.listener.Close())
		s.remote = netip.AddrPortFrom(theirs.Addr(), 1)
		closeFirst(s)
		s.is(Closed)
		require.ErrorIs(s, <-s.dropped, drop.TCPTimeWaitLimit)
		require.Len(s, s.tcp.Connections(), 1)
	})
}

func TestSYNCookies(t *testing.T) {
	flood := func(s *script) {
		s.listen()
		s.remote = netip.AddrPortFrom(theirs.Addr(), 1)
		s.send("S 0")
		s.ignore(0)
		s.remote = theirs
		require.ErrorIs(s, s.in("SEW 0 mss 1400 wscale 3 sackOK ts 5"), drop.TCPHalfOpenLimit)
		s.expect("S.E 0 ack 1 mss 1440 wscale 8 sackOK")
		require.Len(s, s.tcp.Connections(), 1)
	}
	play(t, Config{Backlog: 1}, func(s *script) {
		flood(s)
		require.Error(s, s.in(". 1 ack 2 ts 6"))
		require.Error(s, s.in(". 2 ack 1 ts 6"))
		s.expect("R 2", "R 1")
		s.send(". 1:5 ack 1 win 100 ts 6")
		s.accept()
		s.read(1, 5)
		info := s.conn.Info()
		require.Equal(s, []int{1208, 800}, []int{info.MSS, info.SendWindow})
		require.True(s, info.SACK && info.Timestamps && info.ECN)
	})
	play(t, Config{Backlog: 1}, func(s *script) {
		flood(s)
		iss := s.iss
		s.ignore(2 * cookiePeriod)
		s.iss = iss
		require.ErrorIs(s, s.in(". 1 ack 1 ts 6"), drop.TCPNoSocket)
	})
}

func TestFullBacklogMakesPeersWait(t *testing.T) {
	play(t, Config{Backlog: 2}, func(s *script) {
		s.listen()
		s.send("S 0")
		s.ignore(0)
		waiting := s.iss
		for port := range uint16(2) {
			s.remote = netip.AddrPortFrom(theirs.Addr(), port+1)
			s.send("S 0")
			s.ignore(0)
			s.send(". 1 ack 1")
		}
		s.remote = netip.AddrPortFrom(theirs.Addr(), 9)
		require.ErrorIs(s, s.in("S 0"), drop.TCPBacklog)
		s.remote, s.iss = theirs, waiting
		require.ErrorIs(s, s.in(". 1 ack 1"), drop.TCPBacklog)
		s.accept()
		s.send(". 1 ack 1")
		s.accept()
		s.accept()
		require.Equal(s, theirs, s.conn.Info().Remote)
	})
}

func TestKeepAlive(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.quiet(24 * time.Hour)
		require.NoError(s, s.conn.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: time.Minute, Interval: time.Second, Count: 2}))
		s.after(time.Minute, ". 0 ack 1")
		s.send(". 1 ack 1")
		s.after(time.Minute, ". 0 ack 1")
		s.after(time.Second, ". 0 ack 1")
		s.after(time.Second, "R. 1 ack 1")
		require.ErrorIs(s, s.readError(), syscall.ETIMEDOUT)
	})
	play(t, Config{}, func(s *script) {
		s.open("")
		require.Error(s, s.in(". 0 ack 1"))
		s.expect(". 1 ack 1")
	})
}
