package kernel

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAPrefixIsPreferredUntilItsTime(t *testing.T) {
	old, next := netip.MustParsePrefix("2001:db8:1::/64"), netip.MustParsePrefix("2001:db8:2::/64")
	known, now := linkPrefixes{}, time.Now()
	require.Equal(t, map[netip.Prefix]bool{old: true}, known.hear([]advertised{{old, now.Add(time.Hour)}, {next, now}}, now))
	require.Equal(t, map[netip.Prefix]bool{next: true}, known.hear([]advertised{{prefix: next}}, now.Add(time.Hour)))
}

func TestAFloodOfPrefixesIsBounded(t *testing.T) {
	known := linkPrefixes{}
	for n := range 1000 {
		prefix := netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x::/64", n))
		require.Contains(t, known.hear([]advertised{{prefix: prefix}}, time.Now()), prefix)
	}
	require.Len(t, known, maxLinkPrefixes)
}
