package tcp_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func TestConn(t *testing.T) {
	for name, options := range map[string][]vswitch.Option{"wire": nil, "offloads": {vswitch.Offloads()}} {
		t.Run(name, func(t *testing.T) {
			p := pair.New(t, sixstack.Config{Seed: 1}, options...)
			nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
				a, b := p.Connect(t)
				return a, b, func() { a.Close(); b.Close() }, nil
			})
		})
	}
	t.Run("loopback", func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1})
		p.A = p.B
		nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
			a, b := p.Connect(t)
			return a, b, func() { a.Close(); b.Close() }, nil
		})
	})
}

func virtual(t *testing.T, cfg sixstack.Config, body func(t *testing.T, p *pair.Pair)) {
	cfg.Seed = 1
	synctest.Test(t, func(t *testing.T) { body(t, pair.New(t, cfg)) })
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(b)
	return b
}

// blocked starts a call that must block, and returns a function for its result.
func blocked(t *testing.T, call func() error) func() error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	synctest.Wait()
	require.Empty(t, done)
	return func() error { return <-done }
}

func reading(c net.Conn) func() error {
	return func() error { _, err := c.Read(make([]byte, 1)); return err }
}

func flooding(c net.Conn) func() error {
	return func() error { _, err := c.Write(make([]byte, 4<<20)); return err }
}

// The bubble fails the test if a goroutine stays, or a timer keeps it alive.
func TestCloseWakesEveryCall(t *testing.T) {
	for name, end := range map[string]func(*pair.Pair) error{
		"host":   func(p *pair.Pair) error { return p.A.Close() },
		"device": func(p *pair.Pair) error { return p.PortA.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
				a, _ := p.Connect(t)
				l, err := p.A.Listen("tcp", ":80")
				require.NoError(t, err)
				calls := []func() error{
					blocked(t, reading(a)), blocked(t, flooding(a)), blocked(t, flooding(a)),
					blocked(t, func() error { _, err := l.Accept(); return err }),
					blocked(t, func() error { _, err := p.A.Dial("tcp", "[2001:db8::c]:80"); return err }),
				}
				start := time.Now()
				require.NoError(t, end(p))
				for i, result := range calls {
					assert.ErrorIs(t, result(), net.ErrClosed, i)
				}
				require.LessOrEqual(t, time.Since(start), 3*time.Second)
				synctest.Wait()
				require.Empty(t, p.A.TCP().Connections())
			})
		})
	}
}

func TestDeadlineMovesWhileBlocked(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		a, _ := p.Connect(t)
		start := time.Now()
		require.NoError(t, a.SetDeadline(start.Add(time.Second)))
		read, write := blocked(t, reading(a)), blocked(t, flooding(a))
		require.NoError(t, a.SetDeadline(start.Add(time.Hour)))
		time.Sleep(time.Minute)
		require.NoError(t, a.SetDeadline(start.Add(2*time.Minute)))
		require.ErrorIs(t, read(), os.ErrDeadlineExceeded)
		require.ErrorIs(t, write(), os.ErrDeadlineExceeded)
		require.Equal(t, 2*time.Minute, time.Since(start))
	})
}

func TestClosingHostDeliversWhatWasWritten(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		p.PortA.Impair(vswitch.Impairment{Delay: 20 * time.Millisecond})
		a, b := p.Connect(t)
		want := randomBytes(100_000)
		_, err := a.Write(want)
		require.NoError(t, err)
		require.NoError(t, p.A.Close())
		got, err := io.ReadAll(b)
		require.NoError(t, err)
		require.True(t, bytes.Equal(want, got))
	})
}

func TestRemovedAddressFailsItsConnections(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		a, _ := p.Connect(t)
		read := blocked(t, reading(a))
		require.NoError(t, p.A.Interface("a").RemoveAddress(netip.MustParseAddr("2001:db8::a")))
		err := read()
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL)
		require.ErrorContains(t, err, "the program removed it")
	})
}

func TestConnectionOutlivesACutCable(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		a, b := p.Connect(t)
		p.PortA.SetCable(false)
		_, err := a.Write([]byte("x"))
		require.NoError(t, err)
		time.Sleep(time.Minute)
		p.PortA.SetCable(true)
		require.NoError(t, reading(b)())
	})
}

func TestConcurrentWritesDoNotMix(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		const size = 500_000
		a, b := p.Connect(t)
		for letter := range byte(4) {
			go func() { _, _ = a.Write(bytes.Repeat([]byte{letter}, size)) }()
		}
		got := make([]byte, size)
		for range 4 {
			_, err := io.ReadFull(b, got)
			require.NoError(t, err)
			require.Equal(t, size, bytes.Count(got, got[:1]))
		}
	})
}

func TestPortsAreUnpredictable(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		steps, last := make(map[uint16]bool), uint16(0)
		for range 50 {
			a, _ := p.Connect(t)
			port := a.Info().Local.Port()
			steps[port-last], last = true, port
		}
		require.Greater(t, len(steps), 45)
	})
}

func TestIntercept(t *testing.T) {
	viaB := []ipv6.Route{{Prefix: netip.MustParsePrefix("2001:db8:f::/48"), Router: netip.MustParseAddr("2001:db8::b")}}
	virtual(t, sixstack.Config{Routes: viaB}, func(t *testing.T, p *pair.Pair) {
		interceptor, err := p.B.TCP().Intercept()
		require.NoError(t, err)
		var a net.Conn
		dial := func() (err error) { a, err = p.A.Dial("tcp", "[2001:db8:f::1]:443"); return err }

		dialed := blocked(t, dial)
		request, err := interceptor.Next()
		require.NoError(t, err)
		require.Equal(t, "[2001:db8:f::1]:443", request.Destination().String())
		request.Refuse()
		require.ErrorIs(t, dialed(), syscall.ECONNREFUSED)

		dialed = blocked(t, dial)
		request, err = interceptor.Next()
		require.NoError(t, err)
		time.Sleep(5 * time.Second) // the SYN comes again, and makes no second request
		require.Equal(t, tcp.Listen, p.B.TCP().Connections()[0].State)
		b, err := request.Accept(t.Context())
		require.NoError(t, err)
		require.NoError(t, dialed())
		require.Equal(t, a.RemoteAddr(), b.LocalAddr())

		next := blocked(t, func() error { _, err := interceptor.Next(); return err })
		require.NoError(t, interceptor.Close())
		require.ErrorIs(t, next(), net.ErrClosed)
		_, err = b.Write([]byte("x"))
		require.NoError(t, err)
		require.NoError(t, reading(a)())
		require.ErrorIs(t, dial(), syscall.ECONNREFUSED)
	})
}
