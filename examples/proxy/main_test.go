//go:build linux

package main

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestMain(m *testing.M) { programs.Main(m) }

// lab has Linux as client and as server, and the program between them.
type lab struct {
	*testing.T
	*netlab.Namespace
	destination, upstream string
}

func start(t *testing.T, destination, upstream string) lab {
	l := lab{t, netlab.New(t), destination, upstream}
	l.Start(programs.Example(t, "proxy"), "tun0", upstream).WaitFor("intercepting", netlab.Patience)
	l.AddAddress("tun0", "2001:db8:f::1/48")
	l.IP("address add 198.51.100.1/24 dev tun0")
	return l
}

// inBothFamilies crosses them, so that both sides of the proxy see both.
func inBothFamilies(t *testing.T, body func(lab)) {
	t.Run("IPv6", func(t *testing.T) { body(start(t, "2001:db8:f::99", "127.0.0.1")) })
	t.Run("IPv4", func(t *testing.T) { body(start(t, "198.51.100.99", "::1")) })
}

func (l lab) target() string { return net.JoinHostPort(l.destination, "7") }

func (l lab) dial(network string) net.Conn {
	conn := l.Dial(network, l.target())
	require.NoError(l, conn.SetDeadline(time.Now().Add(netlab.Patience)))
	return conn
}

func (l lab) dialError() (err error) {
	l.Do(func() { _, err = net.DialTimeout("tcp", l.target(), netlab.Patience) })
	return err
}

// fromEitherSide runs body with the client as a, and then with the server.
func fromEitherSide(t *testing.T, body func(l lab, a, b *net.TCPConn)) {
	inBothFamilies(t, func(l lab) {
		listener := l.Listen("tcp", net.JoinHostPort(l.upstream, "7"))
		for first := range 2 {
			client := l.dial("tcp")
			server, err := listener.Accept()
			require.NoError(l, err)
			require.NoError(l, server.SetDeadline(time.Now().Add(netlab.Patience)))
			ends := [...]*net.TCPConn{client.(*net.TCPConn), server.(*net.TCPConn)}
			body(l, ends[first], ends[1-first])
			server.Close()
		}
	})
}

func TestReset(t *testing.T) {
	fromEitherSide(t, func(l lab, a, b *net.TCPConn) {
		require.NoError(l, a.SetLinger(0))
		require.NoError(l, a.Close())
		_, err := io.ReadAll(b)
		require.ErrorIs(l, err, syscall.ECONNRESET)
	})
}

func TestHalfClose(t *testing.T) {
	sent := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	fromEitherSide(t, func(l lab, a, b *net.TCPConn) {
		for _, way := range []struct{ from, to *net.TCPConn }{{a, b}, {b, a}} {
			go func() { // a failure shows in the read
				_, _ = way.from.Write(sent)
				_ = way.from.CloseWrite()
			}()
			got, err := io.ReadAll(way.to)
			require.NoError(l, err)
			require.True(l, bytes.Equal(sent, got), "the data changed on its way")
		}
	})
}

func TestClosedPorts(t *testing.T) {
	inBothFamilies(t, func(l lab) {
		require.ErrorIs(l, l.dialError(), syscall.ECONNREFUSED)
		client := l.dial("udp")
		_, err := client.Write([]byte("anyone?"))
		require.NoError(l, err)
		_, err = client.Read(make([]byte, 1))
		require.ErrorIs(l, err, syscall.ECONNREFUSED)
	})
}

func TestLargeDatagrams(t *testing.T) {
	inBothFamilies(t, func(l lab) {
		server, client := l.ListenPacket("udp", net.JoinHostPort(l.upstream, "7")), l.dial("udp")
		require.NoError(l, server.SetDeadline(time.Now().Add(netlab.Patience)))
		sent, b := bytes.Repeat([]byte("data"), 5000), make([]byte, 1<<16)
		_, err := client.Write(sent)
		require.NoError(l, err)
		n, from, err := server.ReadFrom(b)
		require.NoError(l, err)
		_, err = server.WriteTo(b[:n], from)
		require.NoError(l, err)
		n, err = client.Read(b)
		require.NoError(l, err)
		require.Equal(l, sent, b[:n])
	})
}

func TestPing(t *testing.T) {
	inBothFamilies(t, func(l lab) {
		const onlyRawSockets, datagramSockets = "1 0", "0 0"
		for _, groups := range []string{onlyRawSockets, datagramSockets} {
			l.Sysctl("net/ipv4/ping_group_range", groups)
			for _, size := range []string{"0", "56", "4000"} {
				l.Namespace.Run("ping", "-nc1", "-w30", "-s", size, l.destination)
			}
		}
		l.Sysctl("net/ipv4/icmp_echo_ignore_all", "1")
		l.Sysctl("net/ipv6/icmp/echo_ignore_all", "1")
		out, _ := l.Try("ping", "-nc1", "-W0.3", l.destination)
		require.Contains(l, out, " 0 received, 100% packet loss", "the proxy does not answer for a silent host")
	})
}

func TestUpstreamOutOfReach(t *testing.T) {
	l := start(t, "2001:db8:f::99", "2001:db8:dead::1")
	require.ErrorIs(t, l.dialError(), syscall.ENETUNREACH)
	out, _ := l.Try("ping", "-nc1", "-w30", l.destination)
	require.Contains(t, out, "No route")
	l.IP("route add prohibit 2001:db8:dead::/48")
	require.ErrorIs(t, l.dialError(), syscall.EACCES)
	l.IP("route replace unreachable 2001:db8:dead::/48")
	require.ErrorIs(t, l.dialError(), syscall.EHOSTUNREACH)
	l.destination = "198.51.100.99"
	require.ErrorIs(t, l.dialError(), syscall.EHOSTUNREACH)
}
