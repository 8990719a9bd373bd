//go:build linux

package dhcp

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// host opens a host of the library's on a TAP.
func (m machine) host(tap string, c client.Config) *sixstack.Host {
	h, err := sixstack.Open(m.OpenTAP(tap, tun.Options{}), sixstack.Config{
		DHCP: stack.DHCPStateful, Client: c, OnEvent: func(e stack.Event) { m.t.Log(e) },
	})
	require.NoError(m.t, err)
	m.t.Cleanup(func() { h.Close() })
	return h
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// configured waits until a host is ready, and returns its leases and options.
func configured(t *testing.T, h *sixstack.Host) (addrs []netip.Addr, options dhcpv6.Options) {
	require.NoError(t, h.WaitReady(patient(t)))
	config := h.Snapshot()[0].DHCP
	for _, a := range config.Addresses {
		addrs = append(addrs, a.Addr)
	}
	return addrs, dhcpv6.FromConfig(config)
}

func TestRouterlessHostsPingEachOther(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(machine){
		"our server": func(m machine) { m.sixstack("server --iface br0 --prefix 2001:db8:1::/64 --routerless") },
		"dibbler": func(m machine) {
			m.StartDibbler("experimental\niface \"br0\" {\n class {\n addr-params 64\n pool 2001:db8:1::100-2001:db8:1::ffff\n }\n}\n")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			taps := []string{"t0", "t1", "t2"}
			link := newLink(t, append(taps, "plain", "command")...)
			start(link)
			var hosts []*sixstack.Host
			for _, tap := range taps {
				hosts = append(hosts, link.host(tap, client.Config{Routerless: true}))
			}
			plain := link.host("plain", client.Config{})
			command := link.sixstack("host --tap command --routerless")
			all := []netip.Addr{netip.MustParseAddr(command.WaitFor(`ready with .*(2001:[0-9a-f:]+)`, patience)[1])}
			for _, h := range hosts {
				addrs, _ := configured(t, h)
				all = append(all, addrs...)
			}
			require.Len(t, all, 4)
			for _, h := range hosts {
				for _, to := range all {
					_, err := h.Ping(patient(t), to, nil)
					require.NoError(t, err)
				}
			}
			configured(t, plain)
			_, err := plain.Ping(patient(t), all[0], nil)
			require.ErrorIs(t, err, syscall.ENETUNREACH, "without the option, a lease implies no prefix")
		})
	}
}

func TestDibblersClientWithTheExtras(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	host := link.plug("v0")
	server := link.serve(`renew-time = 3
		[[network]]
		iface = "br0"
		domain = "example.org"
		subnet = { prefix = "2001:db8:1::/80" }
		routerless = true
		temporary = true`)
	startDibblerClient(host, "experimental", "ia {\n addr-params\n}\nta\noption fqdn pc.example.org")
	server.WaitFor(`renewed .*\(pc.example.org\)`, patience)
	require.Contains(t, host.IP("address show dev eth0"), "/80 scope global")
	var types []string
	for _, l := range link.leases() {
		types = append(types, l.Type)
	}
	require.ElementsMatch(t, []string{"IA_NA", "IA_TA"}, types)
}

func TestDibblersClientUsesServerUnicast(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	host, stop := link.plug("v0"), link.Capture("br0")
	host.AddAddress("eth0", "2001:db8:1::9/64")
	server := link.serve(basicConfig("", "iface = \"br0\"\nunicast = \"2001:db8:1::1\""))
	startDibblerClient(host, "", "unicast 1\nia")
	server.WaitFor(`renewed`, patience)
	require.NotEmpty(t, netlab.Tshark(t, stop(), "dhcpv6.msgtype == 5 && ipv6.dst == 2001:db8:1::1"))
}

func TestOptionsFromDibblersServer(t *testing.T) {
	t.Parallel()
	link := newLink(t, "tap0")
	link.StartDibbler(`iface "br0" {
		class {
			pool 2001:db8:1::100-2001:db8:1::1ff
		}
		ta-class {
			pool 2001:db8:1::200-2001:db8:1::2ff
		}
		option dns-server 2001:db8::53
		option domain example.org
		option ntp-server 2001:db8::123
		option time-zone CET
		option sip-server 2001:db8::5060
		option sip-domain sip.example.org
		option nis-server 2001:db8::111
		option nis-domain nis.example.org
		option nis+-server 2001:db8::112
		option nis+-domain plus.example.org
		option vendor-spec 32473-1-0x626c7565
		option 65010 address 2001:db8::99
	}`)
	one := func(s string) []netip.Addr { return []netip.Addr{netip.MustParseAddr(s)} }
	vendor := dhcpv6.VendorData{Enterprise: 32473}
	addrs, got := configured(t, link.host("tap0", client.Config{
		TemporaryAddresses: 1, SendOptions: dhcpv6.Options{vendor}, RequestOptions: []dhcpv6.Code{17, 21, 22, 27, 28, 29, 30, 31, 41, 42, 65010},
	}))
	require.Len(t, addrs, 2)
	has(t, got, dhcpv6.DNSServers(one("2001:db8::53")))
	has(t, got, dhcpv6.DomainSearch{"example.org"})
	has(t, got, dhcpv6.SNTPServers(one("2001:db8::123")))
	has(t, got, dhcpv6.TimeZoneName("CET"))
	has(t, got, dhcpv6.SIPServers(one("2001:db8::5060")))
	has(t, got, dhcpv6.SIPDomains{"sip.example.org"})
	has(t, got, dhcpv6.NISServers(one("2001:db8::111")))
	has(t, got, dhcpv6.NISDomain("nis.example.org"))
	has(t, got, dhcpv6.NISPlusServers(one("2001:db8::112")))
	has(t, got, dhcpv6.NISPlusDomain("plus.example.org"))
	vendor.Options = dhcpv6.Options{&dhcpv6.RawOption{Number: 1, Data: []byte("blue")}}
	has(t, got, vendor)
	custom, _ := got.Data(65010)
	require.Equal(t, one("2001:db8::99")[0].AsSlice(), custom)
}

func has[T dhcpv6.Option, P interface {
	*T
	dhcpv6.Decoder
}](t *testing.T, options dhcpv6.Options, want T) {
	t.Helper()
	got, _ := dhcpv6.Get[T, P](options)
	require.Equal(t, want, got)
}

func TestClientCanTellThatDibblerIgnoresTheDFlag(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		start   func(machine)
		ignored bool
	}{
		"our server": {func(m machine) { m.sixstack("server --iface br0 --prefix 2001:db8:1::/64 --honor-no-dns") }, false},
		"dibbler": {func(m machine) {
			m.StartDibbler("iface \"br0\" {\n class {\n pool 2001:db8:1::/80\n }\n option dns-server 2001:db8:1::1\n option fqdn 0 64 pc.example.org\n}\n")
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			link := newLink(t, "tap0")
			c.start(link)
			host := link.launch("host --tap tap0 --dhcp stateful --hostname pc.example.org --dns-update nobody --json")
			event := host.WaitFor(`^.*"dhcp-name".*$`, patience)[0]
			require.Contains(t, event, "pc.example.org")
			require.Equal(t, c.ignored, strings.Contains(event, `"no_dns_ignored":true`))
		})
	}
}

func TestNetbootExample(t *testing.T) {
	t.Parallel()
	image := strings.Repeat("a kernel ", 300_000)
	for name, options := range map[string]string{
		"RFC 5970": `class = { arch = 16, options = { boot-url = "http://[2001:db8:1::1]/vmlinuz", boot-params = ["root=/dev/nfs", "quiet"] } }`,
		"Dibbler": `options.dibbler-boot = { code = 65001, server = "2001:db8:1::1", protocol = "http", path = "/vmlinuz",` +
			` kernel-options = "root=/dev/nfs quiet" }`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			link := newLink(t, "tap0")
			link.serve("[[network]]\niface = \"br0\"\nrouterless = true\nsubnet = { prefix = \"2001:db8:1::/64\" }\n" + options)
			mux, listener := http.NewServeMux(), link.Listen("tcp", "[2001:db8:1::1]:80")
			mux.HandleFunc("/vmlinuz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, image) })
			go func() { _ = http.Serve(listener, mux) }()
			want := fmt.Sprintf("fetched %d bytes with SHA-256 %x\n", len(image), sha256.Sum256([]byte(image))) +
				`kernel "http://[2001:db8:1::1]/vmlinuz" "root=/dev/nfs quiet"` + "\n"
			require.Equal(t, want, link.Run(programs.Example(t, "netboot"), "tap0"))
		})
	}
}
