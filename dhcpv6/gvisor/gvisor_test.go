//go:build linux && (amd64 || arm64)

package gvisor_test

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/gvisor"
	"github.com/sixstack/sixstack/dhcpv6/server"
	sixipv6 "github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	sixstack "github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/test/bench/netstack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// The life of a lease is tested with the other stacks', in test/interop/stacks.

type lab struct {
	*stack.Stack
	t       *testing.T
	sw      *vswitch.Switch
	server  *server.Server
	adapter *gvisor.Adapter
}

func withLab(t *testing.T, mode common.Mode, cfg client.Config, body func(t *testing.T, l lab)) {
	synctest.Test(t, func(t *testing.T) {
		l := lab{t: t, sw: vswitch.New(1)}
		defer l.sw.Close()
		host, srv := serveOn(l.sw.Port("lan"))
		defer host.Close()
		defer srv.Close()
		requester, err := client.New(cfg)
		require.NoError(t, err)
		l.server, l.adapter = srv, gvisor.New(requester, gvisor.Config{Mode: mode})
		l.Stack = stack.New(stack.Options{
			NetworkProtocols:   []stack.NetworkProtocolFactory{l.adapter.NewProtocol},
			TransportProtocols: []stack.TransportProtocolFactory{udp.NewProtocol},
		})
		defer l.Destroy()
		defer l.adapter.Close(context.Background())
		l.plugIn()
		body(t, l)
	})
}

func (l lab) plugIn() {
	require.Nil(l.t, l.CreateNIC(1, netstack.OnDevice(l.sw.Port("netstack"), mac)))
}

func (l lab) router(a nd.Advertisement) (router *sixstack.Stack, addr string) {
	router = sixstack.New(sixstack.Config{Forward: true})
	l.t.Cleanup(func() { router.Close() })
	iface, err := router.AddInterface(l.sw.Port("router"), sixstack.InterfaceConfig{DADProbes: -1})
	require.NoError(l.t, err)
	require.NoError(l.t, iface.Advertise(a))
	time.Sleep(20 * time.Second)
	return router, iface.Addrs()[0].String()
}

func (l lab) routes() (routes []string) {
	time.Sleep(20 * time.Second)
	for _, r := range l.GetRouteTable() {
		routes = append(routes, strings.TrimSuffix(r.String(), " nic 1"))
	}
	return routes
}

func (l lab) hasLease() bool {
	return slices.ContainsFunc(l.AllAddresses()[1], func(a tcpip.ProtocolAddress) bool { return a.AddressWithPrefix.Address.String() == leased.String() })
}

func TestRoutesFollowTheRouters(t *testing.T) {
	withLab(t, 0, client.Config{}, func(t *testing.T, l lab) {
		_, backup := l.router(nd.Advertisement{Preference: sixipv6.Low})
		best, bestAddr := l.router(nd.Advertisement{
			Prefixes: []nd.AdvertisedPrefix{{Prefix: prefix}},
			Routes:   []nd.AdvertisedRoute{{Prefix: netip.MustParsePrefix("2001:db8:7::/48")}},
		})
		require.Equal(t, []string{"2001:db8::/64", "2001:db8:7::/48 via " + bestAddr, "::/0 via " + bestAddr}, l.routes())
		require.NoError(t, best.Close())
		require.Equal(t, []string{"2001:db8::/64", "::/0 via " + backup}, l.routes())
		require.Zero(t, l.server.Counters().Received[dhcpv6.Solicit]+l.server.Counters().Received[dhcpv6.InformationRequest], "no flag was set")

		own := tcpip.Route{Destination: header.IPv6EmptySubnet, NIC: 1}
		l.AddRoute(own)
		require.NoError(t, l.adapter.Close(t.Context()))
		require.Equal(t, []string{"::/0"}, l.routes())
	})
}

func TestALeaseIsDeprecatedAndThenEnds(t *testing.T) {
	withLab(t, common.Stateful, client.Config{Routerless: true}, func(t *testing.T, l lab) {
		require.Equal(t, []string{"2001:db8::/64"}, l.routes())
		other := tcpip.AddrFrom16(netip.MustParseAddr("2001:db8::ffff").As16())
		require.Nil(t, l.AddProtocolAddress(1, tcpip.ProtocolAddress{Protocol: ipv6.ProtocolNumber, AddressWithPrefix: other.WithPrefix()}, stack.AddressProperties{}))
		source := func() string {
			r, err := l.FindRoute(1, tcpip.Address{}, tcpip.AddrFrom16(leased.Next().As16()), ipv6.ProtocolNumber, false)
			require.Nil(t, err)
			defer r.Release()
			return r.LocalAddress().String()
		}
		require.NoError(t, l.server.Close())
		time.Sleep(59 * time.Minute)
		require.Equal(t, leased.String(), source())
		time.Sleep(time.Minute)
		require.Equal(t, other.String(), source())
		require.True(t, l.hasLease())
		time.Sleep(time.Hour)
		require.False(t, l.hasLease())
		require.Empty(t, l.routes())
	})
}

func TestANICThatIsMadeAgainGetsItsLeaseBack(t *testing.T) {
	withLab(t, common.Stateful, client.Config{Routerless: true}, func(t *testing.T, l lab) {
		require.Len(t, l.routes(), 1)
		require.Nil(t, l.RemoveNIC(1))
		require.Empty(t, l.routes())
		l.plugIn()
		require.Len(t, l.routes(), 1)
		require.True(t, l.hasLease())
		time.Sleep(3 * time.Hour)
		require.True(t, l.hasLease(), "and renews it")
	})
}

func TestOnlyAChangeOfPrefixesIsARenumbering(t *testing.T) {
	withLab(t, common.Stateful, client.Config{}, func(t *testing.T, l lab) {
		confirms := func() uint64 {
			time.Sleep(15 * time.Minute)
			return l.server.Counters().Received[dhcpv6.Confirm]
		}
		require.Zero(t, confirms())
		l.router(nd.Advertisement{Prefixes: []nd.AdvertisedPrefix{{Prefix: prefix}}})
		require.Zero(t, confirms(), "neither the first advertisement nor its repeats")
		l.router(nd.Advertisement{Prefixes: []nd.AdvertisedPrefix{{Prefix: netip.MustParsePrefix("2001:db8:7::/64"), NoSLAAC: true}}})
		require.EqualValues(t, 1, confirms())
	})
}
