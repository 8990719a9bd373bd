package relay

import (
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type udpServer struct {
	*lab
	conn net.PacketConn
}

func (l *lab) listenUDP() udpServer {
	conn, err := l.server.ListenPacket("udp", ":7")
	require.NoError(l, err)
	require.NoError(l, conn.SetDeadline(time.Now().Add(24*time.Hour)))
	return udpServer{l, conn}
}

// hear has client send text, and returns the proxy's port that it came from.
func (s udpServer) hear(client net.Conn, text string) net.Addr {
	s.Helper()
	s.write(client, text)
	b := make([]byte, 1<<16)
	n, from, err := s.conn.ReadFrom(b)
	require.NoError(s, err)
	require.Equal(s, text, string(b[:n]))
	return from
}

func (s udpServer) say(to net.Addr, text string) {
	_, err := s.conn.WriteTo([]byte(text), to)
	require.NoError(s, err)
}

func TestFlowLivesWhileEitherSideTalks(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{})
		server, client := l.listenUDP(), l.dial("udp")
		port := server.hear(client, "subscribe")
		for range 20 {
			time.Sleep(30 * time.Second)
			server.say(port, "news")
			l.expect(client, "news")
		}
		for range 20 {
			require.Equal(l, port, server.hear(client, "thanks"))
			time.Sleep(idleLimit - time.Second)
		}
		time.Sleep(2 * time.Second)
		require.NotEqual(l, port, server.hear(client, "a new flow"))
	})
}

func TestClosedPortIsUnreachable(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{})
		client := l.dial("udp")
		l.write(client, "anyone?")
		require.ErrorIs(l, readError(client), syscall.ECONNREFUSED)
		time.Sleep(time.Second)
		l.listenUDP().hear(client, "and now?")
	})
}

func TestDatagramsOfEverySize(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{})
		server, client := l.listenUDP(), l.dial("udp")
		var port net.Addr
		for _, size := range []int{0, 1, 65507} {
			text := strings.Repeat("x", size)
			port = server.hear(client, text)
			server.say(port, text)
			l.expect(client, text)
		}
		server.say(port, strings.Repeat("x", 65527))
		time.Sleep(time.Second)
		require.Equal(l, port, server.hear(client, "one that is too long for IPv4 ends no flow"))
	})
}

func TestNewFlowReplacesTheIdlest(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{MaxFlows: 2})
		server, busy, idle := l.listenUDP(), l.dial("udp"), l.dial("udp")
		busyPort, idlePort := server.hear(busy, "1"), server.hear(idle, "2")
		time.Sleep(time.Second)
		server.hear(busy, "3")
		server.hear(l.dial("udp"), "4")
		require.Equal(l, busyPort, server.hear(busy, "5"))
		require.NotEqual(l, idlePort, server.hear(idle, "6"))
	})
}

func TestProhibitedDestination(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{Upstream: func(netip.Addr) (string, error) { return serverAddr, syscall.EACCES }})
		_, err := l.client.Dial("tcp", l.target())
		require.ErrorIs(l, err, syscall.EACCES)
		client := l.dial("udp")
		l.write(client, "anyone?")
		require.ErrorIs(l, readError(client), syscall.EACCES)
		require.ErrorIs(l, l.ping(), syscall.EACCES)
	})
}

func TestADatagramAllocatesNothing(t *testing.T) {
	require.Zero(t, testing.AllocsPerRun(10, new(flow).use))
}
