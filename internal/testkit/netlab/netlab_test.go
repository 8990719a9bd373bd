package netlab_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func TestRunReportsAndCleansUp(t *testing.T) {
	var log strings.Builder
	err := netlab.Run(&log, func(t netlab.T) {
		t.Cleanup(func() { t.Logf("first %v", t.Failed()) })
		t.Cleanup(func() { t.Logf("second") })
		netlab.Require(t, "no-such-program")
		t.Logf("not reached")
	})
	require.ErrorContains(t, err, "no-such-program is not installed")
	require.Equal(t, "second\nfirst true\n", log.String())
}

func TestFilesArePrivate(t *testing.T) {
	a, b := netlab.New(t), netlab.New(t)
	for _, path := range []string{"/etc/netlab-test", "/run/netlab-test", "/var/lib/kea/netlab-test", "/var/log/netlab-test"} {
		a.Run("sh", "-c", "echo a > "+path)
		b.WriteFile(path, "b")
		require.Equal(t, "a\n", a.ReadFile(path))
		require.Equal(t, "b", b.Run("cat", path))
		require.NoFileExists(t, path)
	}
	require.Empty(t, a.ReadFile("/etc/resolv.conf"))
	a.AddTAP("t0")
	require.Contains(t, a.Run("ls", "/sys/class/net"), "t0")
	require.NotContains(t, b.IP("link"), "t0")
}

func TestSocketsCrossAVeth(t *testing.T) {
	a, b := netlab.New(t), netlab.New(t)
	a.AddVeth("v0", b, "v1")
	a.AddAddress("v0", "2001:db8::1/64")
	b.AddAddress("v1", "2001:db8::2/64")
	listener := b.Listen("tcp", "[2001:db8::2]:80")
	a.Dial("tcp", "[2001:db8::2]:80")
	conn, err := listener.Accept()
	require.NoError(t, err)
	defer conn.Close()
	require.Contains(t, conn.RemoteAddr().String(), "[2001:db8::1]")
}

func isRunning(pid string) bool {
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func TestProcessEndsWithItsChildren(t *testing.T) {
	p := netlab.New(t).Start("sh", "-c", `trap "echo bye >&2; exit 3" TERM; sleep 600 & echo child $!; wait`)
	child := p.WaitFor(`^child (\d+)\n`, netlab.Patience)[1]
	require.True(t, isRunning(child))
	require.EqualError(t, p.Stop(), "exit status 3")
	require.Contains(t, p.Output(), "bye")
	require.NotContains(t, p.Stdout(), "bye")
	netlab.Eventually(t, "the child to end", func() bool { return !isRunning(child) })
}

func TestFailedWaitShowsTheOutput(t *testing.T) {
	netlab.New(t) // to skip without root
	for script, want := range map[string]string{"echo hello; sleep 600": "did not print", "echo hello": "ended (exit status 0)"} {
		var log strings.Builder
		err := netlab.Run(&log, func(t netlab.T) {
			p := netlab.New(t).Start("sh", "-c", script)
			p.WaitFor("hello", netlab.Patience)
			p.SkipOutput()
			if want == "did not print" {
				p.WaitFor("hello", time.Millisecond)
			}
			p.WaitFor("hello", netlab.Patience)
		})
		require.ErrorContains(t, err, want)
		require.Contains(t, log.String(), ":\nhello\n")
	}
}

func TestCrashLeavesNoPeer(t *testing.T) {
	ns := netlab.New(t)
	if os.Getenv("NETLAB_CRASH") != "" {
		fmt.Println(ns.Start("sleep", "600").PID())
		_, _ = io.Copy(io.Discard, os.Stdin) // until killed
		return
	}
	cmd := exec.Command(os.Args[0], "-test.run=^TestCrashLeavesNoPeer$")
	cmd.Env = append(os.Environ(), "NETLAB_CRASH=1")
	_, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	line, err := bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	peer := strings.TrimSpace(line)
	require.True(t, isRunning(peer))
	require.NoError(t, cmd.Process.Kill())
	require.Error(t, cmd.Wait())
	netlab.Eventually(t, "the peer to end", func() bool { return !isRunning(peer) })
}
