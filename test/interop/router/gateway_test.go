package router

import (
	"context"
	"net"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// loopbackResolver stands for the operating system's, and knows one name. It
// needs real time, since package net shares a channel among all its lookups.
func loopbackResolver(t *testing.T, b dns.Binding) *net.Resolver {
	zone, err := dns.NewZone(dns.ZoneConfig{Domains: []string{"example.net"}})
	require.NoError(t, err)
	require.NoError(t, zone.Add(b))
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	names := dns.NewServer(dns.ServerConfig{Zone: zone})
	t.Cleanup(func() { names.Close() })
	go func() { assert.NoError(t, names.ServeUDP(socket)) }()
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("udp", socket.LocalAddr().String())
	}}
}

func TestRouterWithoutAWANIsAGatewayWithTheSystemsNames(t *testing.T) {
	t.Parallel()
	www := dns.Binding{Name: "www.example.net", Addr: netip.MustParseAddr("2001:db8::80"), Owner: "test"}
	link, quick := vswitch.New(1), sixstack.Config{DADProbes: -1}
	gateway, err := sixstack.OpenRouter(sixstack.RouterConfig{
		LANs: []sixstack.LAN{{Device: link.Port("lan")}}, Prefixes: []netip.Prefix{netip.MustParsePrefix("fd00:1::/64")},
		SystemResolver: loopbackResolver(t, www), Config: quick,
	})
	require.NoError(t, err)
	defer gateway.Close()
	guest, err := sixstack.Open(link.Port("eth0"), quick)
	require.NoError(t, err)
	defer guest.Close()
	netlab.Eventually(t, "a name server", func() bool { return len(guest.Snapshot()[0].DNS) > 0 })

	assert.True(t, isOnline(guest.Snapshot()[0]), "also with only a unique local prefix")
	for name, want := range map[string]netip.Addr{www.Name: www.Addr, "router": netip.MustParseAddr("fd00:1::1")} {
		found, err := guest.Resolver().LookupAddrs(t.Context(), name)
		assert.NoError(t, err)
		assert.Equal(t, []netip.Addr{want}, found)
	}
}
