package nat64_test

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/nat64"
)

var addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

// The addresses are those of the table in RFC 6052 §2.4.
func TestEveryLength(t *testing.T) {
	for text, want := range map[string]string{
		"2001:db8::/32":         "2001:db8:c000:221::",
		"2001:db8:100::/40":     "2001:db8:1c0:2:21::",
		"2001:db8:122::/48":     "2001:db8:122:c000:2:2100::",
		"2001:db8:122:300::/56": "2001:db8:122:3c0:0:221::",
		"2001:db8:122:344::/64": "2001:db8:122:344:c0:2:2100::",
		"2001:db8:122:344::/96": "2001:db8:122:344::192.0.2.33",
		"64:ff9b::/96":          "64:ff9b::192.0.2.33",
	} {
		got, ok := nat64.Embed(prefix(text), addr("192.0.2.33"))
		require.True(t, ok, text)
		require.Equal(t, addr(want), got)

		server, ok := nat64.Extract(prefix(text), got)
		require.True(t, ok)
		require.Equal(t, addr("192.0.2.33"), server)
		_, ok = nat64.Extract(prefix("3fff::/32"), got)
		require.False(t, ok)

		first, _ := nat64.Embed(prefix(text), addr("192.0.0.170"))
		second, _ := nat64.Embed(prefix(text), addr("192.0.0.171"))
		require.Equal(t, []netip.Prefix{prefix(text)}, nat64.Discover([]netip.Addr{got, first, second}))
	}
}

func TestPrefixThatLooksLikeAWellKnownAddress(t *testing.T) {
	answers := []netip.Addr{addr("2001:db8:c000:aa::192.0.0.170"), addr("2001:db8:c000:aa::192.0.0.171")}
	require.Equal(t, []netip.Prefix{prefix("2001:db8:c000:aa::/96")}, nat64.Discover(answers))
}

func TestWhatCannotBeEmbedded(t *testing.T) {
	for _, bad := range []string{"2001:db8::/80", "::ffff:0:0/96", "::/96", "ff02::/96", "fe80::/64", "2001:db8:0:0:100::/96", "10.0.0.0/32"} {
		require.ErrorContains(t, nat64.Check(prefix(bad)), "64:ff9b::/96", bad)
	}
	for server, ownPrefixMay := range map[string]bool{"10.0.0.1": true, "100.64.0.1": true, "127.0.0.1": false, "169.254.0.1": false, "224.0.0.1": false} {
		_, ok := nat64.Embed(prefix("64:ff9b::/96"), addr(server))
		require.False(t, ok, server)
		_, ok = nat64.Embed(prefix("2001:db8::/96"), addr(server))
		require.Equal(t, ownPrefixMay, ok, server)
	}
}
