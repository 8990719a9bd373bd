package tun_test

import (
	"encoding/binary"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

func pseudoSum4(packet []byte) int { return sum(len(packet)-20+int(packet[9]), packet[12:20]) }

func nextIPv4(d tun.Device) *tun.Frame {
	for {
		if f := must(d.Read()); f.Bytes()[0]>>4 == 4 {
			return f
		}
	}
}

// Linux routes a large segment from one TUN to another that takes it whole, and to
// one that does not. It can cut it only if we have described it well.
func TestTUNOffloadsIPv4(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		in, out := ns.OpenTUN("t0", tun.Options{}), ns.OpenTUN("t1", options)
		defer time.AfterFunc(netlab.Patience, func() { out.Close() }).Stop()
		ns.IP("address add 192.0.2.1/24 dev t0")
		ns.IP("address add 198.51.100.1/24 dev t1")
		ns.Sysctl("net/ipv4/ip_forward", "1")

		data, buf := noise(10*1460), gopacket.NewSerializeBuffer()
		ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{192, 0, 2, 2}, DstIP: net.IP{198, 51, 100, 2}}
		tcp := &layers.TCP{SrcPort: ourPort, DstPort: linuxPort, ACK: true}
		require.NoError(t, tcp.SetNetworkLayerForChecksum(ip))
		require.NoError(t, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, tcp, gopacket.Payload(data)))
		f := tun.FrameOf(buf.Bytes())
		binary.BigEndian.PutUint16(f.Bytes()[36:], uint16(pseudoSum4(f.Bytes())))
		f.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: 20, ChecksumOffset: 16, SegmentSize: 1460}
		require.NoError(t, in.Write(f))

		if !options.NoOffload {
			whole := nextIPv4(out)
			require.Equal(t, f.Offload, whole.Offload)
			require.Equal(t, f.Bytes()[20:], whole.Bytes()[20:])
			return
		}
		for piece := range slices.Chunk(data, 1460) {
			packet := nextIPv4(out).Bytes()
			require.Equal(t, piece, packet[40:])
			require.Equal(t, 0xffff, sum(pseudoSum4(packet), packet[20:]))
		}
	})
}
