//go:build linux

package wireguard_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/tunnel"
)

func TestTunnelToOurselves(t *testing.T) { testTunnelTo(t, tunnel.Sixstack) }

// inNamespace reports whether this process has a network of its own. If not, it runs the
// test again in one that has, since wireguard-go opens its sockets on any thread.
func inNamespace(t *testing.T) bool {
	const marker = "SIXSTACK_IN_NAMESPACE"
	if os.Getenv(marker) != "" {
		return true
	}
	ns := netlab.New(t)
	self, err := os.Executable()
	require.NoError(t, err)
	require.Contains(t, ns.Run("env", marker+"=1", self, "-test.v", "-test.run", "^"+t.Name()+"$"), "--- PASS")
	return false
}

func testTunnelTo(t *testing.T, peer tunnel.Create) {
	if !inNamespace(t) {
		return
	}
	ends, err := tunnel.Join(tunnel.Sixstack, peer)
	require.NoError(t, err)
	host := ends[0].Stack.(*sixstack.Host)

	// Any packet would make a handshake. A host that is not static has solicited by now.
	time.Sleep(2500 * time.Millisecond)
	require.Zero(t, host.Counters().FramesOut)
	status, err := ends[0].Device.IpcGet()
	require.NoError(t, err)
	require.Regexp(t, `(?m)^tx_bytes=0$`, status)

	body := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body)
	for _, end := range ends {
		serveEcho(t, end)
	}
	for n, from := range ends {
		to := ends[1-n]
		for own, far := range map[netip.Addr]netip.Addr{from.IPv4: to.IPv4, from.IPv6: to.IPv6} {
			client := http.Client{Transport: &http.Transport{DialContext: from.DialContext}, Timeout: netlab.Patience}
			response, err := client.Post(fmt.Sprintf("http://%v/", netip.AddrPortFrom(far, 80)), "", bytes.NewReader(body))
			require.NoError(t, err)
			got, err := io.ReadAll(response.Body)
			require.NoError(t, err)
			require.NoError(t, response.Body.Close())
			require.True(t, bytes.Equal(body, got), "from %v to %v", own, far)
			require.Equal(t, own.String(), response.Header.Get("Client"))
		}
	}
	for _, far := range []netip.Addr{ends[1].IPv4, ends[1].IPv6} {
		_, err := host.Ping(t.Context(), far, body[:1000])
		require.NoError(t, err)
	}
	require.NoError(t, host.Close())
	<-ends[0].Device.Wait()
}

func serveEcho(t *testing.T, end tunnel.End) {
	listener, err := end.Listen("tcp", ":80")
	require.NoError(t, err)
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			client, _, _ := net.SplitHostPort(r.RemoteAddr)
			w.Header().Set("Client", client)
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		}))
	}()
}
