package router

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

// linuxLab is a provider made of radvd, Kea and dnsmasq, and a Linux host at home.
type linuxLab struct {
	isp, home *netlab.Namespace
	file      []byte
}

// newLinuxLab adds poolKeys to Kea's pool of prefixes.
func newLinuxLab(t *testing.T, upstreamMTU int, poolKeys ...string) linuxLab {
	l := linuxLab{netlab.New(t), netlab.New(t), make([]byte, 8<<20)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(l.file)
	l.isp.AddTAP("wan")
	l.isp.IP("link set wan mtu %d", upstreamMTU)
	l.isp.AddBridge("br0", "wan")
	l.isp.AddAddress("br0", "2001:db8:1::1/64")
	l.isp.StartRadvd(`interface br0 { AdvSendAdvert on; AdvManagedFlag on; MinRtrAdvInterval 3; MaxRtrAdvInterval 4; prefix 2001:db8:1::/64 {}; };`)
	l.isp.StartDnsmasq("interface=br0\nhost-record=www.example.net,2001:db8:2::80\n")
	l.isp.StartKea(`{"Dhcp6": {
		"interfaces-config": {"interfaces": ["br0"]}, "preferred-lifetime": 300, "valid-lifetime": 600,
		"option-data": [{"name": "dns-servers", "data": "2001:db8:1::1"}],
		"subnet6": [{"id": 1, "subnet": "2001:db8:1::/64", "interface": "br0",
			"pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 56, "delegated-len": 56` + strings.Join(poolKeys, "") + `}]}]}}`)
	www := netlab.New(t) // on a link of 1,500 bytes, so its MSS gives nothing away
	www.AddVeth("eth0", l.isp, "eth1")
	www.AddAddress("eth0", "2001:db8:2::80/64")
	l.isp.AddAddress("eth1", "2001:db8:2::1/64")
	www.IP("-6 route add default via 2001:db8:2::1")
	l.serve(www, ":80")
	l.home.AddTAP("lan")
	l.home.AddBridge("eth0", "lan")
	l.serve(l.home, ":8080")
	return l
}

// serve gives out the file, and answers an upload with its hash.
func (l linuxLab) serve(ns *netlab.Namespace, address string) {
	listener := ns.Listen("tcp6", address)
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				_, _ = w.Write(l.file)
				return
			}
			var body bytes.Buffer
			_, _ = body.ReadFrom(r.Body)
			fmt.Fprintf(w, "%x", sha256.Sum256(body.Bytes()))
		}))
	}()
}

func (l linuxLab) openRouter(t *testing.T, options tun.Options, open ...sixstack.Opening) *sixstack.Router {
	r, err := sixstack.OpenRouter(sixstack.RouterConfig{
		WAN: l.isp.OpenTAP("wan", options), LANs: []sixstack.LAN{{Device: l.home.OpenTAP("lan", options), MTU: 1500}}, Open: open,
		Config: sixstack.Config{Seed: 1}, // the same router each time
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.Close()) })
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	defer cancel()
	require.NoError(t, r.WaitReady(ctx))
	// Kea leaves the route to a delegated prefix to its operator.
	l.isp.IP("-6 route replace %v via %v dev br0", r.Prefixes()[0].Prefix, r.Interface("wan").Addrs()[0])
	netlab.Eventually(t, "a default route at home", func() bool { return l.home.IP("-6 route show default") != "" })
	return r
}

func TestLinuxBehindARouterThatKeaDelegatesTo(t *testing.T) {
	for name, c := range map[string]struct {
		mtu     int
		options tun.Options
	}{"offloads": {mtu: 1500}, "narrow upstream": {mtu: 1400}, "narrow upstream, no offloads": {1400, tun.Options{NoOffload: true}}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLinuxLab(t, c.mtu)
			stopCapture := l.home.Capture("lan")
			r := l.openRouter(t, c.options)
			require.Equal(t, netip.MustParsePrefix("2001:db8:100::/56"), r.Prefixes()[0].Prefix)
			mac := r.Interface("lan").HardwareAddr()

			// dhcpcd takes the lease, and writes resolv.conf.
			l.home.WriteFile("/etc/dhcpcd.conf", "ipv6only\nhostname desk\noption domain_name_servers, domain_search\n")
			l.home.Start("dhcpcd", "--nobackground", "eth0")
			var leased []netip.Addr
			netlab.Eventually(t, "the name of the Linux host", func() bool {
				for _, b := range r.Zone().Bindings() {
					if b.Name == "desk.home.arpa." && strings.Contains(l.home.IP("-6 addr show -tentative"), b.Addr.String()) {
						leased = append(leased, b.Addr)
					}
				}
				return leased != nil && strings.Contains(l.home.ReadFile("/etc/resolv.conf"), "nameserver") && l.home.IP("-6 route show default") != ""
			})
			assert.Contains(t, l.home.Run("getent", "ahostsv6", "desk"), leased[0].String())
			netlab.CheckCapture(t, controlOnly(t, l.home, stopCapture()), mac)

			// The upload comes first, while the server does not know the path.
			l.home.WriteFile("/run/file", string(l.file))
			hash := l.home.Run("curl", "-sS", "--noproxy", "*", "--data-binary", "@/run/file", "http://www.example.net/")
			assert.Equal(t, fmt.Sprintf("%x", sha256.Sum256(l.file)), hash)
			assert.True(t, string(l.file) == l.home.Run("curl", "-sS", "--noproxy", "*", "http://www.example.net/"))
			assert.Equal(t, c.mtu < 1500, r.Counters().Drops["ipv6.too_big"] > 0)

			inside := net.JoinHostPort(leased[0].String(), "8080")
			var err error
			l.isp.Do(func() { _, err = net.DialTimeout("tcp6", inside, netlab.Patience) })
			assert.ErrorContains(t, err, "permission denied")

			require.NoError(t, r.Close())
			netlab.Eventually(t, "the default route to go", func() bool { return l.home.IP("-6 route show default") == "" })
			l.openRouter(t, c.options, sixstack.Opening{Protocol: "tcp", Port: 8080})
			assert.Len(t, l.isp.Run("curl", "-sS", "--noproxy", "*", "http://"+inside), len(l.file))
		})
	}
}

func TestLinuxBehindTwoRoutersWhoseProviderExcludesASubnet(t *testing.T) {
	t.Parallel()
	l := newLinuxLab(t, 1500, `, "excluded-prefix": "2001:db8:100::", "excluded-prefix-len": 64`)
	excluded := netip.MustParsePrefix("2001:db8:100::/64")
	l.isp.AddAddress("br0", "2001:db8:100::1/64")
	upper := l.openRouter(t, tun.Options{})
	require.Equal(t, excluded, upper.Prefixes()[0].Excluded)

	attic := netlab.New(t)
	attic.AddTAP("attic")
	attic.AddBridge("eth0", "attic")
	l.home.AddTAP("uplink")
	l.home.IP("link set uplink master eth0")
	lower, err := sixstack.OpenRouter(sixstack.RouterConfig{
		WAN: l.home.OpenTAP("uplink", tun.Options{}), LANs: []sixstack.LAN{{Device: attic.OpenTAP("attic", tun.Options{})}},
	})
	require.NoError(t, err)
	defer lower.Close()
	for _, ns := range []*netlab.Namespace{l.home, attic} {
		netlab.Eventually(t, "an address and a route", func() bool {
			return strings.Contains(ns.IP("-6 addr show -tentative"), "2001:db8:100:") && ns.IP("-6 route show default") != ""
		})
		assert.NotContains(t, ns.IP("-6 route"), excluded.String())
		assert.True(t, string(l.file) == ns.Run("curl", "-sS", "--noproxy", "*", "http://[2001:db8:2::80]/"))
	}
	// What is excluded lies upstream, though it is inside the prefix.
	l.serve(l.isp, ":80")
	assert.Len(t, attic.Run("curl", "-sS", "--noproxy", "*", "http://[2001:db8:100::1]/"), len(l.file))
}

// controlOnly leaves out UDP, whose checksums are unfinished under offloads.
func controlOnly(t *testing.T, ns *netlab.Namespace, capture string) string {
	path := t.TempDir() + "/icmpv6.pcap"
	ns.Run("tshark", "-r", capture, "-Y", "icmpv6 && !udp", "-F", "pcap", "-w", path)
	return path
}
