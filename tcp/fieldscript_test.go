package tcp

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// What real use does to a connection, as timelines.

func TestBatchThatEndsDuringATimeoutWakesWrite(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.SetWriteBuffer(20000))
		s.send(".P 1:11 ack 1") // its ACK is the timeout
		s.read(1, 11)
		s.send(". 11 ack 1 win 20000")
		written := make(chan error, 1)
		go func() { _, err := s.conn.Write(stream(1, 20101)); written <- err }()
		go func() { _, _ = s.conn.Read(make([]byte, 2000)) }()
		s.ignore(0)

		stall := make(chan struct{})
		s.stall.Store(&stall)
		time.Sleep(300 * ms) // the retransmission is stuck in the device
		synctest.Wait()
		s.batch = s.tcp.NewBatch()
		s.send(". 11:1011 ack 10001 win 0")
		s.batch.Flush()
		close(stall)
		synctest.Wait()
		require.Len(s, written, 1)
	})
}

func TestFINAtAShutWindowWaitsForEver(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.send(". 1 ack 1 win 0")
		require.NoError(s, s.conn.CloseWrite())
		s.expect("F. 1 ack 1")
		for wait, n := 300*ms, 0; n < 100; wait, n = min(2*wait, time.Minute), n+1 {
			s.send(". 1 ack 1 win 0")
			s.after(wait, "F. 1 ack 1")
		}
		s.send(". 1 ack 1 win 1000")
		s.expect("F. 1 ack 1")
		s.send(". 1 ack 2")
		s.is(FinWait2)
	})
}

func TestWritingOneWindowAtATimeGrowsIt(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("wscale 4")
		at := 1
		for _, window := range []int{10000, 20000, 40000, 80000} {
			require.Equal(s, window, s.window())
			s.write(at, at+window)
			at += window
			s.ignore(100 * ms)
			s.send(fmt.Sprint(". 1 ack ", at))
		}
	})
}

func TestDataAfterCloseReadAndCloseIsReset(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.CloseRead())
		require.NoError(s, s.conn.Close())
		require.Error(s, s.in(". 1:5 ack 1"))
		s.expect("F. 1 ack 1", "R. 2 ack 1")
	})
}

func TestResetsCarryTimestamps(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("ts 7")
		require.NoError(s, s.conn.SetLinger(0))
		require.NoError(s, s.conn.Close())
		s.expect("R. 1 ack 1 echo 7")
		require.Error(s, s.in(". 1 ack 1 ts 9")) // now without a connection
		s.expect("R 1 echo 9")
		s.send("S 0 ts 10")
		require.True(s, strings.HasPrefix(s.ignore(0)[0], "S."))
		require.Error(s, s.in(". 1 ack 5 ts 11"))
		s.expect("R 5 echo 11")
	})
}
