package tun_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

var (
	ourMAC  = net.HardwareAddr{2, 0, 0, 0, 0, 2}
	ourIP   = net.ParseIP("2001:db8::2")
	linuxIP = net.ParseIP("2001:db8::1")
)

const ourPort, linuxPort = 4000, 5000

// peer is just enough of a host to talk to Linux through a device.
type peer struct {
	t        testing.TB
	ns       *netlab.Namespace
	device   tun.Device
	linuxMAC net.HardwareAddr
	start    int // of the transport header
}

func newPeer(t testing.TB, ns *netlab.Namespace, d tun.Device) *peer {
	name := d.Info().Name
	p := &peer{t: t, ns: ns, device: d, linuxMAC: ns.Interface(name).HardwareAddr, start: 40}
	ns.IP("address flush dev %s scope global", name)
	ns.LinkLocal(name)
	ns.AddAddress(name, "2001:db8::1/64")
	if !d.Info().Bare {
		p.start += 14
		ns.IP("neighbor replace %s lladdr %s dev %s", ourIP, ourMAC, name)
	}
	watchdog := time.AfterFunc(netlab.Patience, func() { d.Close() })
	t.Cleanup(func() { watchdog.Stop() })
	return p
}

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func (p *peer) build(protocol layers.IPProtocol, header transport, data []byte) *tun.Frame {
	ip := &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: protocol, SrcIP: ourIP, DstIP: linuxIP}
	require.NoError(p.t, header.SetNetworkLayerForChecksum(ip))
	parts := []gopacket.SerializableLayer{
		&layers.Ethernet{SrcMAC: ourMAC, DstMAC: p.linuxMAC, EthernetType: layers.EthernetTypeIPv6},
		ip, header, gopacket.Payload(data),
	}
	if p.device.Info().Bare {
		parts = parts[1:]
	}
	buf := gopacket.NewSerializeBuffer()
	require.NoError(p.t, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...))
	return tun.FrameOf(buf.Bytes())
}

func (p *peer) udp(data []byte) *tun.Frame {
	return p.build(layers.IPProtocolUDP, &layers.UDP{SrcPort: ourPort, DstPort: linuxPort}, data)
}

func (p *peer) tcp(header layers.TCP, data []byte) *tun.Frame {
	header.SrcPort, header.DstPort, header.Window = ourPort, linuxPort, 65535
	return p.build(layers.IPProtocolTCP, &header, data)
}

// next skips Linux's own chatter.
func (p *peer) next(protocol layers.IPProtocol) *tun.Frame {
	for {
		f, err := p.device.Read()
		if err != nil {
			p.t.Fatal(err)
		}
		if f.Bytes()[p.start-40+6] == byte(protocol) {
			return f
		}
		f.Release()
	}
}

func sum(total int, b []byte) int {
	for i, v := range b {
		total += int(v) << (8 - 8*(i%2))
	}
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return total
}

func (p *peer) pseudoHeaderSum(f *tun.Frame) int {
	ip := f.Bytes()[p.start-40:]
	return sum(f.Len()-p.start+int(ip[6]), ip[8:40])
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func (p *peer) listenUDP() *net.UDPConn {
	conn := p.ns.ListenPacket("udp6", "[2001:db8::1]:5000").(*net.UDPConn)
	require.NoError(p.t, conn.SetDeadline(time.Now().Add(netlab.Patience)))
	return conn
}

// exchangeUDP sends a datagram each way, and checks the state of its checksum.
func (p *peer) exchangeUDP(size int) {
	conn, data := p.listenUDP(), noise(size)
	defer conn.Close()
	require.NoError(p.t, p.device.Write(p.udp(data)))
	buf := make([]byte, size+1)
	n, from, err := conn.ReadFrom(buf)
	require.NoError(p.t, err)
	require.Equal(p.t, data, buf[:n])

	_, err = conn.WriteTo(data, from)
	require.NoError(p.t, err)
	f := p.next(layers.IPProtocolUDP)
	datagram := f.Bytes()[p.start:]
	require.Equal(p.t, data, datagram[8:])
	require.LessOrEqual(p.t, f.Cap(), 16<<10, "a small frame pins a large buffer")
	if p.device.Info().Offloads.Checksum {
		require.Equal(p.t, tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: p.start, ChecksumOffset: 6}, f.Offload)
		require.Equal(p.t, p.pseudoHeaderSum(f), int(binary.BigEndian.Uint16(datagram[6:])))
	} else {
		require.Zero(p.t, f.Offload)
		require.Equal(p.t, 0xffff, sum(p.pseudoHeaderSum(f), datagram))
	}
}

func TestTUNCarriesBarePackets(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		d := ns.OpenTUN("t0", options)
		require.True(t, d.Info().Bare)
		newPeer(t, ns, d).exchangeUDP(1452)
	})
}

func TestRaisedMTUCutsNothingShort(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		p := newPeer(t, ns, ns.OpenTAP("t0", options))
		ns.IP("link set dev t0 mtu 9000")
		p.exchangeUDP(8000)
	})
}

func TestPlainDeviceRefusesUnfinishedFrames(t *testing.T) {
	d := netlab.New(t).OpenTAP("t0", tun.Options{NoOffload: true})
	f := tun.FrameOf(make([]byte, 60))
	f.Tail = [][]byte{{1}}
	require.ErrorContains(t, d.Write(f), "offload")
}

// connect shakes hands with Linux, and returns its end and its first sequence number.
func (p *peer) connect() (net.Conn, uint32) {
	listener := p.ns.Listen("tcp6", "[2001:db8::1]:5000")
	mss := layers.TCPOption{OptionType: layers.TCPOptionKindMSS, OptionData: binary.BigEndian.AppendUint16(nil, 1440)}
	require.NoError(p.t, p.device.Write(p.tcp(layers.TCP{SYN: true, Options: []layers.TCPOption{mss}}, nil)))
	first := binary.BigEndian.Uint32(p.next(layers.IPProtocolTCP).Bytes()[p.start+4:]) + 1
	require.NoError(p.t, p.device.Write(p.tcp(layers.TCP{ACK: true, Seq: 1, Ack: first}, nil)))
	conn, err := listener.Accept()
	require.NoError(p.t, err)
	p.t.Cleanup(func() { conn.Close() })
	require.NoError(p.t, conn.SetDeadline(time.Now().Add(netlab.Patience)))
	return conn, first
}

// largeSegment leaves checksum and cutting to the device, and has its data in a Tail.
func (p *peer) largeSegment(ack uint32, data []byte) *tun.Frame {
	f := p.tcp(layers.TCP{ACK: true, Seq: 1, Ack: ack}, data)
	binary.BigEndian.PutUint16(f.Bytes()[p.start+16:], uint16(p.pseudoHeaderSum(f)))
	f.Truncate(p.start + 20)
	f.Tail = append(slices.Collect(slices.Chunk(data, 4000)), nil)
	f.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: p.start, ChecksumOffset: 16, SegmentSize: 1440}
	return f
}

func TestLargeSegmentsCrossWhole(t *testing.T) {
	ns := netlab.New(t)
	p := newPeer(t, ns, ns.OpenTAP("t0", tun.Options{}))
	ns.IP("route add %s dev t0 initcwnd 100", ourIP)
	conn, first := p.connect()
	data := noise(60000)

	require.NoError(t, p.device.Write(p.largeSegment(first, data)))
	got := make([]byte, len(data))
	_, err := io.ReadFull(conn, got)
	require.NoError(t, err)
	require.Equal(t, data, got)

	_, err = conn.Write(data)
	require.NoError(t, err)
	// Frames are compared at the end, to show that no buffer is read into twice.
	var frames []*tun.Frame
	for total := 0; total < len(data); {
		f := p.next(layers.IPProtocolTCP)
		if size := f.Len() - p.start - 20; size > 0 && binary.BigEndian.Uint32(f.Bytes()[p.start+4:]) == first+uint32(total) {
			frames, total = append(frames, f), total+size
		}
	}
	got = nil
	for _, f := range frames {
		got = append(got, f.Bytes()[p.start+20:]...)
	}
	require.Equal(t, data, got)
	largest := slices.MaxFunc(frames, func(a, b *tun.Frame) int { return a.Len() - b.Len() })
	require.Greater(t, largest.Len(), 1514)
	require.Equal(t, tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: 54, ChecksumOffset: 16, SegmentSize: 1440}, largest.Offload)
}

// Linux can only cut a segment and finish its checksums if we described it well.
func TestLinuxFinishesOurSegments(t *testing.T) {
	ns := netlab.New(t)
	in, out := ns.OpenTAP("t0", tun.Options{}), ns.OpenTAP("t1", tun.Options{NoOffload: true})
	ns.AddBridge("br0", "t0", "t1")
	netlab.Eventually(t, "both ports", func() bool { return strings.Count(ns.Run("bridge", "link"), "forwarding") == 3 })
	p := &peer{t: t, device: in, linuxMAC: net.HardwareAddr{2, 0, 0, 0, 0, 9}, start: 54}
	data := noise(10 * 1440)
	require.NoError(t, in.Write(p.largeSegment(1, data)))
	p.device = out
	defer time.AfterFunc(netlab.Patience, func() { out.Close() }).Stop()
	for piece := range slices.Chunk(data, 1440) {
		f := p.next(layers.IPProtocolTCP)
		require.Equal(t, piece, f.Bytes()[74:])
		require.Equal(t, 0xffff, sum(p.pseudoHeaderSum(f), f.Bytes()[54:]))
	}
}

func TestConcurrentWrites(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		p := newPeer(t, ns, ns.OpenTAP("t0", options))
		conn := p.listenUDP()
		var writers sync.WaitGroup
		for id := range 8 {
			f := p.udp(bytes.Repeat([]byte{byte(id)}, 100+id))
			writers.Go(func() {
				for range 10 {
					assert.NoError(t, p.device.Write(f))
				}
			})
		}
		writers.Wait()
		var counts [8]int
		for range 80 {
			buf := make([]byte, 200)
			n, err := conn.Read(buf)
			require.NoError(t, err)
			require.Equal(t, bytes.Repeat(buf[:1], 100+int(buf[0])), buf[:n])
			counts[buf[0]]++
		}
		require.Equal(t, [8]int{10, 10, 10, 10, 10, 10, 10, 10}, counts)
	})
}

// pinger returns a function that sends Linux an echo request and reads the reply.
func (p *peer) pinger() func() {
	request := p.build(layers.IPProtocolICMPv6, &layers.ICMPv6{TypeCode: layers.ICMPv6TypeEchoRequest << 8}, noise(64))
	return func() {
		if err := p.device.Write(request); err != nil {
			p.t.Fatal(err)
		}
		for replied := false; !replied; {
			f := p.next(layers.IPProtocolICMPv6)
			replied = f.Bytes()[p.start] == layers.ICMPv6TypeEchoReply
			f.Release()
		}
	}
}

func TestNoAllocationPerFrame(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		allocations := testing.AllocsPerRun(1000, newPeer(t, ns, ns.OpenTAP("t0", options)).pinger())
		require.LessOrEqual(t, allocations, poolLoss)
	})
}

func BenchmarkPingLinux(b *testing.B) {
	for name, options := range bothModes {
		b.Run(name, func(b *testing.B) {
			ns := netlab.New(b)
			ping := newPeer(b, ns, ns.OpenTAP("t0", options)).pinger()
			b.ReportAllocs()
			for b.Loop() {
				ping()
			}
		})
	}
}

func TestTryReadDoesNotWait(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		ns.Sysctl("net/ipv6/conf/default/disable_ipv6", "1") // so that Linux keeps quiet
		poller := ns.OpenTAP("t0", options).(tun.Poller)
		f, err := poller.TryRead()
		require.NoError(t, err)
		require.Nil(t, f)
		ns.Sysctl("net/ipv6/conf/t0/disable_ipv6", "0")
		netlab.Eventually(t, "Linux to speak", func() bool {
			f, err = poller.TryRead()
			return f != nil || err != nil
		})
		require.NoError(t, err)
	})
}
