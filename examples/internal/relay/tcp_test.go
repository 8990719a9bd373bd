package relay

import (
	"context"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/tcp"
)

// fromEitherSide runs body with the client as a, and then with the server.
func fromEitherSide(t *testing.T, body func(l *lab, a, b *tcp.Conn)) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{})
		client, server := l.connect()
		body(l, client, server)
		client, server = l.connect()
		body(l, server, client)
	})
}

func (l *lab) abort(conn *tcp.Conn) {
	require.NoError(l, conn.SetLinger(0))
	require.NoError(l, conn.Close())
}

// fill writes until every buffer on the way is full.
func (l *lab) fill(conn *tcp.Conn) {
	require.NoError(l, conn.SetWriteDeadline(time.Now().Add(time.Second)))
	var err error
	for b := make([]byte, 1<<16); err == nil; {
		_, err = conn.Write(b)
	}
	require.ErrorIs(l, err, os.ErrDeadlineExceeded)
}

func TestResetIsPassedOn(t *testing.T) {
	fromEitherSide(t, func(l *lab, a, b *tcp.Conn) {
		l.write(a, "half a")
		l.expect(b, "half a")
		l.abort(a)
		require.ErrorIs(l, readError(b), syscall.ECONNRESET)
	})
}

func TestHalfCloseLeavesTheOtherDirectionOpen(t *testing.T) {
	fromEitherSide(t, func(l *lab, a, b *tcp.Conn) {
		l.write(a, "question")
		require.NoError(l, a.CloseWrite())
		l.expect(b, "question")
		require.ErrorIs(l, readError(b), io.EOF)
		time.Sleep(time.Hour)
		l.write(b, "answer")
		require.NoError(l, b.Close())
		l.expect(a, "answer")
		require.ErrorIs(l, readError(a), io.EOF)
	})
}

func TestHalfClosePassesAWriteThatWaits(t *testing.T) {
	fromEitherSide(t, func(l *lab, a, b *tcp.Conn) {
		l.fill(a)
		require.NoError(l, b.CloseWrite())
		require.ErrorIs(l, readError(a), io.EOF)
	})
}

func TestResetOfASideThatNobodyReads(t *testing.T) {
	for name, stopReading := range map[string]func(*lab, *tcp.Conn){
		"after its FIN":     func(l *lab, a *tcp.Conn) { require.NoError(l, a.CloseWrite()) },
		"with full buffers": (*lab).fill,
	} {
		t.Run(name, func(t *testing.T) {
			fromEitherSide(t, func(l *lab, a, b *tcp.Conn) {
				stopReading(l, a)
				synctest.Wait()
				l.abort(a)
				time.Sleep(2 * time.Minute)
				_, err := b.Write([]byte("anyone?"))
				require.Error(l, err)
			})
		})
	}
}

// resetOnWrite is a socket of Linux's whose Write, and not Read, hears of a reset.
type resetOnWrite struct {
	stream
	reset chan struct{}
}

func (c resetOnWrite) Read([]byte) (int, error) {
	<-c.reset
	return 0, io.EOF
}

func (c resetOnWrite) Write([]byte) (int, error) {
	close(c.reset)
	time.Sleep(time.Millisecond)
	return 0, syscall.ECONNRESET
}

func TestResetThatOnlyAWriteHears(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := l.system.DialContext(ctx, network, address)
			return resetOnWrite{conn.(stream), make(chan struct{})}, err
		}})
		client, _ := l.connect()
		l.write(client, "upload")
		require.ErrorIs(l, readError(client), syscall.ECONNRESET)
	})
}

// In IPv4, the client's own translator makes No Route of Host Unreachable (RFC 7915 §4.2).
func TestDialErrorsReachTheClient(t *testing.T) {
	for _, c := range []struct{ dial, want6, want4 error }{
		{syscall.ECONNREFUSED, syscall.ECONNREFUSED, syscall.ECONNREFUSED},
		{syscall.ENETUNREACH, syscall.ENETUNREACH, syscall.ENETUNREACH},
		{syscall.EHOSTUNREACH, syscall.EHOSTUNREACH, syscall.ENETUNREACH},
		{syscall.ETIMEDOUT, syscall.EHOSTUNREACH, syscall.ENETUNREACH},
		{syscall.EACCES, syscall.EACCES, syscall.EACCES},
		{syscall.EPERM, syscall.EACCES, syscall.EACCES},
	} {
		t.Run(c.dial.Error(), func(t *testing.T) {
			inBothFamilies(t, func(l *lab) {
				l.relay(Config{Dial: func(context.Context, string, string) (net.Conn, error) {
					return nil, &net.OpError{Op: "dial", Err: c.dial}
				}})
				_, err := l.client.Dial("tcp", l.target())
				if l.destination.Is6() {
					require.ErrorIs(l, err, c.want6)
				} else {
					require.ErrorIs(l, err, c.want4)
				}
			})
		})
	}
}

func TestDialLastsAsLongAsTheClientWaits(t *testing.T) {
	for patience, limit := range map[time.Duration]time.Duration{time.Second / 2: 5 * time.Second, 20 * time.Second: 90 * time.Second} {
		inBothFamilies(t, func(l *lab) {
			start, lasted := time.Now(), make(chan time.Duration, 10)
			l.relay(Config{Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
				<-ctx.Done()
				lasted <- time.Since(start)
				return nil, ctx.Err()
			}})
			ctx, cancel := context.WithTimeout(l.Context(), patience)
			defer cancel()
			_, err := l.client.DialContext(ctx, "tcp", l.target())
			require.ErrorIs(l, err, context.DeadlineExceeded)
			require.WithinRange(l, start.Add(<-lasted), start.Add(patience), start.Add(limit))
		})
	}
}

func TestKeepAliveEndsOnlyAClientThatHasVanished(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{})
		client, server := l.connect()
		time.Sleep(time.Hour)
		l.write(client, "still here")
		l.expect(server, "still here")

		l.clientPort.SetCable(false)
		start := time.Now()
		require.ErrorIs(l, readError(server), syscall.ECONNRESET)
		require.Less(l, time.Since(start), 4*time.Minute)
	})
}

func TestConnectionsAreLimited(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{MaxFlows: 1})
		client, server := l.connect()
		listener, err := l.server.Listen("tcp", ":7")
		require.NoError(l, err)
		_, err = l.client.Dial("tcp", l.target())
		require.ErrorIs(l, err, syscall.ECONNREFUSED)
		require.NoError(l, listener.Close())

		require.NoError(l, client.Close())
		require.NoError(l, server.Close())
		time.Sleep(time.Second)
		l.connect()
	})
}

func TestStoppingResetsBothSides(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{})
		client, server := l.connect()
		synctest.Wait()
		l.stop()
		require.ErrorIs(l, readError(client), syscall.ECONNRESET)
		require.ErrorIs(l, readError(server), syscall.ECONNRESET)
	})
}

func TestRunEndsWithTheHost(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		r, err := New(l.proxy, Config{})
		require.NoError(l, err)
		time.AfterFunc(time.Second, func() { l.proxy.Close() })
		require.ErrorIs(l, r.Run(l.Context()), net.ErrClosed)
	})
}

func TestAClientVanishesAfterTheServersFIN(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{})
		client, server := l.connect()
		require.NoError(l, server.CloseWrite())
		require.ErrorIs(l, readError(client), io.EOF)
		time.Sleep(time.Second)
		l.clientPort.SetCable(false)
		require.ErrorIs(l, readError(server), syscall.ECONNRESET)
	})
}

func TestADialWhoseResultCannotPassOnAReset(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		near, far := net.Pipe()
		l.relay(Config{Dial: func(context.Context, string, string) (net.Conn, error) { return near, nil }})
		_, err := l.client.Dial("tcp", l.target())
		require.ErrorIs(l, err, syscall.ECONNREFUSED)
		require.ErrorIs(l, readError(far), io.EOF)
	})
}
