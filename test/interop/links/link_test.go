//go:build linux

package links

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// listen is called outside the namespace, where the link's watcher is not.
func (l *lab) listen(name string) (*kernel.Link, net.PacketConn) {
	link, err := l.watcher.Link(name)
	require.NoError(l.t, err)
	conn, err := link.ListenUDP(dhcpv6.ServerPort, dhcpv6.AllRelaysAndServers())
	require.NoError(l.t, err)
	l.t.Cleanup(func() { conn.Close() })
	return link, conn
}

func (l *lab) expectStatus(reason string) {
	l.t.Helper()
	netlab.Eventually(l.t, fmt.Sprintf("the status %q", reason), func() bool {
		status := l.last()
		return strings.Contains(status.Reason, reason) && (status.State == kernel.Usable) == (reason == "")
	})
}

func TestSocketOfOpenLinkWorksAgain(t *testing.T) {
	l := newLab(t)
	l.Do(func() {
		link, err := kernel.OpenLink("eth0")
		require.NoError(t, err)
		conn, err := link.ListenUDP(dhcpv6.ServerPort, dhcpv6.AllRelaysAndServers())
		require.NoError(t, err)
		echo(t, conn)
	})
	for _, m := range mishaps {
		t.Log(m.name)
		m.do(l)
		m.undo(l)
		l.expectEcho("far")
	}
}

func TestWatcherTellsEachChangeOnce(t *testing.T) {
	l := newLab(t)
	link, conn := l.listen("eth0")
	echo(t, conn)
	for _, m := range mishaps {
		t.Log(m.name)
		m.do(l)
		l.expectStatus(m.reason)
		m.undo(l)
		l.expectStatus("")
		l.expectEcho("far")
	}
	l.IP("link set eth0 address 02:00:00:00:00:77")
	netlab.Eventually(t, "the new MAC", func() bool { return link.HardwareAddr().String() == "02:00:00:00:00:77" })
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := 1; i < len(l.heard); i++ {
		require.NotEqual(t, l.heard[i-1], l.heard[i])
	}
}

func TestLinkThatHasNeverExisted(t *testing.T) {
	l := newLab(t)
	_, conn := l.listen("eth1")
	l.expectStatus(`there is no interface "eth1"; choose among lo, eth0`)
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(time.Millisecond)))
	_, _, err := conn.ReadFrom(nil)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.NoError(t, conn.SetReadDeadline(time.Time{}))
	echo(t, conn)
	l.AddVeth("eth1", l.peer, "far1")
	l.expectEcho("far1")
}

func TestPortThatWasTakenMeanwhile(t *testing.T) {
	l := newLab(t)
	_, conn := l.listen("eth1")
	echo(t, conn)
	rival := l.ListenPacket("udp6", "[::]:547")
	l.AddVeth("eth1", l.peer, "far1")
	l.expectStatus("already has the port")
	require.NoError(t, rival.Close())
	l.expectStatus("")
	l.expectEcho("far1")
}

func TestInterfacesThatSwapNames(t *testing.T) {
	l := newLab(t)
	l.AddVeth("eth1", l.peer, "far1")
	for _, name := range []string{"eth0", "eth1"} {
		_, conn := l.listen(name)
		echo(t, conn)
	}
	ip("link set eth0 down", "link set eth1 down", "link set eth0 name spare", "link set eth1 name eth0 up", "link set spare name eth1 up")(l)
	l.expectEcho("far")
	l.expectEcho("far1")
}
