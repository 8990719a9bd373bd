package stack

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/ipv6"
)

func TestPathCacheHoldsManyFlowsAndStaysBounded(t *testing.T) {
	pathOf := func(n int, epoch uint64) *path {
		flow := ipv6.Flow{Dst: netip.AddrFrom16([16]byte{0x20, 13: byte(n >> 16), byte(n >> 8), byte(n)})}
		return &path{flow: flow, hash: hashFlow(flow), epoch: epoch}
	}
	var cache *pathCache
	holds := func(n int) bool { p := pathOf(n, 0); return cache.find(p.flow, p.hash) != nil }
	for n := range 10_000 {
		require.False(t, holds(n))
		cache = cache.with(pathOf(n, 0))
	}
	for n := range 10_000 {
		require.True(t, holds(n))
	}
	for n := range 100_000 {
		cache = cache.with(pathOf(n, 0))
	}
	require.LessOrEqual(t, len(cache.slots), maxPathSlots)
	require.True(t, holds(99_999))

	cache = cache.with(pathOf(0, 1))
	require.False(t, holds(99_999))
	require.Len(t, cache.slots, minPathSlots, "a new epoch gives the memory back")
}
