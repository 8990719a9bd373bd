//go:build linux

package main

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestMain(m *testing.M) { programs.Main(m) }

// Nothing is dialled here.
func TestOnlyGlobalIPv6IsAllowed(t *testing.T) {
	for _, addr := range []string{"::1", "::", "fe80::1", "ff02::1", "127.0.0.1", "::ffff:127.0.0.1", "::ffff:192.0.2.1"} {
		_, err := elsewhere(netip.MustParseAddr(addr))
		require.ErrorIs(t, err, syscall.EACCES, addr)
	}
}

func serveGreeting(ns *netlab.Namespace, greeting string) {
	l := ns.Listen("tcp", "[::]:80")
	go func() {
		_ = http.Serve(l, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, greeting) }))
	}()
}

// guest is Linux in a namespace. QEMU's hub joins its TAP to the gateway's socket.
type guest struct {
	*netlab.Namespace
	qemu, dhcpcd *netlab.Process
}

func boot(t *testing.T, socket, name string) guest {
	g := guest{Namespace: netlab.New(t)}
	g.IP("tuntap add dev eth0 mode tap")
	g.IP("link set dev eth0 address 52:54:00:12:34:56 up")
	g.qemu = g.Start("qemu-system-x86_64", "-machine", "none", "-nodefaults", "-display", "none",
		"-netdev", "stream,id=ours,server=off,addr.type=unix,addr.path="+socket,
		"-netdev", "tap,id=linux,ifname=eth0,script=no,downscript=no",
		"-netdev", "hubport,id=a,hubid=0,netdev=ours", "-netdev", "hubport,id=b,hubid=0,netdev=linux")
	g.LinkLocal("eth0")
	g.WriteFile("/etc/dhcpcd.conf", "ipv6only\nnodelay\nslaac hwaddr\nhostname "+name+"\noption domain_name_servers, domain_search\n")
	g.dhcpcd = g.Start("dhcpcd", "--nobackground", "eth0")
	netlab.Eventually(t, "an address from SLAAC, a lease and a name server", func() bool {
		addresses := g.IP("-6 address show dev eth0 scope global -tentative")
		return strings.Contains(addresses, "fd5e:7c1a:93b4:0:5054:ff:fe12:3456/64") && strings.Contains(addresses, "/128") &&
			strings.Contains(g.ReadFile("/etc/resolv.conf"), "nameserver")
	})
	return g
}

func (g guest) fetch(url string) string { return g.Run("curl", "-fsSg", "--noproxy", "*", url) }

func TestGuestBehindQEMU(t *testing.T) {
	netlab.Require(t, "qemu-system-x86_64")
	machine, world := netlab.New(t), netlab.New(t)
	machine.AddVeth("eth0", world, "eth0")
	machine.AddAddress("eth0", "2001:db8::1/64")
	world.AddAddress("eth0", "2001:db8::80/64")
	serveGreeting(world, "from the world")
	serveGreeting(machine, "private")
	world.StartDnsmasq("interface=eth0\nlocal=/example/\nhost-record=web.example,2001:db8::80")
	machine.WriteFile("/etc/resolv.conf", "nameserver 2001:db8::80\n")
	machine.Sysctl("net/ipv4/ping_group_range", "65534 65534")
	dir, err := os.MkdirTemp("", "vm-gateway-") // that of TempDir is closed to other users
	require.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	require.NoError(t, os.Chown(dir, 65534, 65534))
	socket := filepath.Join(dir, "s")
	gateway := machine.Start("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "--pdeathsig=keep",
		programs.Example(t, "vm-gateway"), socket)
	gateway.WaitFor("listening", netlab.Patience)

	for _, name := range []string{"first", "second"} {
		g := boot(t, socket, name)
		require.Equal(t, "from the world", g.fetch("http://web.example/"))
		require.Equal(t, "2001:db8::80\n", g.Run("dig", "+short", "@2001:db8::80", "web.example", "AAAA"))
		g.Run("ping", "-nc1", "-w30", "web.example")
		leased := strings.TrimSpace(g.Run("dig", "+short", name+".home.arpa", "AAAA"))
		require.Contains(t, g.IP("-6 address show dev eth0"), " "+leased+"/128")

		g.Do(func() { _, err = net.DialTimeout("tcp", "[2001:db8::1]:80", netlab.Patience) })
		require.ErrorIs(t, err, syscall.EACCES, "the gateway's machine")

		g.qemu.Kill()
		g.dhcpcd.Kill()
	}
	require.NoError(t, gateway.Stop())
	require.NoFileExists(t, socket)
}
