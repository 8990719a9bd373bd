//go:build linux

package links

import (
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

// Each new macvlan has another MAC address, and delivers for no other.
func TestHostWaitsForItsInterfaceAndRenewsOnSIGHUP(t *testing.T) {
	l := newLab(t)
	l.peer.AddAddress("far", "2001:db8:1::1/64")
	sixstack(t, l.peer, "server --iface far --prefix 2001:db8:1::/64 --pool 2001:db8:1::100-2001:db8:1::100 --routerless")
	socket := filepath.Join(t.TempDir(), "n")
	manager, err := net.ListenPacket("unixgram", socket)
	require.NoError(t, err)
	defer manager.Close()
	expectNotice := func(want string) {
		t.Helper()
		require.NoError(t, manager.SetReadDeadline(time.Now().Add(netlab.Patience)))
		for notice := make([]byte, 100); !strings.HasPrefix(string(notice), want); {
			_, _, err := manager.ReadFrom(notice)
			require.NoError(t, err, want)
		}
	}
	host := l.Start("env", "NOTIFY_SOCKET="+socket, programs.Sixstack(t), "host", "--iface", "mac0", "--routerless", "--state-dir", "/var/lib/sixstack")
	host.WaitFor(`mac0: waiting: there is no interface "mac0"; choose among lo, eth0`, netlab.Patience)
	expectNotice("READY=1")
	for range 2 {
		l.IP("link add link eth0 name mac0 up type macvlan")
		netlab.Eventually(t, "an answer to a ping", func() bool {
			l.peer.IP("neighbor flush dev far")
			_, err := l.peer.Try("ping", "-c1", "-W1", "2001:db8:1::100")
			return err == nil
		})
		host.WaitFor(`(requesting|confirming) -> bound`, netlab.Patience)
		host.Signal(syscall.SIGHUP)
		host.WaitFor("renewing -> bound", netlab.Patience)
		expectNotice("RELOADING=1")
		expectNotice("READY=1")
		host.SkipOutput()
		l.IP("link del mac0")
	}
	require.NoError(t, host.Stop())
	expectNotice("STOPPING=1")
}
