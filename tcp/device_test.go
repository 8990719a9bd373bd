package tcp_test

import (
	"errors"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// oddDevice is a port that strips options from SYNs, as some middleboxes do, and
// that may be full now and then.
type oddDevice struct {
	*vswitch.Port
	strips       []layers.TCPOptionKind
	refuses, per int64 // so many TCP frames in so many
	writes       atomic.Int64
}

func (d *oddDevice) Write(f *tun.Frame) error {
	const nextHeaderAt, flagsAt, syn = 14 + 6, 14 + 40 + 13, 2
	b := f.Bytes()
	isTCP := b[nextHeaderAt] == byte(layers.IPProtocolTCP)
	if isTCP && d.per > 0 && d.writes.Add(1)%d.per >= d.per-d.refuses {
		return syscall.ENOBUFS
	}
	if !isTCP || b[flagsAt]&syn == 0 {
		return d.Port.Write(f)
	}
	packet := gopacket.NewPacket(b, layers.LayerTypeEthernet, gopacket.Default)
	segment := packet.TransportLayer().(*layers.TCP)
	segment.Options = slices.DeleteFunc(segment.Options, func(o layers.TCPOption) bool { return slices.Contains(d.strips, o.OptionType) })
	out := gopacket.NewSerializeBuffer()
	return errors.Join(
		segment.SetNetworkLayerForChecksum(packet.NetworkLayer()),
		gopacket.SerializePacket(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, packet),
		d.Port.Write(tun.FrameOf(out.Bytes())),
	)
}

// oddPair is pair.New with a device in front of A's port.
func oddPair(t *testing.T, cfg sixstack.Config, device *oddDevice, options ...vswitch.Option) *pair.Pair {
	p := &pair.Pair{Switch: vswitch.New(cfg.Seed, options...)}
	p.PortA, p.PortB = p.Switch.Port("a"), p.Switch.Port("b")
	device.Port = p.PortA
	p.A = pair.Host(t, device, "2001:db8::a/64", cfg)
	cfg.Seed = ^cfg.Seed
	p.B = pair.Host(t, p.PortB, "2001:db8::b/64", cfg)
	return p
}
