package trace_test

import (
	"bytes"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func TestIPv4InATunnelIsNarrated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var narration, page, capture bytes.Buffer
		rec, err := trace.New(trace.Config{Narration: &narration, Page: &page, Pcapng: &capture})
		require.NoError(t, err)
		wire := vswitch.New(1, vswitch.Bare())
		open := func(name, address string) *sixstack.Host {
			cfg := sixstack.Config{Static: true, Addresses: []netip.Prefix{netip.MustParsePrefix(address)}, Tracer: rec.Node(name)}
			h, err := sixstack.Open(wire.Port(name), cfg)
			require.NoError(t, err)
			return h
		}
		a, b := open("a", "10.0.0.1/24"), open("b", "10.0.0.2/24")
		for _, size := range []int{5, 2000} {
			_, err = a.Ping(t.Context(), netip.MustParseAddr("10.0.0.2"), make([]byte, size))
			require.NoError(t, err)
		}
		c, err := a.Dial("udp", "10.0.0.2:547")
		require.NoError(t, err)
		_, err = c.Write([]byte("hi"))
		require.NoError(t, err)
		_, err = c.Read(nil)
		require.ErrorIs(t, err, syscall.ECONNREFUSED)
		_, err = a.Dial("tcp", "10.0.0.2:80")
		require.ErrorIs(t, err, syscall.ECONNREFUSED)
		require.NoError(t, a.Close())
		require.NoError(t, b.Close())
		require.NoError(t, rec.Close())

		inOrder(t, narration.String(), "ipv4   a → 10.0.0.2", "Echo Request: 5 bytes", "b → a", "Echo Reply: 5 bytes — answering a ping (RFC 792)",
			"Fragment: bytes 0 to 1480", "Last fragment: bytes 1480 to 2008", "to 547, 2 bytes",
			"Destination Unreachable: port unreachable, about a packet to 10.0.0.2", "TCP SYN", "TCP RST")
		require.Contains(t, page.String(), "Time to live")
		require.NotContains(t, page.String(), "(wrong")
		require.NotContains(t, narration.String()+page.String(), "::ffff:")
		require.Contains(t, explain(t, &capture, trace.Config{}), "skipped 10 without IPv6 (10 IPv4)")
	})
}
