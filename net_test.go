package sixstack_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func TestDialTakesTheStringsOfPackageNet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1})
		time.Sleep(time.Second)
		require.NoError(t, p.B.Interface("b").AddAddress(netip.MustParsePrefix("fe80::b/64")))
		for _, h := range []*sixstack.Host{p.A, p.B} {
			_, err := h.Listen("tcp6", ":http")
			require.NoError(t, err)
		}
		for address, want := range map[string]string{
			"[2001:db8::b]:80": "[2001:db8::b]:80", "[2001:DB8:0::B]:080": "[2001:db8::b]:80",
			"[fe80::b%a]:80": "[fe80::b%a]:80", "[fe80::b%1]:80": "[fe80::b%a]:80", "[fe80::b]:80": "[fe80::b%a]:80",
			"[2001:db8::a]:80": "[2001:db8::a]:80", ":80": "[::1]:80", "[::]:80": "[::1]:80", "localhost:80": "[::1]:80",
		} {
			for _, network := range []string{"tcp", "tcp6", "udp", "udp6"} {
				c, err := p.A.Dial(network, address)
				require.NoError(t, err, address)
				assert.Equal(t, want, c.RemoteAddr().String())
				assert.Equal(t, network[:3], c.RemoteAddr().Network())
			}
		}
	})
}

func TestErrorsAreThoseOfPackageNet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1})
		dial := func(network, address string) error {
			c, err := p.A.Dial(network, address)
			assert.Nil(t, c)
			return err
		}
		listen := func(address string) error { _, err := p.A.Listen("tcp", address); return err }
		listenPacket := func(address string) error { _, err := p.A.ListenPacket("udp", address); return err }
		require.NoError(t, errors.Join(listen(""), listen("[2001:db8::a]:80"), listen("[::1]:80"), listenPacket(":80")))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, late := p.A.DialContext(ctx, "tcp", "[2001:db8::d]:80")

		for i, c := range []struct{ got, want error }{
			{late, context.DeadlineExceeded},
			{dial("tcp", "[2001:db8::b]:80"), syscall.ECONNREFUSED},
			{dial("tcp", "[2001:db8::c]:80"), syscall.EHOSTUNREACH},
			{dial("tcp", "[2001:db8:1::1]:80"), syscall.ENETUNREACH},
			{dial("tcp", "[ff02::1]:80"), syscall.ENETUNREACH},
			{dial("tcp", "[fe80::1%eth9]:80"), syscall.ENODEV},
			{dial("tcp", "192.0.2.1:80"), syscall.EAFNOSUPPORT},
			{dial("udp", "[::ffff:192.0.2.1]:80"), syscall.EAFNOSUPPORT},
			{dial("tcp4", "localhost:80"), syscall.EAFNOSUPPORT},
			{dial("unix", "x"), net.UnknownNetworkError("unix")},
			{listen("192.0.2.1:81"), syscall.EAFNOSUPPORT},
			{listen("0.0.0.0:80"), syscall.EADDRINUSE},
			{listen(":80"), syscall.EADDRINUSE},
			{listen("[2001:db8::b]:81"), syscall.EADDRNOTAVAIL},
			{listenPacket("[2001:db8::a]:80"), syscall.EADDRINUSE},
		} {
			assert.ErrorIs(t, c.got, c.want, i)
			assert.IsType(t, &net.OpError{}, c.got, i)
		}
		assert.True(t, late.(net.Error).Timeout()) //nolint:errorlint // As programs test it.
		assert.ErrorContains(t, dial("tcp", "192.0.2.1:80"), "speaks only IPv6")
		assert.ErrorContains(t, dial("tcp", "2001:db8::b"), "too many colons")
		assert.ErrorContains(t, dial("tcp", "[2001:db8::b]:70000"), "invalid port")

		require.NoError(t, p.A.Close())
		assert.ErrorIs(t, dial("tcp", "[2001:db8::b]:80"), net.ErrClosed)
		assert.ErrorIs(t, listen(":90"), net.ErrClosed)
	})
}

func TestHTTPOnABadLink(t *testing.T) {
	for proto, http2 := range map[string]bool{"HTTP/1.1": false, "HTTP/2.0": true} {
		synctest.Test(t, func(t *testing.T) {
			p := pair.New(t, sixstack.Config{Seed: 1})
			p.PortA.Impair(vswitch.Impairment{Loss: 0.03, Duplicate: 0.02, Delay: 30 * time.Millisecond, Jitter: 5 * time.Millisecond})
			l, err := p.B.Listen("tcp", ":443")
			require.NoError(t, err)
			server := &httptest.Server{Listener: l, EnableHTTP2: http2, Config: &http.Server{
				Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					body, _ := io.ReadAll(r.Body)
					fmt.Fprintf(w, "%s %s", r.Proto, body)
				}),
			}}
			server.StartTLS()
			defer server.Close()
			client := server.Client()
			transport := client.Transport.(*http.Transport)
			transport.DialContext, transport.TLSClientConfig.ServerName = p.A.DialContext, "example.com"

			text := strings.Repeat("six", 100_000)
			for range 3 {
				response, err := client.Post("https://[2001:db8::b]/", "text/plain", strings.NewReader(text))
				require.NoError(t, err)
				body, err := io.ReadAll(response.Body)
				require.NoError(t, errors.Join(err, response.Body.Close()))
				require.True(t, string(body) == proto+" "+text)
			}
		})
	}
}

// oneLease gives a single configuration, and never renews it.
type oneLease struct {
	common.ConfigRequester
	config common.Config
}

func (o oneLease) Stop(context.Context) error { return nil }
func (o oneLease) LinkChanged(string, bool)   {}

func (o oneLease) RequestConfig(link common.Link, _ common.Mode, l common.ConfigListener) {
	l.Configured(link.Name(), o.config)
}

func TestConnectionLastsAsLongAsItsAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, start := pair.New(t, sixstack.Config{Seed: 1}), time.Now()
		s := stack.New(stack.Config{Requester: oneLease{config: common.Config{Addresses: []common.Address{{
			Addr: netip.MustParseAddr("2001:db8::c"), OnLinkBits: 64,
			Lifetimes: common.Lifetimes{PreferredUntil: start.Add(time.Hour), ValidUntil: start.Add(2 * time.Hour)},
		}}}}})
		defer s.Close()
		_, err := s.AddInterface(p.Switch.Port("c"), stack.InterfaceConfig{DHCP: stack.DHCPStateful})
		require.NoError(t, err)
		require.NoError(t, s.WaitReady(t.Context()))
		l, err := p.B.Listen("tcp", ":80")
		require.NoError(t, err)
		c, err := s.TCP().Dial(t.Context(), netip.AddrPort{}, netip.MustParseAddrPort("[2001:db8::b]:80"))
		require.NoError(t, err)
		peer, err := l.Accept()
		require.NoError(t, err)

		time.Sleep(90 * time.Minute)
		require.Equal(t, nd.Deprecated, s.Snapshot()[0].Addresses[1].State)
		_, err = peer.Write([]byte("x"))
		require.NoError(t, err)
		got, err := io.ReadAll(c)
		require.Equal(t, "x", string(got))
		require.ErrorContains(t, err, "valid lifetime ended")
		require.Equal(t, 2*time.Hour, time.Since(start))
	})
}
