package devices

import (
	"bytes"
	"context"
	"flag"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
	"github.com/sixstack/sixstack/tun"
)

func TestMain(m *testing.M) {
	// The tests wait for protocol timers, not for processors.
	_ = flag.Set("test.parallel", "16")
	programs.Main(m)
}

// advertise makes Linux the router on an interface, at 2001:db8::1.
func advertise(router *netlab.Namespace, device string) {
	router.AddAddress(device, "2001:db8::1/64")
	router.StartRadvd("interface " + device + " { AdvSendAdvert on; MinRtrAdvInterval 3; MaxRtrAdvInterval 4; prefix 2001:db8::/64 {}; };")
}

// start runs a host until the test ends, and returns with its address from SLAAC.
func start(t *testing.T, device tun.Device, cfg sixstack.Config) (*sixstack.Host, netip.Addr) {
	host, err := sixstack.Open(device, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { host.Close() })
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	defer cancel()
	require.NoError(t, host.WaitReady(ctx))
	probe, err := host.Dial("udp", "[2001:db8::1]:9")
	require.NoError(t, err)
	defer probe.Close()
	addr := probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr()
	require.True(t, netip.MustParsePrefix("2001:db8::/64").Contains(addr), addr)
	return host, addr
}

// serveEcho answers on TCP port 7.
func serveEcho(t *testing.T, host *sixstack.Host) {
	listener, err := host.Listen("tcp", ":7")
	require.NoError(t, err)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.Copy(conn, conn) // the client notices a failure
			conn.Close()
		}
	}()
}

const bulk = 8 << 20

// exchangeBulk has Linux send to an echo service, and compares what returns.
func exchangeBulk(t *testing.T, linux *netlab.Namespace, addr netip.Addr) {
	conn := linux.Dial("tcp6", netip.AddrPortFrom(addr, 7).String())
	defer conn.Close()
	require.NoError(t, conn.SetDeadline(time.Now().Add(netlab.Patience)))
	sent, got := make([]byte, bulk), make([]byte, bulk)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() { _, _ = conn.Write(sent) }() // a failure shows in the read
	began := time.Now()
	_, err := io.ReadFull(conn, got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, got), "the data changed on its way")
	t.Logf("%d MiB each way in %v", bulk>>20, time.Since(began))
}
