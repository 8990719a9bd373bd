//go:build !race

package vswitch

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// The race detector makes pools lose buffers, so this cannot hold under it.
func TestNoAllocationPerFrame(t *testing.T) {
	require.Zero(t, testing.AllocsPerRun(1000, exchanger(t, New(1, Offloads()), largeSegment())))
}
