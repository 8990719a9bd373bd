package vswitch

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/tun"
)

func barePacket(version byte, size int) []byte {
	return append([]byte{version << 4}, make([]byte, size-1)...)
}

func TestBareSwitchHandsEveryPacketToEveryOtherPort(t *testing.T) {
	sw := New(1, Bare())
	a, b, c := sw.Port("a"), sw.Port("b"), sw.Port("c")
	require.Equal(t, tun.Info{Name: "a", MTU: 1500, Bare: true}, a.Info())
	// Read as Ethernet, the last two would teach an address and then be sent to it.
	packets := [][]byte{barePacket(4, 20), barePacket(6, 1500), multicast(1, "ff02::fb"), unicast(1, 2, 40), unicast(2, 1, 40)}
	for _, packet := range packets {
		send(t, a, packet)
	}
	require.Empty(t, drain(a))
	require.Equal(t, packets, drain(b))
	require.Equal(t, packets, drain(c))

	require.ErrorContains(t, a.Write(tun.FrameOf(barePacket(4, 1501))), "1501 bytes exceeds the MTU")
	require.ErrorContains(t, a.Write(tun.FrameOf(barePacket(4, 19))), "not 19")
}

func TestBareSwitchImpairsBothFamilies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sw := New(1, Bare())
		a, b := sw.Port("a"), sw.Port("b")
		a.Impair(Impairment{Delay: time.Second, MTU: 1300})
		for _, version := range []byte{4, 6} {
			start := time.Now()
			send(t, a, barePacket(version, 1301))
			send(t, a, barePacket(version, 1300))
			f, err := b.Read()
			require.NoError(t, err)
			require.Equal(t, barePacket(version, 1300), f.Bytes())
			require.Equal(t, time.Second, time.Since(start))
		}
		require.EqualValues(t, 2, a.Counters().TooBig)
	})
}

func TestBareSwitchMeasuresTheSegmentsOfIPv4(t *testing.T) {
	sw := New(1, Bare(), Offloads())
	a, b := sw.Port("a"), sw.Port("b")
	f := tun.FrameOf(barePacket(4, 30000))
	f.Bytes()[ipv4Len+12] = 5 << 4
	f.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: ipv4Len, ChecksumOffset: 16, SegmentSize: 1460}
	require.NoError(t, a.Write(f))
	got, err := b.Read()
	require.NoError(t, err)
	require.Equal(t, f.Offload, got.Offload)
	f.Offload.SegmentSize++
	require.ErrorContains(t, a.Write(f), "1501 bytes exceeds the MTU")
}
