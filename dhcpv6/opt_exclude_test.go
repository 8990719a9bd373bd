package dhcpv6_test

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sixstack/sixstack/dhcpv6"
)

func TestPrefixExcludeOfTheRFC(t *testing.T) {
	o, err := dhcpv6.NewPrefixExclude(netip.MustParsePrefix("2001:db8:dead:bee0::/59"), netip.MustParsePrefix("2001:db8:dead:beef::/64"))
	require.NoError(t, err)
	data, err := dhcpv6.Options{o}.Append(nil)
	require.NoError(t, err)
	require.Equal(t, []byte{0, 67, 0, 2, 64, 0b01111000}, data)
}

func TestPrefixExcludeRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		addr := netip.AddrFrom16([16]byte(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "addr")))
		from := rapid.IntRange(0, 127).Draw(t, "from")
		delegated, excluded := netip.PrefixFrom(addr, from), netip.PrefixFrom(addr, rapid.IntRange(from+1, 128).Draw(t, "to"))
		sent, err := dhcpv6.NewPrefixExclude(delegated, excluded)
		require.NoError(t, err)
		read, ok := dhcpv6.Get[dhcpv6.PrefixExclude](dhcpv6.Options{sent})
		require.True(t, ok)
		got, err := read.Prefix(delegated)
		require.NoError(t, err)
		require.Equal(t, excluded.Masked(), got)
	})
}

func TestPrefixExcludeMustSuitItsPrefix(t *testing.T) {
	delegated := netip.MustParsePrefix("2001:db8:100::/56")
	for _, excluded := range []string{"2001:db8:100::/56", "2001:db8:100::/48", "2001:db8:200::/64", "10.0.0.0/8"} {
		_, err := dhcpv6.NewPrefixExclude(delegated, netip.MustParsePrefix(excluded))
		require.Error(t, err, excluded)
	}
	for _, data := range [][]byte{{}, {64}, {56, 1}, {48, 1}, {129, 1}, {64, 1, 0}, {72, 1}} {
		var o dhcpv6.PrefixExclude
		err := o.Decode(data)
		if err == nil {
			_, err = o.Prefix(delegated)
		}
		require.ErrorIs(t, err, dhcpv6.ErrMalformed, data)
	}
}
