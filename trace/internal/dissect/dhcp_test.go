package dissect_test

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

func TestPrefixExclude(t *testing.T) {
	details := func(exclude ...byte) []string {
		reply := must(dhcpv6.Message{Type: dhcpv6.Reply, Options: dhcpv6.Options{dhcpv6.IA{Type: dhcpv6.IAPD, Options: dhcpv6.Options{dhcpv6.IAPrefix{
			Prefix: netip.MustParsePrefix("2001:db8:100::/56"), Valid: 60,
			Options: dhcpv6.Options{dhcpv6.RawOption{Number: dhcpv6.CodePrefixExclude, Data: exclude}},
		}}}}}.Append(nil))
		return dissect.Frame(dissect.Ethernet, b.UDP(a, 547, 546, string(reply)).Frame(), true).Details
	}
	require.Equal(t, []string{"2001:db8:100::/56 for 1m", "except 2001:db8:100:2a::/64"}, details(64, 0x2a))
	require.Equal(t, []string{"2001:db8:100::/56 for 1m"}, details(48, 0x2a))
}
