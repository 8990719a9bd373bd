//go:build linux

package links

import (
	"flag"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "16") // The tests wait for the kernel, not for processors.
	programs.Main(m)
}

// lab is a namespace with a watcher, and a cable from its eth0 to another's "far".
type lab struct {
	*netlab.Namespace
	t       *testing.T
	peer    *netlab.Namespace
	watcher *kernel.Watcher

	mu    sync.Mutex
	heard []kernel.Status
}

func newLab(t *testing.T) *lab {
	t.Parallel()
	l := &lab{Namespace: netlab.New(t), t: t, peer: netlab.New(t)}
	l.plug()
	var err error
	l.Do(func() {
		l.watcher, err = kernel.NewWatcher(func(s kernel.Status) {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.heard = append(l.heard, s)
		})
	})
	require.NoError(t, err)
	t.Cleanup(func() { l.watcher.Close() })
	return l
}

func (l *lab) plug() { l.AddVeth("eth0", l.peer, "far") }

// last returns the latest status that the watcher reported.
func (l *lab) last() (status kernel.Status) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.heard) > 0 {
		status = l.heard[len(l.heard)-1]
	}
	return status
}

// mishap is something that Linux does to eth0, and the way back.
type mishap struct {
	name, reason string
	do, undo     func(*lab)
}

func ip(commands ...string) func(*lab) {
	return func(l *lab) {
		for _, command := range commands {
			l.IP("%s", command)
		}
	}
}

func disableIPv6(value string) func(*lab) {
	return func(l *lab) { l.Sysctl("net/ipv6/conf/eth0/disable_ipv6", value) }
}

var mishaps = []mishap{
	{"deleted", "has been deleted", ip("link del eth0"), (*lab).plug},
	{"renamed", "renamed", ip("link set eth0 down", "link set eth0 name away up"), ip("link set away down", "link set away name eth0 up")},
	{"moved", "moved", func(l *lab) { l.IP("link set eth0 netns %s", l.peer.Path()) }, func(l *lab) {
		l.peer.IP("link set eth0 netns %s", l.Path())
		l.IP("link set eth0 up")
	}},
	{"down", "ip link set eth0 up", ip("link set eth0 down"), ip("link set eth0 up")},
	{"no carrier", "no carrier", func(l *lab) { l.peer.IP("link set far down") }, func(l *lab) { l.peer.IP("link set far up") }},
	{"small MTU", "MTU of 1000", ip("link set eth0 mtu 1000"), ip("link set eth0 mtu 1500")},
	{"IPv6 off", "disable_ipv6", disableIPv6("1"), disableIPv6("0")},
	{"no addresses", "no link-local address", ip("-6 address flush dev eth0"), ip("address add fe80::7/64 dev eth0")},
}

// echo answers on a socket until it is closed.
func echo(t *testing.T, conn net.PacketConn) {
	done := make(chan error, 1)
	go func() {
		for buffer := make([]byte, 100); ; {
			n, from, err := conn.ReadFrom(buffer)
			if err != nil {
				done <- err
				return
			}
			_, _ = conn.WriteTo(buffer[:n], from) // The question is repeated.
		}
	}()
	t.Cleanup(func() {
		conn.Close()
		require.ErrorIs(t, <-done, net.ErrClosed)
	})
}

const informationRequest = "\x0babc"

// ask sends from the far end, by multicast as a client does.
func (l *lab) ask(conn net.PacketConn, device string) {
	group := dhcpv6.AllRelaysAndServers().WithZone(strconv.Itoa(l.peer.Interface(device).Index))
	_, _ = conn.WriteTo([]byte(informationRequest), net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, dhcpv6.ServerPort))) // It is repeated.
}

// expectEcho asks until anything answers.
func (l *lab) expectEcho(device string) {
	l.t.Helper()
	l.peer.LinkLocal(device)
	conn := l.peer.ListenPacket("udp6", "[::]:546")
	defer conn.Close()
	netlab.Eventually(l.t, "an answer on "+device, func() bool {
		l.ask(conn, device)
		require.NoError(l.t, conn.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
		_, _, err := conn.ReadFrom(make([]byte, 1500))
		return err == nil
	})
}
