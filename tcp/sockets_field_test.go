package tcp_test

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
)

func TestAHostClosesAtOnceIfNoDataWaits(t *testing.T) {
	for name, c := range map[string]struct {
		data string
		wait time.Duration
	}{"idle": {"", 0}, "data waits": {"x", 3 * time.Second}} {
		t.Run(name, func(t *testing.T) {
			virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
				a, _ := p.Connect(t)
				require.NoError(t, p.PortB.Close())
				_, err := io.WriteString(a, c.data)
				require.NoError(t, err)
				start := time.Now()
				require.NoError(t, p.A.Close())
				require.Equal(t, c.wait, time.Since(start))
			})
		})
	}
}

func TestThePeerOfAHostThatClosesSeesNoReset(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		_, b := p.Connect(t)
		require.NoError(t, p.A.Close())
		time.Sleep(time.Second)
		require.ErrorIs(t, reading(b)(), io.EOF)
		require.Equal(t, "CLOSE-WAIT", b.Info().State.String())
	})
}

func TestErrnosComeInASyscallError(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		check := func(err error, call string, want syscall.Errno) {
			t.Helper()
			failure, ok := errors.AsType[*os.SyscallError](err)
			require.True(t, ok, err)
			require.Equal(t, os.SyscallError{Syscall: call, Err: want}, *failure)
			op, ok := errors.AsType[*net.OpError](err)
			require.True(t, ok, err)
			require.Equal(t, [2]bool{want.Timeout(), want.Temporary()}, [2]bool{op.Timeout(), op.Temporary()})
		}
		_, err := p.A.Dial("tcp", "[2001:db8::b]:80")
		check(err, "connect", syscall.ECONNREFUSED)
		_, err = p.A.Dial("tcp", "[2001:db8::c]:80")
		check(err, "connect", syscall.EHOSTUNREACH)
		_, err = p.A.Listen("tcp", "[2001:db8::b]:80")
		check(err, "bind", syscall.EADDRNOTAVAIL)

		a, b := p.Connect(t)
		require.NoError(t, errors.Join(b.SetLinger(0), b.Close()))
		check(reading(a)(), "read", syscall.ECONNRESET)
		_, err = a.Write([]byte("x"))
		check(err, "write", syscall.ECONNRESET)

		a, _ = p.Connect(t)
		require.NoError(t, p.PortB.Close())
		check(reading(a)(), "read", syscall.ETIMEDOUT)
	})
}
