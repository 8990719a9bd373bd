package tcp_test

import (
	"context"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// proxy runs body with B intercepting what A sends to 2001:db8:f::/48.
func proxy(t *testing.T, body func(t *testing.T, p *pair.Pair, i *tcp.Interceptor)) {
	viaB := []ipv6.Route{{Prefix: netip.MustParsePrefix("2001:db8:f::/48"), Router: netip.MustParseAddr("2001:db8::b")}}
	virtual(t, sixstack.Config{Routes: viaB}, func(t *testing.T, p *pair.Pair) {
		i, err := p.B.TCP().Intercept()
		require.NoError(t, err)
		body(t, p, i)
	})
}

// request has A dial, and returns B's request and a function for A's result.
func request(ctx context.Context, t *testing.T, p *pair.Pair, i *tcp.Interceptor) (*tcp.Request, func() error) {
	dialed := blocked(t, func() error { _, err := p.A.DialContext(ctx, "tcp", "[2001:db8:f::1]:443"); return err })
	r, err := i.Next()
	require.NoError(t, err)
	return r, dialed
}

func TestARequestIsRefusedByICMP(t *testing.T) {
	proxy(t, func(t *testing.T, p *pair.Pair, i *tcp.Interceptor) {
		for code, want := range map[uint8]error{
			icmpv6.CodeNoRoute: syscall.ENETUNREACH, icmpv6.CodeProhibited: syscall.EACCES, icmpv6.CodeAddressUnreachable: syscall.EHOSTUNREACH,
		} {
			r, dialed := request(t.Context(), t, p, i)
			require.ErrorIs(t, r.RefuseWith(7), syscall.EINVAL)
			require.NoError(t, r.Context().Err())
			require.NoError(t, r.RefuseWith(code))
			require.ErrorIs(t, dialed(), want)
			require.ErrorIs(t, context.Cause(r.Context()), syscall.ECONNREFUSED)
			require.Empty(t, p.B.TCP().Connections())
		}
	})
}

func TestARequestTellsWhenItsClientGaveUp(t *testing.T) {
	proxy(t, func(t *testing.T, p *pair.Pair, i *tcp.Interceptor) {
		for patience, noticedAfter := range map[time.Duration]time.Duration{
			time.Second / 2: 4 * time.Second, 5 * time.Second: 16 * time.Second, time.Hour: 3 * time.Minute,
		} {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			start := time.Now()
			r, dialed := request(ctx, t, p, i)
			<-r.Context().Done()
			require.Equal(t, noticedAfter, time.Since(start))
			require.ErrorIs(t, context.Cause(r.Context()), syscall.ETIMEDOUT)
			require.Error(t, dialed())
			cancel()
		}
		r, dialed := request(t.Context(), t, p, i)
		require.NoError(t, p.B.Close())
		require.ErrorIs(t, context.Cause(r.Context()), net.ErrClosed)
		require.ErrorIs(t, dialed(), syscall.ECONNREFUSED)
	})
}

func TestAnInterceptedConnectionKeepsAlive(t *testing.T) {
	proxy(t, func(t *testing.T, p *pair.Pair, i *tcp.Interceptor) {
		i.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true})
		r, dialed := request(t.Context(), t, p, i)
		c, err := r.Accept(r.Context())
		require.NoError(t, err)
		require.NoError(t, dialed())
		require.NoError(t, p.PortA.Close())
		require.NoError(t, c.SetDeadline(time.Now().Add(time.Hour)))
		require.ErrorIs(t, reading(c)(), syscall.ETIMEDOUT)
		require.NoError(t, r.Context().Err())
	})
}

func TestDialingFromAForeignAddress(t *testing.T) {
	proxy(t, func(t *testing.T, p *pair.Pair, i *tcp.Interceptor) {
		l, err := p.A.Listen("tcp", ":80")
		require.NoError(t, err)
		client, server := netip.MustParseAddrPort("[2001:db8:f::7]:4000"), netip.MustParseAddrPort("[2001:db8::a]:80")
		b, err := p.B.TCP().Dial(t.Context(), client, server)
		require.NoError(t, err)
		a, err := l.Accept()
		require.NoError(t, err)
		require.Equal(t, client.String(), a.RemoteAddr().String())

		require.NoError(t, i.Close())
		_, err = p.B.TCP().Dial(t.Context(), netip.AddrPortFrom(client.Addr(), 0), server)
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL)
		_, err = a.Write([]byte("x"))
		require.NoError(t, err)
		require.NoError(t, reading(b)(), "it outlives the interceptor")
	})
}

func TestAnIPv4RequestIsRefusedByICMP(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tunnel, cfg := vswitch.New(1, vswitch.Bare()), sixstack.Config{Static: true}
		client, server := pair.Host(t, tunnel.Port("a"), "192.0.2.1/24", cfg), pair.Host(t, tunnel.Port("b"), "192.0.2.2/24", cfg)
		i, err := server.TCP().Intercept()
		require.NoError(t, err)
		for code, want := range map[uint8]error{
			icmpv6.CodeNoRoute: syscall.ENETUNREACH, icmpv6.CodeProhibited: syscall.EACCES, icmpv6.CodePortUnreachable: syscall.ECONNREFUSED,
		} {
			dialed := blocked(t, func() error { _, err := client.Dial("tcp", "192.0.2.99:443"); return err })
			r, err := i.Next()
			require.NoError(t, err)
			require.Equal(t, "192.0.2.99:443", r.Destination().String())
			require.NoError(t, r.RefuseWith(code))
			err = dialed()
			require.ErrorIs(t, err, want)
			require.ErrorContains(t, err, "ICMP from 192.0.2.99")
		}
	})
}
