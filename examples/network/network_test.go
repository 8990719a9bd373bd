package network

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func TestReachByName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		access, lan := vswitch.New(1), vswitch.New(2)
		provider, err := sixstack.OpenRouter(sixstack.RouterConfig{
			Prefixes: []netip.Prefix{netip.MustParsePrefix("2001:db8::/48")},
			LANs:     []sixstack.LAN{{Device: access.Port("access"), Delegate: 56}},
		})
		require.NoError(t, err)
		defer provider.Close()
		router, err := sixstack.OpenRouter(sixstack.RouterConfig{WAN: access.Port("wan"), LANs: []sixstack.LAN{{Device: lan.Port("lan")}}})
		require.NoError(t, err)
		defer router.Close()
		nas, err := sixstack.Open(lan.Port("eth0"), sixstack.Config{Client: client.Config{Hostname: "nas"}})
		require.NoError(t, err)
		defer nas.Close()
		laptop, err := sixstack.Open(lan.Port("eth0"), sixstack.Config{})
		require.NoError(t, err)
		defer laptop.Close()

		time.Sleep(7 * 24 * time.Hour) // hundreds of renewals

		_, err = nas.Listen("tcp", ":80")
		require.NoError(t, err)
		conn, err := laptop.Dial("tcp", "nas:80")
		require.NoError(t, err)
		require.NoError(t, conn.Close())
	})
}
