package udp_test

import (
	"net"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// overIPv4 runs body with the two ends of a tunnel. The server has two IPv4 addresses.
func overIPv4(t *testing.T, body func(t *testing.T, client, server *sixstack.Host)) {
	synctest.Test(t, func(t *testing.T) {
		tunnel := vswitch.New(1, vswitch.Bare())
		client := pair.Host(t, tunnel.Port("a"), "192.0.2.1/24", sixstack.Config{Static: true})
		second := []netip.Prefix{netip.MustParsePrefix("192.0.2.3/24")}
		body(t, client, pair.Host(t, tunnel.Port("b"), "192.0.2.2/24", sixstack.Config{Static: true, Addresses: second}))
	})
}

// ask sends a datagram on a new connected socket.
func ask(t *testing.T, client *sixstack.Host, address string) net.Conn {
	c, err := client.Dial("udp", address)
	require.NoError(t, err)
	require.NoError(t, c.SetDeadline(time.Now().Add(time.Second)))
	_, err = c.Write([]byte("question"))
	require.NoError(t, err)
	return c
}

func TestAnIPv4AnswerComesFromTheAddressThatWasAsked(t *testing.T) {
	overIPv4(t, func(t *testing.T, client, server *sixstack.Host) {
		for _, network := range []string{"udp", "udp4"} {
			l, err := server.ListenPacket(network, ":7")
			require.NoError(t, err)
			for _, address := range []string{"192.0.2.2:7", "192.0.2.3:7"} {
				c := ask(t, client, address)
				_, from, err := l.ReadFrom(nil)
				require.NoError(t, err)
				require.Equal(t, c.LocalAddr(), from)
				_, err = l.WriteTo(nil, &net.UDPAddr{IP: net.ParseIP("192.0.2.1"), Port: from.(*net.UDPAddr).Port})
				require.NoError(t, err)
				_, err = c.Read(nil)
				require.NoError(t, err)
			}
			require.NoError(t, l.Close())
		}
	})
}

func TestAnIPv4FlowIsRefused(t *testing.T) {
	overIPv4(t, func(t *testing.T, client, server *sixstack.Host) {
		i, err := server.UDP().Intercept()
		require.NoError(t, err)
		for code, want := range map[uint8]error{icmpv6.CodePortUnreachable: syscall.ECONNREFUSED, icmpv6.CodeProhibited: syscall.EACCES} {
			c := ask(t, client, "192.0.2.99:53")
			r, err := i.Next()
			require.NoError(t, err)
			require.Equal(t, []string{c.LocalAddr().String(), "192.0.2.99:53"}, []string{r.Source().String(), r.Destination().String()})
			require.NoError(t, r.RefuseWith(code))
			_, err = c.Read(nil)
			require.ErrorIs(t, err, want)
			require.ErrorContains(t, err, "ICMP from 192.0.2.99")
		}
	})
}

func TestForeignIPv4Addresses(t *testing.T) {
	overIPv4(t, func(t *testing.T, client, server *sixstack.Host) {
		intercepted, err := server.UDP().Intercept()
		require.NoError(t, err)
		cone, err := server.UDP().Listen(netip.MustParseAddrPort("192.0.2.99:7"), "")
		require.NoError(t, err)
		own, err := server.UDP().Listen(netip.MustParseAddrPort("0.0.0.0:7"), "")
		require.NoError(t, err)
		c := ask(t, client, "192.0.2.99:7")
		_, from, to, err := cone.ReadFromTo(nil)
		require.NoError(t, err)
		_, err = own.WriteFromTo(nil, to, from)
		require.NoError(t, err)
		require.NoError(t, intercepted.Close())
		_, err = cone.WriteToUDPAddrPort(nil, from)
		require.NoError(t, err)
		for range 2 {
			_, err = c.Read(nil)
			require.NoError(t, err)
		}
	})
}
