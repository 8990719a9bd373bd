package capfile_test

import (
	"bytes"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/trace/internal/capfile"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

var (
	captureTime = time.Unix(1700000000, 123456789)
	barePacket  = append(append([]byte{0x60, 0, 0, 0, 0, 0, 59, 64}, net.ParseIP("2001:db8::1")...), net.ParseIP("2001:db8::2")...)
	wholeFrame  = append([]byte{2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x86, 0xdd}, barePacket...)
)

func newCapture(t *testing.T, out io.Writer) *capfile.Writer {
	w, err := capfile.NewWriter(out)
	require.NoError(t, err)
	_, err = w.AddInterface("tap0", dissect.Ethernet)
	require.NoError(t, err)
	return w
}

// sampleCapture adds its second interface after its first packet.
func sampleCapture(t *testing.T) []byte {
	var out bytes.Buffer
	w := newCapture(t, &out)
	require.NoError(t, w.WritePacket(capfile.Packet{Time: captureTime, Direction: capfile.Outbound, Data: wholeFrame, Comment: "why\xff"}))
	id, err := w.AddInterface("tun10", dissect.Raw)
	require.NoError(t, err)
	require.NoError(t, w.WritePacket(capfile.Packet{Interface: id, Time: captureTime, Direction: capfile.Inbound, Data: barePacket}))
	return out.Bytes()
}

func TestPcapgoReadsTheCapture(t *testing.T) {
	r, err := pcapgo.NewNgReader(bytes.NewReader(sampleCapture(t)), pcapgo.NgReaderOptions{WantMixedLinkType: true})
	require.NoError(t, err)
	for id, want := range []struct {
		name string
		link layers.LinkType
		data []byte
	}{{"tap0", layers.LinkTypeEthernet, wholeFrame}, {"tun10", layers.LinkTypeRaw, barePacket}} {
		data, info, err := r.ReadPacketData()
		require.NoError(t, err)
		require.Equal(t, want.data, data)
		require.Equal(t, id, info.InterfaceIndex)
		require.True(t, captureTime.Equal(info.Timestamp))
		device, err := r.Interface(id)
		require.NoError(t, err)
		require.Equal(t, want.name, device.Name)
		require.Equal(t, want.link, device.LinkType)
	}
	_, _, err = r.ReadPacketData()
	require.ErrorIs(t, err, io.EOF)
}

func TestTsharkReadsTheCapture(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sample.pcapng")
	require.NoError(t, os.WriteFile(path, sampleCapture(t), 0o600))
	require.Equal(t, []string{
		"tap0\t1700000000.123456789\t0x00000002\t2001:db8::2\twhy\ufffd",
		"tun10\t1700000000.123456789\t0x00000001\t2001:db8::2\t",
	}, netlab.Tshark(t, path, "frame", "frame.interface_name", "frame.time_epoch", "frame.packet_flags_direction", "ipv6.dst", "frame.comment"))
}

func TestWriterIntoAPipe(t *testing.T) {
	in, out := io.Pipe()
	sizes := make(chan int, 100)
	go func() {
		defer in.Close()
		defer close(sizes)
		r, err := pcapgo.NewNgReader(in, pcapgo.DefaultNgReaderOptions)
		for i := 0; i < cap(sizes) && assert.NoError(t, err); i++ {
			var data []byte
			data, _, err = r.ReadPacketData()
			assert.Equal(t, bytes.Repeat([]byte{byte(len(data))}, len(data)), data)
			sizes <- len(data)
		}
	}()
	w := newCapture(t, out)
	for n := range cap(sizes) {
		assert.NoError(t, w.WritePacket(capfile.Packet{Data: bytes.Repeat([]byte{byte(n)}, n), Comment: strings.Repeat("c", n)}))
	}
	seen := map[int]bool{}
	for n := range sizes {
		seen[n] = true
	}
	require.Len(t, seen, 100)

	require.ErrorIs(t, w.WritePacket(capfile.Packet{}), io.ErrClosedPipe)
	_, err := w.AddInterface("late", dissect.Raw)
	require.ErrorIs(t, err, io.ErrClosedPipe)
}

func TestBadRecordsLeaveTheCaptureWhole(t *testing.T) {
	var out bytes.Buffer
	w := newCapture(t, &out)
	require.ErrorContains(t, w.WritePacket(capfile.Packet{Interface: 1}), "AddInterface")
	require.NoError(t, w.WritePacket(capfile.Packet{Data: make([]byte, 300000), Comment: strings.Repeat("é", 40000)}))
	require.NoError(t, w.WritePacket(capfile.Packet{Data: wholeFrame}))
	require.Contains(t, out.String(), "\x01\x00\xfe\xff"+strings.Repeat("é", 32767)+"\x00\x00", "the comment ends at a whole character")

	r, err := pcapgo.NewNgReader(&out, pcapgo.DefaultNgReaderOptions)
	require.NoError(t, err)
	_, info, err := r.ReadPacketData()
	require.NoError(t, err)
	require.Equal(t, []int{262144, 300000}, []int{info.CaptureLength, info.Length})
	data, _, err := r.ReadPacketData()
	require.NoError(t, err)
	require.Equal(t, wholeFrame, data)
}
