package names

import (
	"context"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/router/leasenames"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // The tests wait for protocol timers, not for processors.
	m.Run()
}

const (
	knotAddr, ourAddr = "2001:db8:1::1", "2001:db8:1::2"
	secret            = "c2l4c3RhY2sgdGVzdCBrZXkgZm9yIEtub3QgRE5TISE="
	zoneStart         = "$TTL 300\n@ SOA ns.lab.example. nobody.invalid. 1 3600 600 86400 5\n@ NS ns.lab.example.\n"
)

var prefix = netip.MustParsePrefix("2001:db8:1::/64")

// lab has Knot and dig on Linux, and on the same link a sixstack host for our servers.
type lab struct {
	*netlab.Namespace
	t    *testing.T
	host *sixstack.Host
	knot *netlab.Process
	taps int

	mu      sync.Mutex
	results []dns.UpdateResult
}

func newLab(t *testing.T) *lab {
	t.Parallel()
	l := &lab{Namespace: netlab.New(t), t: t}
	netlab.Require(t, "dig")
	l.AddBridge("br0")
	l.AddAddress("br0", knotAddr+"/64")
	l.knot = l.StartKnot(netlab.Knot{Addr: knotAddr, Secret: secret, Zones: map[string]string{
		"lab.example": zoneStart + "ns AAAA " + knotAddr + "\nwww AAAA 2001:db8:1::80\n" +
			"big TXT" + strings.Repeat(` "`+strings.Repeat("x", 250)+`"`, 8) + "\n",
		"1.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa": zoneStart,
	}})
	l.host = l.open(sixstack.Config{Addresses: []netip.Prefix{netip.MustParsePrefix(ourAddr + "/64")}})
	return l
}

func (l *lab) open(cfg sixstack.Config) *sixstack.Host {
	name := fmt.Sprint("tap", l.taps)
	l.taps++
	l.AddTAP(name)
	l.Sysctl("net/ipv6/conf/"+name+"/disable_ipv6", "1")
	l.IP("link set dev %s master br0", name)
	cfg.DADProbes = -1
	h, err := sixstack.Open(l.OpenTAP(name, tun.Options{}), cfg)
	require.NoError(l.t, err)
	l.t.Cleanup(func() { h.Close() })
	ctx, cancel := context.WithTimeout(l.t.Context(), netlab.Patience)
	defer cancel()
	require.NoError(l.t, h.WaitReady(ctx))
	return h
}

// join starts a host that gives its name, and returns its leased addresses.
func (l *lab) join(cfg client.Config) (*sixstack.Host, []string) {
	cfg.Routerless = true
	h := l.open(sixstack.Config{DHCP: stack.DHCPStateful, Client: cfg})
	var leased []string
	for _, addr := range h.Interface(h.Snapshot()[0].Name).Addrs() {
		if prefix.Contains(addr) {
			leased = append(leased, addr.String())
		}
	}
	require.Len(l.t, leased, max(cfg.Addresses, 1))
	return h, leased
}

func (l *lab) serveDHCP(domain string, p leasenames.Publisher) {
	srv, err := leasenames.NewServer(server.Config{
		Links: []common.Link{l.host.Interface("tap0")}, Preference: 255,
		Networks: []server.Network{{Link: "tap0", Domain: domain, Routerless: true, Subnets: []server.Subnet{{Prefix: prefix}}}},
		Options:  dhcpv6.Options{dhcpv6.DNSServers{netip.MustParseAddr(ourAddr)}, dhcpv6.DomainSearch{domain}},
	}, func(err error) { l.t.Log(err) }, p)
	require.NoError(l.t, err)
	l.t.Cleanup(func() { srv.Close() })
}

func (l *lab) dial(ctx context.Context, network string, to netip.AddrPort) (net.Conn, error) {
	return l.host.DialContext(ctx, network, to.String())
}

func (l *lab) updater(keyText, zone string) *dns.Updater {
	key, err := dns.ParseKey(keyText)
	require.NoError(l.t, err)
	u, err := dns.NewUpdater(dns.UpdaterConfig{
		Server: netip.MustParseAddrPort("[" + knotAddr + "]:53"), Key: key, Dial: l.dial,
		Zones: []string{zone}, ReverseZones: []netip.Prefix{netip.MustParsePrefix("2001:db8:1::/48")},
		OnResult: func(r dns.UpdateResult) {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.results = append(l.results, r)
		},
	})
	require.NoError(l.t, err)
	l.t.Cleanup(func() { u.Close() })
	return u
}

// result waits for the next outcome of an update, past any retries.
func (l *lab) result() (err error) {
	l.t.Helper()
	netlab.Eventually(l.t, "the outcome of an update", func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		i := slices.IndexFunc(l.results, func(r dns.UpdateResult) bool { return r.Retry == 0 })
		if i >= 0 {
			err, l.results = l.results[i].Err, l.results[i+1:]
		}
		return i >= 0
	})
	return err
}

func (l *lab) dig(at, question string) string {
	l.t.Helper()
	out := l.Run("dig", append([]string{"-r", "@" + at}, strings.Fields(question)...)...)
	require.NotContains(l.t, strings.ToLower(out), "malformed")
	return out
}

func (l *lab) short(at, question string) []string {
	l.t.Helper()
	return strings.Fields(l.dig(at, "+short "+question))
}

func TestKnotAcceptsUpdates(t *testing.T) {
	l := newLab(t)
	l.serveDHCP("lab.example", l.updater("dhcp:"+secret, "lab.example"))

	nas, addrs := l.join(client.Config{Hostname: "nas", Addresses: 2})
	require.NoError(t, l.result())
	require.NoError(t, l.result())
	require.ElementsMatch(t, addrs, l.short(knotAddr, "nas.lab.example AAAA"))
	require.Len(t, l.short(knotAddr, "nas.lab.example DHCID"), 1)
	require.Equal(t, []string{"nas.lab.example."}, l.short(knotAddr, "-x "+addrs[1]))

	// Neither another server's client nor one of ours gets a name that is in use,
	// or takes it away when its lease ends.
	other := l.updater("dhcp:"+secret, "lab.example")
	rival := dns.Binding{Name: "nas.lab.example", Addr: netip.MustParseAddr("2001:db8:1:1::1"), Owner: "rival"}
	require.NoError(t, other.Add(rival))
	require.ErrorIs(t, l.result(), dns.ErrNameTaken)
	other.Remove(rival)
	require.NoError(t, l.result())
	require.ElementsMatch(t, addrs, l.short(knotAddr, "nas.lab.example AAAA"))

	www, its := l.join(client.Config{Hostname: "www"})
	require.ErrorIs(t, l.result(), dns.ErrNameTaken)
	require.Empty(t, l.short(knotAddr, "-x "+its[0]))
	require.NoError(t, www.Close())
	require.NoError(t, l.result())
	require.Equal(t, []string{"2001:db8:1::80"}, l.short(knotAddr, "www.lab.example AAAA"))

	_, its = l.join(client.Config{Hostname: "own", DNSUpdate: client.ClientUpdates})
	require.NoError(t, l.result())
	require.Equal(t, []string{"own.lab.example."}, l.short(knotAddr, "-x "+its[0]))
	require.Contains(t, l.dig(knotAddr, "own.lab.example AAAA"), "NXDOMAIN")

	require.NoError(t, nas.Interface("tap1").RemoveAddress(netip.MustParseAddr(addrs[0])))
	require.NoError(t, l.result())
	require.Equal(t, addrs[1:], l.short(knotAddr, "nas.lab.example AAAA"))
	require.NoError(t, nas.Close())
	require.NoError(t, l.result())
	require.Contains(t, l.dig(knotAddr, "nas.lab.example DHCID"), "NXDOMAIN")
	require.Contains(t, l.dig(knotAddr, "-x "+addrs[1]), "NXDOMAIN")
}

func TestLeasesDoNotWaitForKnot(t *testing.T) {
	l := newLab(t)
	u := l.updater("dhcp:"+secret, "lab.example")
	l.serveDHCP("lab.example", u)
	require.NoError(t, l.knot.Stop())
	_, addrs := l.join(client.Config{Hostname: "nas"})
	netlab.Eventually(t, "a failed attempt", func() bool { return u.Counters().Retries > 0 })
	l.RestartKnot()
	require.NoError(t, l.result())
	require.Equal(t, addrs, l.short(knotAddr, "nas.lab.example AAAA"))
}

func TestKnotsRefusalsAreExplained(t *testing.T) {
	l := newLab(t)
	for _, c := range []struct{ key, zone, want string }{
		{"dhcp:d3Jvbmc=", "lab.example", "BADSIG; check that it has the key hmac-sha256:dhcp"},
		{"other:" + secret, "lab.example", "BADKEY; check that it has the key hmac-sha256:other"},
		{"dhcp:" + secret, "other.example", "check that it"},
	} {
		require.NoError(t, l.updater(c.key, c.zone).Add(dns.Binding{Name: "nas." + c.zone, Addr: prefix.Addr().Next(), Owner: "x"}))
		require.ErrorContains(t, l.result(), c.want)
	}
}

func TestDigReadsOurZone(t *testing.T) {
	l := newLab(t)
	zone, err := dns.NewZone(dns.ZoneConfig{Domains: []string{"home.arpa"}})
	require.NoError(t, err)
	zone.SetPrefixes([]netip.Prefix{prefix})
	l.serveDHCP("home.arpa", zone)
	ns := dns.NewServer(dns.ServerConfig{
		Zone: zone, Local: prefix.Contains, Dial: l.dial,
		Upstream: func() []netip.Addr { return []netip.Addr{netip.MustParseAddr(knotAddr)} },
	})
	defer ns.Close()
	packets, err := l.host.ListenPacket("udp", ":53")
	require.NoError(t, err)
	streams, err := l.host.Listen("tcp", ":53")
	require.NoError(t, err)
	linux := l.ListenPacket("udp6", "[::]:5300")
	go func() { assert.NoError(t, ns.ServeUDP(packets)) }()
	go func() { assert.NoError(t, ns.ServeTCP(streams)) }()
	go func() { assert.NoError(t, ns.ServeUDP(linux)) }()

	nas, addrs := l.join(client.Config{Hostname: "NAS"})
	netlab.Eventually(t, "the name", func() bool { return len(zone.Bindings()) == 1 })
	for _, transport := range []string{"+notcp ", "+tcp ", "+noedns "} {
		require.Equal(t, addrs, l.short(ourAddr, transport+"nas.home.arpa AAAA"))
		require.Equal(t, []string{"nas.home.arpa."}, l.short(ourAddr, transport+"-x "+addrs[0]))
		require.Equal(t, []string{"2001:db8:1::80"}, l.short(ourAddr, transport+"www.lab.example AAAA"))
		require.Len(t, l.short(ourAddr, transport+"big.lab.example TXT"), 8)
	}
	require.Regexp(t, `(?s)NOERROR.*flags: qr aa rd ra;.*ANSWER: 0, AUTHORITY: 1`, l.dig(ourAddr, "nas.home.arpa A"))

	// On a wildcard socket of Linux's, the reply comes from the address asked.
	l.AddAddress("br0", "2001:db8:2::1/64")
	require.Equal(t, addrs, l.short("2001:db8:2::1", "-p 5300 -b "+knotAddr+" nas.home.arpa AAAA"))
	require.Contains(t, l.dig(knotAddr, "-p 5300 -b 2001:db8:2::1 www.lab.example AAAA"), "REFUSED")

	// Another host reaches it by that name.
	listener, err := nas.Listen("tcp", ":80")
	require.NoError(t, err)
	defer listener.Close()
	laptop, _ := l.join(client.Config{})
	conn, err := laptop.DialContext(t.Context(), "tcp", "nas:80")
	require.NoError(t, err)
	require.Equal(t, "["+addrs[0]+"]:80", conn.RemoteAddr().String())

	require.NoError(t, nas.Close())
	netlab.Eventually(t, "the name to go", func() bool { return len(zone.Bindings()) == 0 })
	require.Contains(t, l.dig(ourAddr, "nas.home.arpa AAAA"), "NXDOMAIN")
	require.Regexp(t, `(?s)NXDOMAIN.*nobody.invalid. 1 3600 1200`, l.dig(ourAddr, "-x "+addrs[0]))
}
