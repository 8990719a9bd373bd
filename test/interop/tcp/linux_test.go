//go:build linux

package tcp

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	sixtcp "github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun"
)

// lab is Linux at 2001:db8::1 and a host at 2001:db8::2, on a TAP.
func lab(t *testing.T, noOffload bool, wrap func(tun.Device) tun.Device) (*netlab.Namespace, *sixstack.Host) {
	ns := netlab.New(t)
	device := ns.OpenTAP("t0", tun.Options{NoOffload: noOffload})
	ns.AddAddress("t0", "2001:db8::1/64")
	if wrap != nil {
		device = wrap(device)
	}
	host, err := sixstack.Open(device, sixstack.Config{Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8::2/64")}, DADProbes: -1})
	require.NoError(t, err)
	t.Cleanup(func() { host.Close() })
	waitReady(t, host)
	return ns, host
}

func waitReady(t *testing.T, host *sixstack.Host) {
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	defer cancel()
	require.NoError(t, host.WaitReady(ctx))
}

func withAndWithoutOffloads(t *testing.T, test func(t *testing.T, noOffload bool)) {
	t.Parallel()
	for name, noOffload := range map[string]bool{"offloads": false, "no offloads": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, noOffload)
		})
	}
}

func TestGigabyteEachWay(t *testing.T) {
	withAndWithoutOffloads(t, func(t *testing.T, noOffload bool) {
		ns, host := lab(t, noOffload, nil)
		l, err := host.Listen("tcp", ":5000")
		require.NoError(t, err)
		theirs := ns.Dial("tcp", "[2001:db8::2]:5000")
		ours := accept(t, l)
		size := int64(1 << 30)
		if testing.Short() {
			size = 64 << 20
		}
		transfer(t, theirs, ours, size)
		transfer(t, ours, theirs, size)

		counters := host.Counters()
		require.Zero(t, counters.Drops["tcp.checksum"])
		require.Equal(t, noOffload, counters.BytesOut/counters.FramesOut <= 1514, "whole segments go out only with offloads")
		require.Equal(t, noOffload, counters.BytesIn/counters.FramesIn <= 1514, "and come in")
	})
}

// lossy loses 2% of frames each way.
type lossy struct {
	tun.Device
	mu   sync.Mutex
	rand *rand.Rand
	lost atomic.Int64
}

func (l *lossy) lose() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.rand.IntN(50) != 0 {
		return false
	}
	l.lost.Add(1)
	return true
}

func (l *lossy) Read() (*tun.Frame, error) {
	for {
		f, err := l.Device.Read()
		if err != nil || !l.lose() {
			return f, err
		}
		f.Release()
	}
}

func (l *lossy) Write(f *tun.Frame) error {
	if l.lose() {
		return nil
	}
	return l.Device.Write(f)
}

func TestTransferWithLinuxUnderLoss(t *testing.T) {
	for name, sack := range map[string]string{"SACK": "1", "NewReno": "0"} {
		t.Run(name, func(t *testing.T) {
			withAndWithoutOffloads(t, func(t *testing.T, noOffload bool) {
				link := &lossy{rand: rand.New(rand.NewPCG(1, 2))}
				ns, host := lab(t, noOffload, func(d tun.Device) tun.Device { link.Device = d; return link })
				ns.Sysctl("net/ipv4/tcp_sack", sack)
				l := ns.Listen("tcp", "[2001:db8::1]:5000")
				ours, err := host.Dial("tcp", "[2001:db8::1]:5000")
				require.NoError(t, err)
				theirs := accept(t, l)
				size := map[string]int64{"SACK": 16 << 20, "NewReno": 4 << 20}[name]
				transfer(t, ours, theirs, size)
				transfer(t, theirs, ours, size)

				info := ours.(*sixtcp.Conn).Info()
				require.Equal(t, sack == "1", info.SACK)
				require.True(t, info.ECN && info.Timestamps)
				require.NotZero(t, link.lost.Load())
			})
		})
	}
}

// The host learns its address, its name server and its search list from dnsmasq.
func TestFetchOverTLSByName(t *testing.T) {
	withAndWithoutOffloads(t, func(t *testing.T, noOffload bool) {
		ns := netlab.New(t)
		ns.AddTAP("t0")
		ns.AddBridge("br0", "t0")
		ns.AddAddress("br0", "2001:db8::1/64")
		many := ""
		for i := range 100 { // too many for one datagram
			many += fmt.Sprintf("host-record=many.example.com,2001:db8:1::%x\n", i+1)
		}
		ns.StartDnsmasq(many + `interface=br0
			enable-ra
			dhcp-range=2001:db8::,ra-stateless
			dhcp-option=option6:dns-server,[2001:db8::1]
			dhcp-option=option6:domain-search,example.com
			local=/example.com/
			host-record=web.example.com,2001:db8::1
			cname=www.example.com,web.example.com`)
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, r.Proto, " for ", r.TLS.ServerName)
		}))
		server.Listener.Close()
		server.Listener, server.EnableHTTP2 = ns.Listen("tcp", "[2001:db8::1]:443"), true
		server.StartTLS()
		defer server.Close()

		host, err := sixstack.Open(ns.OpenTAP("t0", tun.Options{NoOffload: noOffload}), sixstack.Config{})
		require.NoError(t, err)
		defer host.Close()
		waitReady(t, host)
		roots := server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
		client := &http.Client{Timeout: netlab.Patience, Transport: &http.Transport{
			DialContext: host.DialContext, TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true,
		}}
		response, err := client.Get("https://www.example.com/")
		require.NoError(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		require.Equal(t, "HTTP/2.0 for www.example.com", string(body))

		canonical, err := host.Resolver().LookupCNAME(t.Context(), "www")
		require.NoError(t, err)
		require.Equal(t, "web.example.com.", canonical)
		names, err := host.Resolver().LookupNames(t.Context(), netip.MustParseAddr("2001:db8::1"))
		require.NoError(t, err)
		require.Equal(t, []string{"web.example.com."}, names)
		addrs, err := host.Resolver().LookupAddrs(t.Context(), "many")
		require.NoError(t, err)
		require.Len(t, addrs, 100)
	})
}
