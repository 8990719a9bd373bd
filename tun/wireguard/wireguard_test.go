package wireguard_test

import (
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/sixstack/sixstack/internal/testkit/devicetest"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/wireguard"
)

// offset stands for the room that wireguard-go keeps for its header.
const offset = 16

// packets reads and writes wireguard-go's end one packet at a time.
type packets struct{ wgtun.Device }

func (p packets) Read(b []byte) (int, error) {
	buffer, sizes := make([]byte, offset+tun.MaxFrame), []int{0}
	_, err := p.Device.Read([][]byte{buffer}, sizes, offset)
	return copy(b, buffer[offset:offset+sizes[0]]), err
}

func (p packets) Write(b []byte) (int, error) {
	_, err := p.Device.Write([][]byte{append(make([]byte, offset), b...)}, offset)
	return len(b), err
}

func TestContract(t *testing.T) {
	devicetest.Run(t, func(*testing.T) (tun.Device, io.ReadWriteCloser) {
		outside, inside := wireguard.Pipe("wg0", 1420)
		return inside, packets{outside}
	})
}

func TestPacketsLeaveInBatchesAndBeforeTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outside, host, err := wireguard.CreateNetTUN([]netip.Addr{netip.MustParseAddr("::ffff:10.0.0.1")}, nil, 1420)
		require.NoError(t, err)
		require.Equal(t, wgtun.Event(wgtun.EventUp), <-outside.Events())
		c, err := host.Dial("udp", "192.0.2.1:9")
		require.NoError(t, err)
		for size := range 3 {
			_, err = c.Write(make([]byte, size))
			require.NoError(t, err)
		}
		require.NoError(t, host.Close())

		bufs, sizes := [][]byte{make([]byte, 99), make([]byte, 99)}, make([]int, 2)
		for _, want := range [][]int{{28, 29}, {30}} {
			n, err := outside.Read(bufs, sizes, offset)
			require.NoError(t, err)
			require.Equal(t, want, sizes[:n])
		}
		_, err = outside.Read(bufs, sizes, offset)
		require.ErrorIs(t, err, os.ErrClosed)
		_, open := <-outside.Events()
		require.False(t, open)
	})
}

func TestClosingTheTunnelEndsTheHost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outside, host, err := wireguard.CreateNetTUN([]netip.Addr{netip.MustParseAddr("fd00::1")}, nil, 1420)
		require.NoError(t, err)
		listener, err := host.Listen("tcp", "[fd00::1]:80")
		require.NoError(t, err)
		require.NoError(t, outside.Close())
		_, err = listener.Accept()
		require.ErrorIs(t, err, net.ErrClosed)

		_, _, err = wireguard.CreateNetTUN(nil, nil, 1200)
		require.ErrorContains(t, err, "raise it to the 1280")
	})
}
