//go:build linux

package tcp

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestMain(m *testing.M) { programs.Main(m) }

func serveGreeting(ns *netlab.Namespace, address string) {
	l := ns.Listen("tcp", address)
	go func() {
		_ = http.Serve(l, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "hello, ", r.Host) }))
	}()
}

func TestHTTPExamples(t *testing.T) {
	t.Parallel()
	ns := netlab.New(t)
	ns.AddTAP("t0")
	ns.AddTAP("t1")
	ns.AddBridge("br0", "t0", "t1")
	ns.AddAddress("br0", "2001:db8::1/64")
	ns.StartDnsmasq("interface=br0\nenable-ra\ndhcp-range=2001:db8::,ra-only\nhost-record=web.example,2001:db8::1")
	serveGreeting(ns, "[2001:db8::1]:80")

	server := ns.Start(programs.Example(t, "http-server"), "t0")
	require.Equal(t, "hello, web.example", ns.Run(programs.Example(t, "fetch"), "t1", "http://web.example/"))
	url := server.WaitFor(`serving (\S+)`, netlab.Patience)[1]
	require.Contains(t, ns.Run("curl", "-fsSg", "--noproxy", "*", url), "Hello from userspace, [2001:db8::")
	require.NoError(t, server.Stop())
}

func TestProxyExample(t *testing.T) {
	t.Parallel()
	ns := netlab.New(t)
	serveGreeting(ns, "127.0.0.1:8080")
	upstream := ns.ListenPacket("udp", "127.0.0.1:5353")
	proxy := ns.Start(programs.Example(t, "proxy"), "tun0", "127.0.0.1")
	proxy.WaitFor("intercepting", netlab.Patience)
	ns.AddAddress("tun0", "2001:db8:f::1/48")

	require.Equal(t, "hello, [2001:db8:f::99]:8080", ns.Run("curl", "-fsSg", "--noproxy", "*", "http://[2001:db8:f::99]:8080/"))
	proxy.WaitFor(`tcp from .* to \[2001:db8:f::99\]:8080`, netlab.Patience)
	_, err := ns.Try("curl", "-fsSg", "--noproxy", "*", "http://[2001:db8:f::99]:8081/")
	require.ErrorContains(t, err, "exit status 7") // could not connect

	client, b := ns.Dial("udp", "[2001:db8:f::53]:5353"), make([]byte, 100)
	require.NoError(t, client.SetDeadline(time.Now().Add(netlab.Patience)))
	require.NoError(t, upstream.SetDeadline(time.Now().Add(netlab.Patience)))
	_, err = client.Write([]byte("ping"))
	require.NoError(t, err)
	n, from, err := upstream.ReadFrom(b)
	require.NoError(t, err)
	_, err = upstream.WriteTo(b[:n], from)
	require.NoError(t, err)
	n, err = client.Read(b)
	require.NoError(t, err)
	require.Equal(t, "ping", string(b[:n]))
}
