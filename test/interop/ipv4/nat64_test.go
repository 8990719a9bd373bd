//go:build linux

package ipv4

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	xipv6 "golang.org/x/net/ipv6"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// translator is a NAT64 prefix, with what tells a host of it.
type translator struct {
	prefix string
	// wellKnown is 192.0.0.170 behind the prefix, as a DNS64 would answer (RFC 7050 §3).
	wellKnown string
	// lengthCode stands for the prefix's length in PREF64 (RFC 8781 §4).
	lengthCode byte
}

var translators = []translator{
	{"2001:db8:64::/96", "2001:db8:64::c000:aa", 0},
	{"2001:db8:64:1::/64", "2001:db8:64:1:c0:0:aa00:0", 1},
	{"2001:db8:64:100::/56", "2001:db8:64:1c0:0:aa::", 2},
	{"2001:db8:64::/48", "2001:db8:64:c000:0:aa00::", 3},
	{"2001:db8:6400::/40", "2001:db8:64c0:0:aa::", 4},
	{"3fff:64::/32", "3fff:64:c000:aa::", 5},
}

var page = strings.Repeat("from IPv4\n", 20_000)

// newNAT64 returns a router with tayga, and behind it a server that has only IPv4.
func newNAT64(t *testing.T, prefix string) *netlab.Namespace {
	netlab.Require(t, "tayga")
	router, server := newRouterAndServer(t)
	server.Sysctl("net/ipv6/conf/all/disable_ipv6", "1")
	listener := server.Listen("tcp4", serverAddr+":80")
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, page) }))
	}()
	go echoDatagrams(server.ListenPacket("udp4", serverAddr+":7"))

	router.AddTAP("tap0")
	router.AddBridge("br0", "tap0")
	router.AddAddress("br0", "2001:db8::1/64")
	router.Sysctl("net/ipv6/conf/all/forwarding", "1")
	router.WriteFile("/etc/tayga.conf", "tun-device nat64\nipv4-addr 192.0.2.1\ndynamic-pool 192.0.2.0/24\nprefix "+prefix+"\n")
	router.Run("tayga", "--mktun")
	router.IP("link set dev nat64 up")
	router.IP("route add 192.0.2.0/24 dev nat64")
	router.IP("route add %s dev nat64", prefix)
	router.Start("tayga", "--nodetach")
	netlab.Eventually(t, "tayga", func() bool { return strings.Contains(router.IP("link show dev nat64"), "LOWER_UP") })
	return router
}

// advertise sends a Router Advertisement with PREF64, which radvd 2.19 cannot.
func (tr translator) advertise(t *testing.T, router *netlab.Namespace) {
	const routerAdvertisement, pref64, lifetime = 134, 38, 600
	header := [16]byte{0: routerAdvertisement}
	option := []byte{pref64, 2, lifetime >> 8, lifetime&0xff | tr.lengthCode}
	message := slices.Concat(header[:], option, netip.MustParsePrefix(tr.prefix).Addr().AsSlice()[:12])
	conn := xipv6.NewPacketConn(router.ListenPacket("ip6:58", "::"))
	_, err := conn.WriteTo(message, &xipv6.ControlMessage{HopLimit: 255, IfIndex: router.Interface("br0").Index}, &net.IPAddr{IP: net.IPv6linklocalallnodes})
	require.NoError(t, err)
}

func TestThroughTayga(t *testing.T) {
	t.Parallel()
	for _, tr := range translators {
		prefix := netip.MustParsePrefix(tr.prefix)
		t.Run(fmt.Sprint(prefix.Bits(), " bits"), func(t *testing.T) {
			t.Parallel()
			router := newNAT64(t, tr.prefix)
			const names = "interface=br0\nlocal=/example/arpa/\nhost-record=old.example," + serverAddr
			dns := router.StartDnsmasq(names)

			t.Run("configured", func(t *testing.T) { reachServer(t, joinNAT64(t, router, prefix)) })
			t.Run("PREF64", func(t *testing.T) {
				host := joinNAT64(t, router, netip.Prefix{})
				require.Empty(t, host.NAT64(t.Context()))
				netlab.Eventually(t, "the prefix", func() bool {
					tr.advertise(t, router)
					return slices.Contains(host.NAT64(t.Context()), prefix)
				})
				reachServer(t, host)
			})
			dns.Kill()
			router.StartDnsmasq(names + "\nhost-record=ipv4only.arpa," + tr.wellKnown)
			t.Run("discovered", func(t *testing.T) { reachServer(t, joinNAT64(t, router, netip.Prefix{})) })
		})
	}
}

func joinNAT64(t *testing.T, router *netlab.Namespace, prefix netip.Prefix) *sixstack.Host {
	return open(t, router.OpenTAP("tap0", tun.Options{}), sixstack.Config{
		MAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}, DADProbes: -1, NAT64: prefix,
		Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8::2/64")},
		Routes:    []ipv6.Route{{Prefix: netip.MustParsePrefix("::/0"), Router: netip.MustParseAddr("2001:db8::1")}},
		DNS:       []netip.Addr{netip.MustParseAddr("2001:db8::1")},
	})
}

func reachServer(t *testing.T, host *sixstack.Host) {
	client := &http.Client{Transport: &http.Transport{DialContext: host.DialContext, DisableKeepAlives: true}, Timeout: netlab.Patience}
	for _, server := range []string{serverAddr, "old.example"} {
		response, err := client.Get("http://" + server + "/")
		require.NoError(t, err)
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		require.True(t, string(body) == page, "the page changed on its way")
	}
	exchangeDatagram(t, dial(t, host, "udp"), 1000)
	_, err := host.Ping(patient(t), netip.MustParseAddr(serverAddr), []byte("ping"))
	require.NoError(t, err)
}
