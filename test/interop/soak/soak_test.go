//go:build linux

package soak

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

const metrics = " --metrics " + metricsAddr

const serverFile = `
rapid-commit = true
names = { serve = ["2001:db8:1::1", "2001:db8:2::1", "2001:db8:3::1"] }
tap = [{ name = "tap3", addresses = ["2001:db8:3::1/64"] }]
network = [
	{ iface = "eth1", domain = "home.arpa", subnet = [{ prefix = "2001:db8:1::/64" }] },
	{ iface = "eth2", domain = "home.arpa", subnet = [{ prefix = "2001:db8:2::/64" }] },
	{ tap = "tap3", domain = "home.arpa", subnet = [{ prefix = "2001:db8:3::/64" }] },
]
`

func TestServer(t *testing.T) {
	r := newRig(t)
	for _, kind := range []linkKind{addressedVeth, addressedVeth, tap} {
		l := r.addLink(kind)
		r.leases(l)
		r.names(l)
	}
	r.machine.WriteFile("/etc/server.toml", serverFile)
	r.soak("server --config /etc/server.toml" + metrics)
}

func TestRelay(t *testing.T) {
	r := newRig(t)
	up, first, second := r.addLink(addressedVeth), r.addLink(addressedVeth), r.addLink(addressedVeth)
	r.serve(up, server.Config{RapidCommit: true, Networks: []server.Network{
		{Subnets: []server.Subnet{{Prefix: first.prefix()}}}, {Subnets: []server.Subnet{{Prefix: second.prefix()}}},
	}})
	r.leases(first, up)
	r.leases(second, up)
	r.soak("relay --up eth1 --down eth2 --down eth3 --server 2001:db8:1::2 --install-routes --trace" + metrics)
}

func TestClient(t *testing.T) {
	r := newRig(t)
	// Routes are Linux's business here, and its first solicitation may be lost.
	r.machine.Sysctl("net/ipv6/conf/default/router_solicitation_interval", "1")
	l := r.addLink(plainVeth)
	r.provide(l)
	go serveEcho(r.machine.ListenPacket("udp6", "[::]:7"))
	r.echoes(l.addr(leased), l)
	r.soak("client --iface eth1 --hook /bin/true")
}

func TestHostOnAnInterface(t *testing.T) { soakHost(t, plainVeth, "--iface eth1") }
func TestHostOnATAP(t *testing.T)        { soakHost(t, tap, "--tap tap1") }

func soakHost(t *testing.T, kind linkKind, device string) {
	r := newRig(t)
	l := r.addLink(kind)
	r.provide(l)
	r.echoes(l.addr(leased), l)
	r.soak("host --serve echo " + device)
}

func TestRouter(t *testing.T) {
	r := newRig(t)
	wan := r.addLink(plainVeth)
	r.provide(wan)
	wan.peer.IP("route add %s via %s", delegated, wan.addr(leased))
	wan.peer.AddAddress("br0", wan.addr("3/64"))
	for _, host := range []string{"2", "3"} {
		go serveEcho(wan.peer.ListenPacket("udp6", "["+wan.addr(host)+"]:7"))
	}
	for subnet, kind := range []linkKind{plainVeth, tap} {
		lan := r.addLink(kind)
		lan.peer.IP("address del %s dev br0", lan.addr("2/64")) // It has only what the router gives.
		r.leases(lan)
		lan.peer.IP("route add %s via 2001:db8:100:%d::1 dev br0 onlink", wan.addr("3"), subnet)
		r.echoes(wan.addr("3"), lan, wan)
		// Without that route, a host needs the advertisement that the router is a default
		// router again. It may have to wait for that (RFC 4861 §6.2.6).
		const minDelayBetweenRAs, maxRADelayTime = 3 * time.Second, 500 * time.Millisecond
		r.echoes(wan.addr("2"), lan, wan).grace = minDelayBetweenRAs + maxRADelayTime
	}
	r.soak("router --wan-iface eth1 --lan-iface eth2 --lan tap3" + metrics)
}

// What a provider gives: the end of an address, and a prefix.
const (
	leased    = "100"
	delegated = "2001:db8:100::/56"
)

// provide makes a link's peer a router and a server, whose client must keep renewing.
func (r *rig) provide(l *link) {
	l.peer.StartRadvd(`interface br0 { AdvSendAdvert on; AdvManagedFlag on; prefix ` + l.prefix().String() + ` { AdvAutonomous off; }; };`)
	addr := netip.MustParseAddr(l.addr(leased))
	r.clientMessages(l, r.serve(l, server.Config{
		Preference: 255, Lifetimes: server.Lifetimes{Preferred: time.Hour, Renew: 2 * time.Second},
		Networks: []server.Network{{
			Link: "br0", Subnets: []server.Subnet{{Prefix: l.prefix(), Pools: []server.Range{{First: addr, Last: addr}}}},
			Delegations: []server.Delegation{{Prefix: netip.MustParsePrefix(delegated), Bits: 56}},
		}},
	}))
}

func (r *rig) serve(l *link, config server.Config) (s *server.Server) {
	l.peer.Do(func() {
		bridge, err := kernel.OpenLink("br0")
		require.NoError(r.t, err)
		config.Links = []common.Link{bridge}
		s, err = server.New(config)
		require.NoError(r.t, err)
	})
	r.t.Cleanup(func() { s.Close() })
	return s
}

func (l *link) prefix() netip.Prefix { return netip.MustParsePrefix(l.addr("/64")) }
