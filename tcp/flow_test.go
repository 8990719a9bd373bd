package tcp

import (
	"fmt"
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/buffer"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tcp/internal/wire"
	"github.com/sixstack/sixstack/tun"
)

// data writes the peer's nth segment of 1000 bytes, from 0.
func data(n int) string { return fmt.Sprintf(". %d:%d ack 1", n*1000+1, n*1000+1001) }

func TestDelayedACK(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.send(".P 1:11 ack 1")
		s.quiet(39 * ms)
		s.write(1, 5)
		s.expect(".P 1:5 ack 11")
		s.send(".P 11:21 ack 5")
		s.after(40*ms, ". 5 ack 21")
		s.send(".P 21:31 ack 5") // waiting did not pay, so no more of it
		s.expect(". 5 ack 31")
	})
	play(t, Config{}, func(s *script) {
		s.open("")
		for n := range tcb.QuickAcks {
			s.send(data(n))
			s.expect(fmt.Sprint(". 1 ack ", n*1000+1001))
		}
		s.send(data(16))
		s.expect()
		s.send(data(17))
		s.expect(". 1 ack 18001")
	})
}

func TestACKOfAFINWaitsForOursAfterAReply(t *testing.T) {
	for _, closes := range []bool{true, false} {
		play(t, Config{}, func(s *script) {
			s.open("")
			s.write(1, 5)
			s.send("F. 1 ack 5")
			s.expect(".P 1:5 ack 1")
			if closes {
				require.NoError(s, s.conn.Close())
				s.expect("F. 5 ack 2")
			} else {
				s.after(40*ms, ". 5 ack 2")
			}
		})
	}
}

func TestSACKBlocks(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("sackOK")
		for _, step := range [][2]string{
			{". 11:21 ack 1", ". 1 ack 1 sack 11:21"},
			{". 31:41 ack 1", ". 1 ack 1 sack 31:41,11:21"},
			{"F. 51:61 ack 1", ". 1 ack 1 sack 51:61,31:41,11:21"},
			{". 15:21 ack 1", ". 1 ack 1 sack 15:21,11:21,51:61,31:41"}, // D-SACK, then its block
			{". 21:55 ack 1", ". 1 ack 1 sack 31:41,11:61"},
			{". 1:6 ack 1", ". 1 ack 6 sack 11:61"},
			{". 3:11 ack 1", ". 1 ack 62 sack 3:6"},
		} {
			s.send(step[0])
			s.expect(step[1])
		}
		require.ErrorIs(s, s.in(". 1:6 ack 1"), drop.TCPDuplicate)
		s.expect(". 1 ack 62 sack 1:6")
		s.read(1, 61)
		s.is(CloseWait)
	})
}

func TestFullWindowBehindAGap(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("sackOK")
		for n := 1; n < 65; n++ {
			s.send(data(n))
		}
		s.send(". 65001:65536 ack 1")
		s.ignore(0)
		s.send(data(0))
		s.expect(". 1 ack 65536")
		s.read(1, 65536)
	})
}

func TestReceiveWindowReopensByWholeSegments(t *testing.T) {
	play(t, Config{MaxReceiveBuffer: 5003}, func(s *script) {
		s.open("")
		for n := range 5 {
			s.send(data(n))
			s.expect(fmt.Sprint(". 1 ack ", n*1000+1001, " win ", 4003-n*1000))
		}
		s.read(1, 1000)
		s.expect()
		s.read(1000, 1001)
		s.expect(". 1 ack 5001 win 1003") // from three bytes, not from zero

		s.send(". 5001:7001 ack 1") // more than was invited
		s.expect(". 1 ack 6004 win 0")
		require.ErrorIs(s, s.in(". 6004:6005 ack 1"), drop.TCPOutOfWindow)
		s.expect(". 1 ack 6004 win 0")
		s.send("F. 6004 ack 1") // a FIN needs no room
		s.expect(". 1 ack 6005")
	})
}

func TestReceiveBufferGrowsAndShrinks(t *testing.T) {
	play(t, Config{MaxReceiveBuffer: 1 << 20}, func(s *script) {
		s.open("wscale 0")
		next := 1
		for range 6 { // a sender that fills the window each round trip
			for room := s.conn.Info().ReceiveWindow; room >= 60000; room -= 60000 {
				s.send(fmt.Sprintf(". %d:%d ack 1", next, next+60000))
				s.read(next, next+60000)
				next += 60000
			}
			s.ignore(100 * ms)
		}
		require.Equal(s, 1<<20, s.conn.tcb.ReceiveSpace())
		require.Zero(s, s.tcp.shared.Budget.Used(), "no data, no buffer")
		s.ignore(time.Minute)
		s.send(fmt.Sprintf(". %d:%d ack 1", next, next+1))
		s.read(next, next+1)
		require.Equal(s, tcb.InitialReceiveSpace, s.conn.tcb.ReceiveSpace())
	})
}

func TestNagle(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.write(1, 2)
		s.write(2, 3)
		s.expect(".P 1:2 ack 1", ".P 2:3 ack 1")
		require.NoError(s, s.conn.SetNoDelay(false))
		s.write(3, 4)
		s.write(4, 1104)
		s.expect(". 3:1003 ack 1")
		s.send(". 1 ack 3")
		s.expect(".P 1003:1104 ack 1")
		s.write(1104, 1105)
		s.expect()
		require.NoError(s, s.conn.SetNoDelay(true))
		s.expect(".P 1104:1105 ack 1")
	})
}

func TestSillyWindowIsNotFilledAtOnce(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.send(". 1 ack 1 win 100")
		s.write(1, 3001)
		s.after(300*ms, ". 1:101 ack 1")
		s.send(". 1 ack 101 win 1500")
		s.expect(". 101:1101 ack 1")
	})
}

func TestZeroWindowIsProbedForEver(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.send(". 1 ack 1 win 0")
		s.write(1, 101)
		for wait, n := 300*ms, 0; n < 100; wait, n = min(2*wait, time.Minute), n+1 {
			s.after(wait, ". 0 ack 1")
			s.send(". 1 ack 1 win 0")
		}
		s.after(time.Minute, ". 0 ack 1") // the peer's window update was lost
		s.send(". 1 ack 1 win 5000")
		s.expect(".P 1:101 ack 1")
	})
}

func TestShrunkWindowIsProbed(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.write(1, 3001)
		s.expect(".P 1:3001 ack 1")
		s.quiet(100 * ms)
		s.send(". 1 ack 1001 win 0")
		require.Equal(s, []string{". 1000 ack 1", ". 1000 ack 1"}, s.ignore(2*time.Second))
		s.send(". 1 ack 1001 win 5000")
		s.expect(". 1001:2001 ack 1")
		s.send(". 1 ack 2001")
		s.expect(".P 2001:3001 ack 1")
	})
}

func TestUserTimeoutEndsAStall(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.SetUserTimeout(time.Second))
		s.send(". 1 ack 1 win 0")
		s.write(1, 101)
		s.after(300*ms, ". 0 ack 1")
		s.after(600*ms, ". 0 ack 1")
		s.send(". 1 ack 1 win 0")
		s.after(100*ms, "R. 1 ack 1")
		require.ErrorIs(s, s.readError(), syscall.ETIMEDOUT)
	})
}

func TestProgressIsHintedToNeighborDiscovery(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		for n := 1; n <= 25; n++ {
			s.write(n, n+1)
			s.ignore(100 * ms)
			s.send(fmt.Sprint(". 1 ack ", n+1))
		}
		require.Len(s, s.confirms, 3)
	})
}

func TestStackMemoryLimit(t *testing.T) {
	play(t, Config{MaxMemory: 8 << 10}, func(s *script) {
		s.open("")
		for n := range 4 {
			s.send(data(n))
		}
		require.ErrorIs(s, s.in(data(4)), drop.TCPMemory)
		s.read(1, 4001)
		s.send(data(4))
	})
}

func TestGapLimit(t *testing.T) {
	// Runs that are worth their frames end at a number, and tiny ones far sooner.
	for size, runs := range map[int]int{200: buffer.MaxRuns, 1: 129} {
		play(t, Config{}, func(s *script) {
			s.open("wscale 0")
			require.NoError(s, s.conn.SetReadBuffer(1<<20))
			for n := range runs {
				s.send(fmt.Sprintf(". %d:%d ack 1", 3+(size+1)*n, 3+(size+1)*n+size))
				s.ignore(0)
			}
			require.ErrorIs(s, s.in(". 900000:900001 ack 1"), drop.TCPGapLimit)
			s.send(". 1:2 ack 1")
			for at := 2; at < 900000; at += 60000 {
				s.send(fmt.Sprintf(". %d:%d ack 1", at, at+60000))
			}
			got, err := io.ReadAll(io.LimitReader(s.conn, 900001))
			require.NoError(s, err)
			require.Equal(s, stream(1, 900002), got)
			require.Zero(s, s.tcp.shared.Budget.Used())
		})
	}
}

func TestDamagedSegmentsChangeNothing(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		damaged := func(at int, value byte) []byte {
			packet := s.packet(". 1:5 ack 1 ts 1")
			packet[ipv6.HeaderLen+at] = value
			return packet
		}
		require.ErrorIs(s, s.inBytes(damaged(12, 4<<4)), drop.TCPMalformed)  // a header of 16 bytes
		require.ErrorIs(s, s.inBytes(damaged(12, 15<<4)), drop.TCPMalformed) // or longer than the segment
		require.ErrorIs(s, s.inBytes(damaged(21, 0)), drop.TCPMalformed)     // an option of no length
		require.ErrorIs(s, s.inBytes(damaged(21, 13)), drop.TCPMalformed)
		require.ErrorIs(s, s.inBytes(damaged(wire.ChecksumAt, 0)), drop.TCPChecksum)
		s.quiet(time.Minute)
		require.Zero(s, s.conn.Info().Unread)

		// The kernel leaves checksums unfinished, and says so.
		p, err := ipv6.Parse(tun.FrameOf(damaged(wire.ChecksumAt, 0)), "")
		require.NoError(s, err)
		p.Frame.Offload.Checksum = tun.ChecksumPartial
		require.NoError(s, s.tcp.Receive(&p))
		s.read(1, 5)
	})
}
