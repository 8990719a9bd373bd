package tun_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/devicetest"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// must is for what only fails on a broken machine.
func must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

func record(frame []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...)
}

// guest is QEMU's end of a stream.
type guest struct{ net.Conn }

func (g guest) Read(b []byte) (int, error) {
	var length uint32
	if err := binary.Read(g.Conn, binary.BigEndian, &length); err != nil {
		return 0, err
	}
	return io.ReadFull(g.Conn, b[:length])
}

func (g guest) Write(b []byte) (int, error) { return g.Conn.Write(record(b)) }

// darwin is the kernel's end of a utun.
type darwin struct{ net.Conn }

func familyHeader(packet []byte) []byte {
	return []byte{0, 0, 0, map[byte]byte{4: 2, 6: 30}[packet[0]>>4]}
}

func (d darwin) Read(b []byte) (int, error) {
	n, err := d.Conn.Read(b)
	if err != nil {
		return 0, err
	}
	if string(b[:4]) != string(familyHeader(b[4:])) {
		return 0, fmt.Errorf("wrong family %x", b[:4])
	}
	return copy(b, b[4:n]), nil
}

func (d darwin) Write(b []byte) (int, error) { return d.Conn.Write(append(familyHeader(b), b...)) }

func switched(options ...vswitch.Option) devicetest.Open {
	return func(*testing.T) (tun.Device, io.ReadWriteCloser) {
		sw := vswitch.New(1, options...)
		return sw.Port("a"), devicetest.AsPeer(sw.Port("b"))
	}
}

func carrierOf(d tun.Device) <-chan bool {
	states := make(chan bool, 16)
	d.(tun.CarrierWatcher).WatchCarrier(func(up bool) { states <- up })
	return states
}

func TestContract(t *testing.T) {
	for name, open := range map[string]devicetest.Open{
		"switch":               switched(),
		"switch with offloads": switched(vswitch.Offloads()),
		"bare switch":          switched(vswitch.Bare()),
		"datagrams on a pipe": func(*testing.T) (tun.Device, io.ReadWriteCloser) {
			ours, theirs := net.Pipe()
			return must(tun.FromDatagramConn(ours, tun.Info{Bare: true, MTU: 1280})), theirs
		},
		"utun": func(*testing.T) (tun.Device, io.ReadWriteCloser) {
			ours, theirs := net.Pipe()
			return tun.NewUTUN(ours), darwin{theirs}
		},
		"UDP": func(*testing.T) (tun.Device, io.ReadWriteCloser) {
			ours := must(net.ListenPacket("udp", "127.0.0.1:0"))
			theirs := must(net.Dial("udp", ours.LocalAddr().String()))
			return must(tun.FromPacketConn(ours, theirs.LocalAddr(), tun.Info{})), theirs
		},
		"stream on a pipe": func(*testing.T) (tun.Device, io.ReadWriteCloser) {
			ours, theirs := net.Pipe()
			return must(tun.FromStream(ours, tun.Info{})), guest{theirs}
		},
		"TCP listener": func(t *testing.T) (tun.Device, io.ReadWriteCloser) {
			listener := must(net.Listen("tcp", "127.0.0.1:0"))
			d := must(tun.FromListener(listener, tun.Info{MTU: 9000}))
			states := carrierOf(d)
			theirs := must(net.Dial("tcp", listener.Addr().String()))
			require.Equal(t, []bool{false, true}, []bool{<-states, <-states})
			return d, guest{theirs}
		},
	} {
		t.Run(name, func(t *testing.T) { devicetest.Run(t, open) })
	}
}
