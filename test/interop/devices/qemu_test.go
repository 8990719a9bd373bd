package devices

import (
	"net"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

// newRouter has Linux behind tap0, which is for QEMU.
func newRouter(t *testing.T) *netlab.Namespace {
	netlab.Require(t, "qemu-system-x86_64")
	ns := netlab.New(t)
	ns.AddTAP("tap0")
	ns.AddBridge("br0", "tap0")
	advertise(ns, "br0")
	return ns
}

// startQEMU joins a network backend to tap0 through a hub, with no guest.
func startQEMU(ns *netlab.Namespace, backend string) *netlab.Process {
	return ns.Start("qemu-system-x86_64", "-machine", "none", "-nodefaults", "-display", "none",
		"-netdev", backend+",id=ours", "-netdev", "tap,id=linux,ifname=tap0,script=no,downscript=no",
		"-netdev", "hubport,id=a,hubid=0,netdev=ours", "-netdev", "hubport,id=b,hubid=0,netdev=linux")
}

func TestQEMUConnectsAndReconnects(t *testing.T) {
	t.Parallel()
	ns, path := newRouter(t), filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	require.NoError(t, err)
	device, err := tun.FromListener(listener, tun.Info{})
	require.NoError(t, err)
	backend := "stream,server=off,addr.type=unix,addr.path=" + path
	qemu := startQEMU(ns, backend)
	host, addr := start(t, device, sixstack.Config{})
	serveEcho(t, host)
	exchangeBulk(t, ns, addr)

	qemu.Kill()
	startQEMU(ns, backend)
	netlab.Eventually(t, "the host to return", func() bool {
		_, err := ns.Try("ping", "-c1", "-W1", addr.String())
		return err == nil
	})
	exchangeBulk(t, ns, addr)
	require.Zero(t, device.(tun.DropCounter).Drops().Malformed)
}

func TestQEMUsOlderSocketBackend(t *testing.T) {
	t.Parallel()
	for name, connect := range map[string]func(*testing.T, *netlab.Namespace) (tun.Device, error){
		"TCP": func(t *testing.T, ns *netlab.Namespace) (tun.Device, error) {
			startQEMU(ns, "socket,listen=127.0.0.1:5000")
			netlab.Eventually(t, "QEMU to listen", func() bool { return ns.Run("ss", "-Hltn") != "" })
			return tun.FromStream(ns.Dial("tcp", "127.0.0.1:5000"), tun.Info{})
		},
		"UDP": func(_ *testing.T, ns *netlab.Namespace) (tun.Device, error) {
			conn := ns.ListenPacket("udp4", "127.0.0.1:5000")
			startQEMU(ns, "socket,udp=127.0.0.1:5000,localaddr=127.0.0.1:5001")
			return tun.FromPacketConn(conn, nil, tun.Info{})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ns := newRouter(t)
			device, err := connect(t, ns)
			require.NoError(t, err)
			host, addr := start(t, device, sixstack.Config{})
			serveEcho(t, host)
			exchangeBulk(t, ns, addr)
		})
	}
}
