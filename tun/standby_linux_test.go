package tun

import (
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Run this with -race -cover too, which puts calls into every block.
func TestStandbyWaitsEnd(t *testing.T) {
	device, peer, err := os.Pipe()
	require.NoError(t, err)
	defer peer.Close()
	s, err := newStandby(device)
	require.NoError(t, err)

	var count atomic.Uint32
	s.Watch(&count, time.Millisecond) // since the count stands still

	_, err = peer.WriteString("a frame")
	require.NoError(t, err)
	s.SetAlert(true)
	s.Watch(&count, time.Hour)
	require.True(t, s.Standby())

	open := make(chan bool)
	go func() { open <- s.Standby() }()
	require.NoError(t, device.Close())
	s.endStandby()
	require.False(t, <-open)
}
