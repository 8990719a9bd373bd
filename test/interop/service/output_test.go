//go:build linux

package service

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func newPipe(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "pipe")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	return path
}

// fullPipe returns a named pipe whose reader has stopped reading.
func fullPipe(t *testing.T) string {
	path := newPipe(t)
	fd, err := syscall.Open(path, syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	require.NoError(t, err)
	t.Cleanup(func() { syscall.Close(fd) })
	for err == nil {
		_, err = syscall.Write(fd, make([]byte, 4096))
	}
	require.ErrorIs(t, err, syscall.EAGAIN)
	return path
}

// unread starts a command with both of its streams in a full pipe.
func (m machine) unread(args string) *netlab.Process {
	return m.Start("sh", append([]string{"-c", `exec "$@" >"$0" 2>&1`, fullPipe(m.t), m.command}, strings.Fields(args)...)...)
}

// terminate sends a single SIGTERM, since a second ends any program.
func terminate(t *testing.T, p *netlab.Process) error {
	t.Helper()
	p.Signal(syscall.SIGTERM)
	err := p.Wait(patience)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded, "SIGTERM ends the command")
	return err
}

func TestNobodyReadsServerRelayOrClient(t *testing.T) {
	t.Parallel()
	server, relay, host := newChain(t)
	host.script("/etc/hook", `head -c 200000 /dev/zero; echo "$SIXSTACK_ADDRESSES" >>/run/seen`)
	host.WriteFile("/run/seen", "")
	running := []*netlab.Process{
		server.unread(serverFlags + " --relayed --valid-lifetime 8 --trace --json" + stateFlag),
		relay.unread("relay --down down0 --up up0 --server 2001:db8:2::1 --trace"),
		host.unread("client --iface eth0 --dhcp stateful --rapid-commit --trace --hook /etc/hook" + stateFlag),
	}
	netlab.Eventually(t, "a lease and its renewal", func() bool { return strings.Count(host.ReadFile("/run/seen"), "2001:db8:1::100") >= 2 })
	for _, p := range running {
		require.NoError(t, terminate(t, p))
	}
}

func TestNobodyReadsAHostOrARouter(t *testing.T) {
	t.Parallel()
	for name, args := range map[string]string{
		"host":   "host --tap tap0 --addr 2001:db8:1::1/64 --dhcp off",
		"router": "router --lan tap0 --prefix 2001:db8:1::/64 --trace",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newMachine(t)
			m.AddTAP("tap0")
			m.AddAddress("tap0", "2001:db8:1::2/64")
			p := m.unread(args + " --pcap " + newPipe(t) + " --html " + fullPipe(t) + stateFlag)
			netlab.Eventually(t, "an answer to a ping", func() bool {
				_, err := m.Try("ping", "-c1", "-W1", "2001:db8:1::1")
				return err == nil
			})
			require.EqualError(t, terminate(t, p), "exit status 1", "the capture is incomplete")
		})
	}
}

func TestSIGHUPWithNothingToReload(t *testing.T) {
	t.Parallel()
	p := newMachine(t).launch("host --tap tap0 --dhcp off")
	p.WaitFor("host started", patience)
	p.Signal(syscall.SIGHUP)
	p.WaitFor("nothing to reload", patience)
	require.NoError(t, terminate(t, p))
}

// The server hangs in reading its file, where it watches for no signal.
func TestSIGTERMEndsACommandThatHangs(t *testing.T) {
	t.Parallel()
	path := newPipe(t)
	p := newMachine(t).launch("server --config " + path)
	writer, err := os.OpenFile(path, os.O_WRONLY, 0)
	require.NoError(t, err)
	defer writer.Close()
	p.Signal(syscall.SIGTERM)
	require.EqualError(t, p.Wait(10*time.Second+patience), "exit status 1")
	require.Contains(t, p.Output(), "exiting anyway")
}
