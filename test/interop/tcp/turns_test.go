//go:build linux

package tcp

import (
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// These tests do not run in parallel, since they look at every goroutine's stack.

// dialogue returns our end of a connection to an echo server on Linux.
func dialogue(t *testing.T) (*netlab.Namespace, *sixstack.Host, net.Conn) {
	ns, host := lab(t, false, nil)
	l := ns.Listen("tcp", "[2001:db8::1]:7")
	ours, err := host.Dial("tcp", "[2001:db8::1]:7")
	require.NoError(t, err)
	theirs := accept(t, l)
	go func() {
		for b := make([]byte, 1); ; {
			if _, err := io.ReadFull(theirs, b); err != nil {
				return
			}
			time.Sleep(time.Millisecond) // so that our Read has to wait
			_, _ = theirs.Write(b)
		}
	}()
	return ns, host, ours
}

func aReadHasTheTAP() bool {
	stacks := make([]byte, 1<<20)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "[IO wait") && strings.Contains(stack, "tcp.(*Conn).Read") {
			return true
		}
	}
	return false
}

// readOnTheTAP talks until a Read waits on the device itself, and returns that Read's result.
func readOnTheTAP(t *testing.T, c net.Conn) <-chan error {
	for range 1000 {
		result := make(chan error, 1)
		go func() { _, err := c.Read(make([]byte, 1)); result <- err }()
		time.Sleep(time.Millisecond)
		if aReadHasTheTAP() {
			return result
		}
		_, err := c.Write([]byte("x"))
		require.NoError(t, err)
		require.NoError(t, <-result)
	}
	t.Fatal("no Read ever took a turn at the device")
	return nil
}

func TestReadOnTheTAPCanBeEnded(t *testing.T) {
	for _, how := range []string{"deadline", "close", "host closes", "device deleted"} {
		t.Run(how, func(t *testing.T) {
			ns, host, c := dialogue(t)
			result := readOnTheTAP(t, c)
			ns.Run("ping", "-c1", "-w10", "2001:db8::2") // it serves others meanwhile
			want := net.ErrClosed.Error()
			switch how {
			case "deadline":
				require.NoError(t, c.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
				want = os.ErrDeadlineExceeded.Error()
			case "close":
				require.NoError(t, c.Close())
			case "host closes":
				require.NoError(t, host.Close())
			case "device deleted":
				ns.IP("link delete t0")
				want = "the device was deleted"
			}
			select {
			case err := <-result:
				require.ErrorContains(t, err, want)
			case <-time.After(netlab.Patience):
				t.Fatal("the Read did not end")
			}
		})
	}
}

func TestTAPIsReadWhileTheProgramIsAway(t *testing.T) {
	ns, host, c := dialogue(t)
	for range 3 {
		result := readOnTheTAP(t, c)
		_, err := c.Write([]byte("x"))
		require.NoError(t, err)
		require.NoError(t, <-result)
		ns.Run("ping", "-c1", "-w10", "2001:db8::2")
	}
	result := readOnTheTAP(t, c)
	require.NoError(t, c.SetReadDeadline(time.Now()))
	require.Error(t, <-result)
	ns.IP("link delete t0") // while nobody has the turn
	select {
	case <-host.Done():
	case <-time.After(netlab.Patience):
		t.Fatal("the host did not notice")
	}
}
