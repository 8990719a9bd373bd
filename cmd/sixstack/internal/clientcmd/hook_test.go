package clientcmd

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
)

func TestClientHookGetsPlainValues(t *testing.T) {
	now := time.Now()
	require.Equal(t, []string{
		"SIXSTACK_ADDRESSES=2001:db8::1", "SIXSTACK_ADDRESS_LIFETIMES=0/forever", "SIXSTACK_DNS=fe80::1%eth0", "SIXSTACK_EXCLUDED_PREFIXES=", "SIXSTACK_INTERFACE=eth0",
		"SIXSTACK_OPTION_41=2428780a", "SIXSTACK_PREFIXES=", "SIXSTACK_PREFIX_LIFETIMES=", "SIXSTACK_REASON=update", "SIXSTACK_SEARCH=lab.example",
	}, hookVariables("eth0", "update", common.Config{
		Addresses: []common.Address{{Addr: netip.MustParseAddr("2001:db8::1"), Lifetimes: common.Lifetimes{PreferredUntil: now.Add(-time.Hour)}}},
		DNS:       []netip.Addr{netip.MustParseAddr("fe80::1")},
		Search:    []string{"a$(x)b", "a b", "a\nb", "-rf", "lab.example"},
		Options:   []common.Option{{Code: 41, Data: []byte("$(x\n")}},
	}, now))
}
