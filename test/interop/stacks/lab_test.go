//go:build linux && (amd64 || arm64)

package stacks

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "16") // The tests wait for protocol timers, not for processors.
	programs.Main(m)
}

var (
	labPrefix = netip.MustParsePrefix("2001:db8:1::/64")
	labRouter = netip.MustParseAddr("2001:db8:1::1")
	labDNS    = netip.MustParseAddr("2001:db8:1::53")
)

// lab is a namespace where Linux is the router on br0, a bridge with tap0 in it
// for the node, and tap1 for our server.
type lab struct {
	*netlab.Namespace
	t *testing.T
}

func newLab(t *testing.T) lab {
	t.Parallel()
	ns := netlab.New(t)
	ns.AddTAP("tap0")
	ns.AddTAP("tap1")
	ns.AddBridge("br0", "tap0", "tap1")
	ns.AddAddress("br0", "2001:db8:1::1/64")
	ns.AddAddress("lo", "2001:db8:99::1/128")
	return lab{ns, t}
}

// advertise starts radvd with a flag, and a prefix that is not for SLAAC.
func (l lab) advertise(flag string) *netlab.Process {
	return l.StartRadvd(`interface br0 { AdvSendAdvert on; MinRtrAdvInterval 3; MaxRtrAdvInterval 4; AdvDefaultLifetime 600; ` +
		flag + ` on; prefix 2001:db8:1::/64 { AdvAutonomous off; }; };`)
}

// addLinux returns a second machine, whose eth0 is on the link and runs DAD.
func (l lab) addLinux() *netlab.Namespace {
	ns := netlab.New(l.t)
	l.AddVeth("veth0", ns, "eth0")
	l.Sysctl("net/ipv6/conf/veth0/disable_ipv6", "1")
	l.IP("link set dev veth0 master br0")
	ns.Sysctl("net/ipv6/conf/eth0/accept_dad", "1")
	return ns
}

func linuxAddrs(ns *netlab.Namespace) (addrs []netip.Addr) {
	for _, word := range strings.Fields(ns.IP("-6 -brief address show dev eth0 -tentative")) {
		if p, err := netip.ParsePrefix(word); err == nil {
			addrs = append(addrs, p.Addr())
		}
	}
	return addrs
}

// reach pings from beyond the link, so the answer needs the advertised route.
func (l lab) reach(addr netip.Addr) {
	l.t.Helper()
	l.Run("ping", "-n", "-c", "1", "-w", "30", "-I", "2001:db8:99::1", addr.String())
}

// labServer is our server, on a host of its own.
type labServer struct {
	*server.Server
	t      *testing.T
	config server.Config

	mu     sync.Mutex
	events []server.Event
}

// pool is a network that leases 2001:db8:1::n alone.
func pool(n int) []server.Network {
	addr := poolAddr(n)
	return []server.Network{{Link: "tap1", Subnets: []server.Subnet{{Prefix: labPrefix, Pools: []server.Range{{First: addr, Last: addr}}}}}}
}

func poolAddr(n int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("2001:db8:1::%x", n)) }

func (l lab) serve(config server.Config) *labServer {
	host, err := sixstack.Open(l.OpenTAP("tap1", tun.Options{}), sixstack.Config{DHCP: stack.DHCPOff, DADProbes: -1})
	require.NoError(l.t, err)
	l.t.Cleanup(func() { host.Close() })
	s := &labServer{t: l.t, config: config}
	s.config.Links, s.config.Preference = []common.Link{host.Interface("tap1")}, 255
	s.config.Options = append(s.config.Options, dhcpv6.DNSServers{labDNS})
	s.config.OnEvent = func(e server.Event) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.events = append(s.events, e)
	}
	s.Server, err = server.New(s.config)
	require.NoError(l.t, err)
	l.t.Cleanup(func() { s.Close() })
	return s
}

// expect waits for an event, and forgets it and those before it.
func (s *labServer) expect(kind server.EventKind, addr netip.Addr) {
	s.t.Helper()
	netlab.Eventually(s.t, fmt.Sprint(addr, " to be ", kind), func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		i := slices.IndexFunc(s.events, func(e server.Event) bool { return e.Kind == kind && e.Lease.Prefix.Addr() == addr })
		s.events = s.events[i+1:]
		return i >= 0
	})
}

func (s *labServer) received(kind dhcpv6.MessageType) uint64 { return s.Counters().Received[kind] }

// renew makes the one client renew now.
func (s *labServer) renew() {
	n, err := s.Reconfigure(dhcpv6.Renew, nil)
	require.NoError(s.t, err)
	require.Equal(s.t, 1, n)
}

// expectAddrs waits until the global addresses are exactly these.
func expectAddrs(t *testing.T, addrs func() []netip.Addr, want ...netip.Addr) {
	t.Helper()
	netlab.Eventually(t, fmt.Sprint("the addresses ", want), func() bool {
		have := slices.DeleteFunc(addrs(), netip.Addr.IsLinkLocalUnicast)
		slices.SortFunc(have, netip.Addr.Compare)
		return slices.Equal(have, want)
	})
}
