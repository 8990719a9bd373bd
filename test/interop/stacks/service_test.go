//go:build linux && (amd64 || arm64)

package stacks

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// fullPipe returns the path of a pipe that is open, full, and never read.
func fullPipe(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "pipe")
	require.NoError(t, unix.Mkfifo(path, 0o600))
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	require.NoError(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	for err == nil {
		_, err = unix.Write(fd, make([]byte, 4096))
	}
	require.ErrorIs(t, err, unix.EAGAIN)
	return path
}

// terminate fails unless one SIGTERM ends the program well, within seconds.
func terminate(t *testing.T, p *netlab.Process) {
	t.Helper()
	p.Signal(syscall.SIGTERM)
	require.NoError(t, p.Wait(12*time.Second))
}

func TestClientKeepsItsLeaseWhenOutputIsBlocked(t *testing.T) {
	l := newLab(t)
	srv := l.serve(server.Config{Networks: pool(0x100)})
	h := l.addClient()
	p := h.Start("sh", "-c", `exec "$@" >"$0" 2>&1`, fullPipe(t), h.command,
		"client", "--iface", "eth0", "--state-dir", h.state, "--dhcp", "stateful", "--trace", "--hook", "env")
	expectAddrs(t, h.addrs, leased)
	srv.renew()
	srv.expect(server.Renewed, leased)
	terminate(t, p)
	srv.expect(server.Released, leased)
	require.Empty(t, h.show())
}

func TestClientOutlivesAHookThatHangs(t *testing.T) {
	l := newLab(t)
	srv := l.serve(server.Config{Networks: pool(0x100)})
	h := l.addClient()
	hook := filepath.Join(t.TempDir(), "hook")
	require.NoError(t, os.WriteFile(hook+".txt", []byte("#!/bin/sh\necho hanging\nexec sleep 600\n"), 0o600))
	h.Run("install", "-m", "755", hook+".txt", hook)
	p := h.start("--dhcp", "stateful", "--hook", hook)
	p.WaitFor(`^hanging$`, netlab.Patience)

	p.SkipOutput()
	srv.renew()
	p.WaitFor(configured, 10*time.Second)
	terminate(t, p)
	srv.expect(server.Released, leased)
}

func TestClientRenewsOnSIGHUP(t *testing.T) {
	l := newLab(t)
	srv := l.serve(server.Config{Networks: pool(0x100)})
	h := l.addClient()
	p := h.start("--dhcp", "stateful")
	p.WaitFor(configured, netlab.Patience)
	require.Zero(t, srv.received(dhcpv6.Renew))
	p.Signal(syscall.SIGHUP)
	p.WaitFor(`renewing -> bound`, netlab.Patience)
	terminate(t, p)
}

func TestClientWaitsForItsInterface(t *testing.T) {
	l := newLab(t)
	l.serve(server.Config{Networks: pool(0x100)})
	h := l.addClient()
	create := func() {
		l.AddVeth("veth0", h.Namespace, "eth0")
		l.IP("link set dev veth0 master br0")
		expectAddrs(t, h.addrs, leased)
	}
	h.IP("link del dev eth0")
	p := h.start("--dhcp", "stateful")
	p.WaitFor(`no interface "eth0"`, netlab.Patience)
	create()
	require.Equal(t, 1, strings.Count(p.Output(), `no interface "eth0"`))

	p.SkipOutput()
	h.IP("link del dev eth0")
	p.WaitFor(`eth0.* deleted`, netlab.Patience)
	create()
	terminate(t, p)
	require.Empty(t, h.show())
}
