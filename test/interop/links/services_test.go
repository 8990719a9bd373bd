//go:build linux

package links

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

// sixstack starts a command, and waits until it is ready.
func sixstack(t *testing.T, ns *netlab.Namespace, args string) *netlab.Process {
	p := ns.Start(programs.Sixstack(t), strings.Fields(args+" --state-dir /var/lib/sixstack")...)
	p.WaitFor(`ready (with|to)`, netlab.Patience)
	return p
}

// above adds a machine that serves 2001:db8:1::/64, at the far end of a new link.
func (l *lab) above(device string, n int) {
	top := netlab.New(l.t)
	l.AddVeth(device, top, "down")
	l.AddAddress(device, fmt.Sprintf("2001:db8:%d::1/64", n))
	top.AddAddress("down", fmt.Sprintf("2001:db8:%d::2/64", n))
	top.WriteFile("/etc/server.toml", "listen = 'down'\n[[network]]\ninterface-ids = ['eth0', 'tap0']\n[[network.subnet]]\nprefix = '2001:db8:1::/64'\n")
	sixstack(l.t, top, "server --trace --config /etc/server.toml")
}

func TestServerAndRelayOutlastTheirLinks(t *testing.T) {
	t.Parallel()
	for name, args := range map[string]string{"server": "server --iface eth0 --prefix 2001:db8:1::/64", "relay": "relay --down eth0 --up up"} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			l.above("up", 2)
			l.IP("link del eth0")
			p := sixstack(t, l.Namespace, args)
			l.plug()
			l.expectEcho("far")
			for _, m := range mishaps {
				t.Log(m.name)
				m.do(l)
				m.undo(l)
				l.expectEcho("far")
			}
			require.NoError(t, p.Stop())
		})
	}
}

func TestLostNotifications(t *testing.T) {
	l := newLab(t)
	server := sixstack(t, l.Namespace, "server --iface eth0 --prefix 2001:db8:1::/64")
	require.NoError(t, l.watcher.Close()) // Only the server's socket is to be counted.

	// Behind the burst, eth0 loses its groups and comes back looking the same.
	server.Signal(syscall.SIGSTOP)
	l.WriteFile("/run/burst", strings.Repeat("link set lo mtu 2000\nlink set lo mtu 3000\n", 200)+"link set eth0 mtu 1000\nlink set eth0 mtu 1500\n")
	l.IP("-batch /run/burst")
	require.Regexp(t, `(?m)^\S+ +0 +\S+ +00020911 +\d+ +\d+ +\d+ +\d+ +[1-9]`, l.ReadFile("/proc/thread-self/net/netlink"), "Linux has dropped some")
	server.Signal(syscall.SIGCONT)
	l.expectEcho("far")

	l.IP("link del eth0")
	l.plug()
	l.expectEcho("far")
}

func TestAnswerComesFromTheAddressThatWasAsked(t *testing.T) {
	t.Parallel()
	for name, args := range map[string]string{
		"server":        "server --iface eth0 --prefix 2001:db8:1::/64",
		"relay":         "relay --down eth0 --up up",
		"server on TAP": "server --tap tap0 --prefix 2001:db8:1::/64 --addr 2001:db8:1::1/64 --addr 2001:db8:1::2/64",
	} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			l.above("up", 2)
			if strings.Contains(args, "--tap") {
				l.AddTAP("tap0")
				l.AddBridge("br0", "tap0", "eth0")
			} else {
				l.AddAddress("eth0", "2001:db8:1::1/64")
				l.AddAddress("eth0", "2001:db8:1::2/64")
			}
			sixstack(t, l.Namespace, args)
			l.peer.AddAddress("far", "2001:db8:1::9/64")
			conn := l.peer.ListenPacket("udp6", "[2001:db8:1::9]:547")
			forward, err := dhcpv6.RelayMessage{
				Type: dhcpv6.RelayForward, LinkAddr: netip.MustParseAddr("2001:db8:1::9"), PeerAddr: netip.MustParseAddr("fe80::9"),
				Options: dhcpv6.Options{dhcpv6.Relayed(informationRequest)},
			}.Append(nil)
			require.NoError(t, err)
			for _, asked := range []string{"[2001:db8:1::1]:547", "[2001:db8:1::2]:547"} {
				_, err := conn.WriteTo(forward, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(asked)))
				require.NoError(t, err)
				require.NoError(t, conn.SetReadDeadline(time.Now().Add(netlab.Patience)))
				_, from, err := conn.ReadFrom(make([]byte, 1500))
				require.NoError(t, err)
				require.Equal(t, asked, from.String())
			}
		})
	}
}

func TestRelayUsesEveryUpstreamLink(t *testing.T) {
	l := newLab(t)
	l.above("up2", 2)
	l.above("up3", 3)
	sixstack(t, l.Namespace, "relay --down eth0 --up up2 --up up3 --server 2001:db8:2::2 --server 2001:db8:3::2")
	conn, servers := l.peer.ListenPacket("udp6", "[::]:546"), map[dhcpv6.DUID]bool{}
	for attempt := 0; len(servers) < 2 && attempt < 20; attempt++ {
		l.ask(conn, "far")
		require.NoError(t, conn.SetReadDeadline(time.Now().Add(500*time.Millisecond)))
		for buffer := make([]byte, 1500); len(servers) < 2; {
			n, _, err := conn.ReadFrom(buffer)
			if err != nil {
				break
			}
			reply, err := dhcpv6.Parse(buffer[:n])
			require.NoError(t, err)
			servers[reply.Options.ServerID()] = true
		}
	}
	require.Len(t, servers, 2)
}
