package tcp

import (
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/ipv6"
)

func TestHopLimitAndClassOfService(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.SetHopLimit(9))
		require.NoError(s, s.conn.SetDSCP(46))
		require.ErrorIs(s, s.conn.SetDSCP(64), syscall.EINVAL)
		s.write(1, 5)
		require.Equal(s, ipv6.Fields{Protocol: ipv6.ProtoTCP, HopLimit: 9, TrafficClass: 46 << 2}, (<-s.sent).ip)
	})
}

func TestUrgentDataStaysInLine(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.send(".P 1:11 ack 1 urg 8")
		require.Equal(s, 8, s.conn.Info().Urgent)
		b := make([]byte, 5)
		_, err := s.conn.Read(b)
		require.NoError(s, err)
		require.Equal(s, stream(1, 6), b)
		require.Equal(s, 3, s.conn.Info().Urgent)
	})
}

func TestSoftErrorIsShownUntilProgress(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.write(1, 5)
		require.True(s, s.icmp(1, icmpv6.Error{Type: icmpv6.DestinationUnreachable}))
		require.ErrorIs(s, s.conn.Info().Trouble, syscall.ENETUNREACH)
		s.send(". 1 ack 5")
		require.NoError(s, s.conn.Info().Trouble)
	})
}

func TestKeepAliveWaitsTwoHoursByDefault(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		require.NoError(s, s.conn.SetKeepAlive(true))
		s.quiet(2*time.Hour - time.Second)
		s.after(time.Second, ". 0 ack 1")
	})
}
