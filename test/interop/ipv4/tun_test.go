//go:build linux

package ipv4

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

const ourAddr = "192.0.2.2"

// lab is our host on a TUN of a Linux router, and a Linux server behind that. Both
// ends echo on port 7.
type lab struct {
	host           *sixstack.Host
	router, server *netlab.Namespace
	pathMTUs       chan stack.PathMTUEvent
}

func newLab(t *testing.T, options tun.Options) *lab {
	l := &lab{pathMTUs: make(chan stack.PathMTUEvent, 16)}
	l.router, l.server = newRouterAndServer(t)
	// Linux now finishes what we offload, by our description, before the capture sees it.
	l.router.Run("ethtool", "-K", "eth0", "tx", "off")
	l.host = open(t, l.router.OpenTUN("tun0", options), sixstack.Config{
		Static: true, Addresses: []netip.Prefix{netip.MustParsePrefix(ourAddr + "/24")},
		OnEvent: func(e stack.Event) {
			if change, ok := e.Detail.(stack.PathMTUEvent); ok {
				l.pathMTUs <- change
			}
		},
	})
	l.router.IP("address add 192.0.2.1/24 dev tun0")

	listener, err := l.host.Listen("tcp4", ":7")
	require.NoError(t, err)
	packets, err := l.host.ListenPacket("udp4", ":7")
	require.NoError(t, err)
	go echoStreams(listener)
	go echoDatagrams(packets)
	go echoStreams(l.server.Listen("tcp4", ":7"))
	go echoDatagrams(l.server.ListenPacket("udp4", ":7"))
	return l
}

func inBothModes(t *testing.T, body func(*testing.T, *lab)) {
	for name, options := range map[string]tun.Options{"offloads": {}, "plain": {NoOffload: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			body(t, newLab(t, options))
		})
	}
}

// checkCapture has tshark judge what we sent. The router drops a packet with a bad
// header before the capture, but counts it.
func (l *lab) checkCapture(t *testing.T, path string) {
	netlab.CheckCapture(t, path, l.router.Interface("eth0").HardwareAddr)
	require.Regexp(t, `IpInHdrErrors +0 `, l.router.Run("nstat", "-asz", "IpInHdrErrors"))
}

func TestBulkTCP(t *testing.T) {
	t.Parallel()
	inBothModes(t, func(t *testing.T, l *lab) {
		conn := dial(t, l.host, "tcp")
		require.Equal(t, serverAddr+":7", conn.RemoteAddr().String())
		exchangeStream(t, conn, 16<<20)
		exchangeStream(t, l.server.Dial("tcp4", ourAddr+":7"), 16<<20)
	})
}

func TestEveryKindOfPacket(t *testing.T) {
	t.Parallel()
	inBothModes(t, func(t *testing.T, l *lab) {
		stop := l.server.Capture("eth0")
		exchangeStream(t, dial(t, l.host, "tcp"), 256<<10)
		ours, theirs, unchecked := dial(t, l.host, "udp"), l.server.Dial("udp4", ourAddr+":7"), l.server.Dial("udp4", ourAddr+":7")
		omitChecksums(t, unchecked)
		sizes := []int{0, 1, 1472, 1473, 9001, 65507} // 1472 fills a packet
		for _, size := range sizes {
			for _, conn := range []net.Conn{ours, theirs, unchecked} {
				exchangeDatagram(t, conn, size)
			}
			_, err := l.host.Ping(patient(t), netip.MustParseAddr(serverAddr), noise(size))
			require.NoError(t, err, "%d bytes", size)
			out := l.server.Run("ping", "-nc1", "-w30", "-s", strconv.Itoa(size), ourAddr)
			require.Contains(t, out, fmt.Sprint(size+8, " bytes from ", ourAddr))
			require.NotContains(t, out, "wrong data")
		}

		closed := l.server.Dial("udp4", ourAddr+":9")
		require.NoError(t, closed.SetDeadline(time.Now().Add(netlab.Patience)))
		_, err := closed.Write(noise(1000))
		require.NoError(t, err)
		_, err = closed.Read(make([]byte, 1))
		require.ErrorIs(t, err, syscall.ECONNREFUSED)

		path := stop()
		l.checkCapture(t, path)
		require.Len(t, netlab.Tshark(t, path, "udp.checksum == 0", "frame.number"), len(sizes), "Linux left its checksums out")
	})
}

func omitChecksums(t *testing.T, conn net.Conn) {
	raw, err := conn.(syscall.Conn).SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) {
		require.NoError(t, syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_NO_CHECK, 1))
	}))
}

// Only the router knows of the narrow path, so no MSS gives it away.
func TestSmallerPathMTU(t *testing.T) {
	t.Parallel()
	// Below 1280 bytes of IPv6, we leave it to the router to fragment.
	for mtu, learned := range map[int]int{1400: 1400, 576: 1260} {
		narrowPath := func(l *lab) { l.router.IP("route add %s dev eth0 mtu lock %d", serverAddr, mtu) }
		awaitPathMTU := func(t *testing.T, l *lab) {
			select {
			case e := <-l.pathMTUs:
				require.Equal(t, stack.PathMTUEvent{Dst: netip.MustParseAddr(serverAddr), MTU: learned}, e)
			case <-patient(t).Done():
				t.Fatal("no path MTU was learned")
			}
		}
		t.Run(fmt.Sprint("TCP ", mtu), func(t *testing.T) {
			t.Parallel()
			inBothModes(t, func(t *testing.T, l *lab) {
				narrowPath(l)
				stop := l.server.Capture("eth0")
				exchangeStream(t, dial(t, l.host, "tcp"), 512<<10)
				awaitPathMTU(t, l)
				l.checkCapture(t, stop())
			})
		})
		t.Run(fmt.Sprint("UDP ", mtu), func(t *testing.T) {
			t.Parallel()
			inBothModes(t, func(t *testing.T, l *lab) {
				narrowPath(l)
				_, err := dial(t, l.host, "udp").Write(noise(1472)) // lost, and draws the router's error
				require.NoError(t, err)
				awaitPathMTU(t, l)
				conn := dial(t, l.host, "udp")
				for _, size := range []int{mtu - 28, mtu - 27, 1232, 1233, 1472, 9001} {
					exchangeDatagram(t, conn, size)
				}
			})
		})
	}
}
