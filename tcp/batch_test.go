package tcp

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestBacklogGetsOneACK(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("sackOK")
		s.batch = s.tcp.NewBatch()
		s.send(data(0), data(1), data(2))
		s.expect()
		require.True(s, s.batch.Pending())
		s.batch.Flush()
		s.expect(". 1 ack 3001")
		require.False(s, s.batch.Pending())

		s.send(data(4))
		s.expect(". 1 ack 3001 sack 4001:5001") // a new gap is news
		s.send(data(5), data(6), data(3))
		s.expect()
		s.send(".P 7001:7011 ack 1") // and so is the end of a message
		s.expect(". 1 ack 7011")
	})
}

func TestBatchEndsByItself(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.batch = s.tcp.NewBatch()
		for n := range maxBatchFrames {
			s.expect()
			s.send(data(n))
		}
		s.expect(fmt.Sprint(". 1 ack ", maxBatchFrames*1000+1))
	})
}

func TestBatchKeepsDuplicateACKsForAPeerWithoutSACK(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.batch = s.tcp.NewBatch()
		for n := 1; n <= 3; n++ {
			s.send(data(n))
			s.expect(". 1 ack 1")
		}
	})
}

func TestAWaitingReadSendsTheBatchsACK(t *testing.T) {
	for name, late := range map[string]bool{"in time": false, "as its deadline passes": true} {
		t.Run(name, func(t *testing.T) {
			play(t, Config{}, func(s *script) {
				s.open("")
				s.batch = s.tcp.NewBatch()
				read := make(chan error)
				go func() { _, err := s.conn.Read(make([]byte, 10)); read <- err }()
				synctest.Wait()
				s.send(data(0), data(1))
				if late {
					require.NoError(s, s.conn.SetReadDeadline(time.Now()))
				}
				s.batch.Flush()
				require.Equal(s, late, <-read != nil)
				s.expect(". 1 ack 2001")
			})
		})
	}
}
