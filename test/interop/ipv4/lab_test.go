//go:build linux

package ipv4

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

const serverAddr = "198.51.100.2"

// newRouterAndServer joins two Linux machines by IPv4.
func newRouterAndServer(t *testing.T) (router, server *netlab.Namespace) {
	router, server = netlab.New(t), netlab.New(t)
	router.AddVeth("eth0", server, "eth0")
	router.IP("address add 198.51.100.1/24 dev eth0")
	router.Sysctl("net/ipv4/ip_forward", "1")
	server.IP("address add %s/24 dev eth0", serverAddr)
	server.IP("route add default via 198.51.100.1")
	return router, server
}

func open(t *testing.T, device tun.Device, cfg sixstack.Config) *sixstack.Host {
	host, err := sixstack.Open(device, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { host.Close() })
	return host
}

// dial connects to the server's echo service.
func dial(t *testing.T, host *sixstack.Host, network string) net.Conn {
	conn, err := host.DialContext(patient(t), network, serverAddr+":7")
	require.NoError(t, err)
	return conn
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	t.Cleanup(cancel)
	return ctx
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(b)
	return b
}

// The client notices whatever fails in these two.

func echoStreams(listener net.Listener) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		_, _ = io.Copy(conn, conn)
		conn.Close()
	}
}

func echoDatagrams(conn net.PacketConn) {
	b := make([]byte, 1<<16)
	for n, from, err := conn.ReadFrom(b); err == nil; n, from, err = conn.ReadFrom(b) {
		_, _ = conn.WriteTo(b[:n], from)
	}
}

func exchangeStream(t *testing.T, conn net.Conn, size int) {
	t.Helper()
	defer conn.Close()
	require.NoError(t, conn.SetDeadline(time.Now().Add(netlab.Patience)))
	sent, got := noise(size), make([]byte, size)
	go func() { _, _ = conn.Write(sent) }() // a failure shows in the read
	_, err := io.ReadFull(conn, got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, got), "the data changed on its way")
}

func exchangeDatagram(t *testing.T, conn net.Conn, size int) {
	t.Helper()
	require.NoError(t, conn.SetDeadline(time.Now().Add(netlab.Patience)))
	sent, got := noise(size), make([]byte, 1<<16)
	_, err := conn.Write(sent)
	require.NoError(t, err)
	n, err := conn.Read(got)
	require.NoError(t, err, "%d bytes", size)
	require.True(t, bytes.Equal(sent, got[:n]), "%d bytes changed on their way", size)
}
