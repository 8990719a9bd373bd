package names

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/router/leasenames"
)

func TestANameMovesInZoneAndKnot(t *testing.T) {
	l := newLab(t)
	zone, err := dns.NewZone(dns.ZoneConfig{Domains: []string{"lab.example"}})
	require.NoError(t, err)
	first, second := dhcpv6.NewDUIDEN(32473, []byte("first")), dhcpv6.NewDUIDEN(32473, []byte("second"))
	naming := func(nas dhcpv6.DUID) server.Config {
		return server.Config{
			Links: []common.Link{l.host.Interface("tap0")}, Preference: 255, DNSUpdates: true,
			Networks: []server.Network{{
				Link: "tap0", Domain: "lab.example", Routerless: true, Subnets: []server.Subnet{{Prefix: prefix}},
				Hosts: []server.Host{{DUID: nas, Reservation: server.Reservation{Name: "nas"}}},
			}},
		}
	}
	srv, err := leasenames.NewServer(naming(first), nil, zone, l.updater("dhcp:"+secret, "lab.example"))
	require.NoError(t, err)
	defer srv.Close()
	_, old := l.join(client.Config{DUID: first})
	_, next := l.join(client.Config{DUID: second})
	require.NoError(t, l.result())
	require.Equal(t, old, l.short(knotAddr, "nas.lab.example AAAA"))

	require.NoError(t, srv.Update(naming(second)))
	require.NoError(t, l.result())
	require.NoError(t, l.result())
	require.Equal(t, next, l.short(knotAddr, "nas.lab.example AAAA"))
	require.Empty(t, l.short(knotAddr, "-x "+old[0]))
	require.Len(t, zone.Bindings(), 1)
	require.Equal(t, next[0], zone.Bindings()[0].Addr.String())
}

func TestKnotGetsNoPTRToTheAdministratorsName(t *testing.T) {
	l := newLab(t)
	u := l.updater("dhcp:"+secret, "lab.example")
	b := dns.Binding{Name: "www.lab.example", Addr: netip.MustParseAddr("2001:db8:1::99"), Owner: "x", PTROnly: true}
	require.NoError(t, u.Add(b))
	require.ErrorIs(t, l.result(), dns.ErrNameTaken)
	require.Empty(t, l.short(knotAddr, "-x 2001:db8:1::99"))

	b.Addr = netip.MustParseAddr("2001:db8:1::80") // which is what the name stands for
	require.NoError(t, u.Add(b))
	require.NoError(t, l.result())
	require.Equal(t, []string{"www.lab.example."}, l.short(knotAddr, "-x 2001:db8:1::80"))
}
