package tun_test

import (
	"crypto/rand"
	"encoding/binary"
	"io"
	"net"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/internal/testkit/devicetest"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

// wire is a plain packet socket: it sends out of an interface, and hears what comes in.
func wire(t *testing.T, ns *netlab.Namespace, name string) *os.File {
	index, fd := ns.Interface(name).Index, 0
	ns.Do(func() { fd = must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)) })
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	require.NoError(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index}))
	file := os.NewFile(uintptr(fd), name)
	t.Cleanup(func() { file.Close() })
	return file
}

func openInterface(t *testing.T, ns *netlab.Namespace, name string, options tun.Options) (d tun.Device) {
	var err error
	ns.Do(func() { d, err = tun.OpenInterface(name, options) })
	require.NoError(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

// attached returns a descriptor as another program would hand it over: it blocks.
func attached(t *testing.T, ns *netlab.Namespace, name string, flags uint16) (fd int) {
	ns.Do(func() {
		fd = must(unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0))
		request := must(unix.NewIfreq(name))
		request.SetUint16(flags | unix.IFF_NO_PI)
		require.NoError(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
		require.NoError(t, unix.IoctlSetPointerInt(fd, unix.TUNSETVNETHDRSZ, 12))
	})
	ns.IP("link set dev %s up", name)
	return fd
}

func TestContractWithTheKernel(t *testing.T) {
	// Each opens a device whose far end is the kernel's interface t0.
	type open func(*testing.T, *netlab.Namespace) tun.Device
	descriptor := func(flags uint16) open {
		return func(t *testing.T, ns *netlab.Namespace) tun.Device {
			d := must(tun.FromDescriptor(attached(t, ns, "t0", flags), tun.Info{}))
			on := flags&unix.IFF_VNET_HDR != 0
			offloads := tun.Offloads{Checksum: on, Segmentation: on, Gather: on}
			require.Equal(t, tun.Info{Name: "t0", MTU: 1500, Bare: flags&unix.IFF_TUN != 0, Offloads: offloads}, d.Info())
			return d
		}
	}
	devices := map[string]open{"TUN descriptor": descriptor(unix.IFF_TUN), "TAP descriptor": descriptor(unix.IFF_TAP | unix.IFF_VNET_HDR)}
	for mode, options := range bothModes {
		devices["TAP "+mode] = func(_ *testing.T, ns *netlab.Namespace) tun.Device { return ns.OpenTAP("t0", options) }
		devices["TUN "+mode] = func(_ *testing.T, ns *netlab.Namespace) tun.Device { return ns.OpenTUN("t0", options) }
		devices["interface "+mode] = func(t *testing.T, ns *netlab.Namespace) tun.Device {
			ns.AddVeth("v0", ns, "t0")
			return openInterface(t, ns, "v0", options)
		}
	}
	for name, open := range devices {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			devicetest.Run(t, func(t *testing.T) (tun.Device, io.ReadWriteCloser) {
				ns := netlab.New(t)
				d := open(t, ns)
				ns.LinkLocal("t0")
				return d, wire(t, ns, "t0")
			})
		})
	}
}

// abstractName is in no file system, and nobody else's.
func abstractName() *net.UnixAddr {
	return &net.UnixAddr{Net: "unixgram", Name: "@sixstack-" + rand.Text()}
}

func unixgram(t *testing.T) *net.UnixConn {
	conn := must(net.ListenUnixgram("unixgram", abstractName()))
	t.Cleanup(func() { conn.Close() })
	return conn
}

// vfkit connects to a socket and greets it.
func vfkit(t *testing.T, to net.Addr) *net.UnixConn {
	conn := must(net.DialUnix("unixgram", abstractName(), to.(*net.UnixAddr)))
	t.Cleanup(func() { conn.Close() })
	must(conn.Write([]byte("VFKT")))
	return conn
}

func TestContractOnUnixSockets(t *testing.T) {
	t.Run("descriptor", func(t *testing.T) {
		devicetest.Run(t, func(*testing.T) (tun.Device, io.ReadWriteCloser) {
			pair := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0))
			return must(tun.FromDescriptor(pair[0], tun.Info{})), os.NewFile(uintptr(pair[1]), "peer")
		})
	})
	t.Run("learned peer", func(t *testing.T) {
		devicetest.Run(t, func(t *testing.T) (tun.Device, io.ReadWriteCloser) {
			ours := unixgram(t)
			d, theirs := must(tun.FromPacketConn(ours, nil, tun.Info{})), vfkit(t, ours.LocalAddr())
			must(theirs.Write([]byte("first")))
			require.Equal(t, "first", string(must(d.Read()).Bytes()))
			return d, theirs
		})
	})
}
