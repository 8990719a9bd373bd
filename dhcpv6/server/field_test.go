package server

import (
	"net"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

// These are situations that broke other servers. A restart is in clients_test.go.

func TestClientsTimesAreOnlyHints(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		for _, times := range [][2]dhcpv6.Seconds{{0, 0}, {100, 0}, {200, 100}} {
			ia := firstIA(l.peer().ask(dhcpv6.Request, dhcpv6.IA{ID: 1, T1: times[0], T2: times[1]}))
			require.Len(t, contents(ia), 1)
			require.EqualValues(t, 1800, ia.T1)
		}
	})
}

func TestEachIAIsJudgedAlone(t *testing.T) {
	config := smallPool(1)
	config.Networks[0].Delegations = []Delegation{{Prefix: prefix("2001:db8:100::/40"), Bits: 56}}
	run(t, config, func(t *testing.T, l *lab) {
		first, second := l.peer(), l.peer()
		address := first.get(na)
		reply := second.ask(dhcpv6.Request, na, pd)
		require.Equal(t, dhcpv6.Success, reply.Status().Result)
		require.Equal(t, dhcpv6.NoAddrsAvail, iaStatus(reply))
		require.Len(t, granted(reply), 1)

		first.ask(dhcpv6.Release, naming(na, address))
		renewed := second.ask(dhcpv6.Renew, na, naming(pd, granted(reply)...))
		require.Equal(t, append([]netip.Prefix{address}, granted(reply)...), granted(renewed))
	})
}

func TestOddNamesCostOnlyThemselves(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		for data, want := range map[string]string{"\x01\x02pc": "pc", "\x01\x09pc": "", "\x01\x04a\nb\x1b": ""} {
			p := l.peer()
			lease := p.get(na, dhcpv6.RawOption{Number: dhcpv6.CodeFQDN, Data: []byte(data)})
			require.Equal(t, want, l.leases()[0].Name)
			p.ask(dhcpv6.Release, naming(na, lease))
		}
	})
}

func TestRelaysThatShareALinkLocalAddress(t *testing.T) {
	mac := net.HardwareAddr{2, 0, 0, 0, 7, 7}
	config := Config{Networks: []Network{
		{InterfaceIDs: []string{"vlan10"}, Subnets: []Subnet{{Prefix: prefix("2001:db8:10::/64")}}},
		{InterfaceIDs: []string{"vlan20"}, Subnets: []Subnet{{Prefix: prefix("2001:db8:20::/64")}}},
		{
			Subnets: []Subnet{{Prefix: prefix("2001:db8:30::/64"), StaticOnly: true}},
			Hosts:   []Host{{HardwareAddr: mac, Reservation: Reservation{Addr: addr("2001:db8:30::7")}}},
		},
	}}
	run(t, config, func(t *testing.T, l *lab) {
		conn, err := l.network.Attach("relay").ListenUDP(5547)
		require.NoError(t, err)
		defer conn.Close()
		relay := &peer{lab: l, conn: conn}
		for _, c := range []struct{ linkAddr, id, want string }{
			{"fe80::1", "vlan10", "2001:db8:10::/64"},
			{"fe80::1", "vlan20", "2001:db8:20::/64"},
			{"2001:db8:30::1", "vlan10", "2001:db8:30::7/128"},
			{"fe80::1", "vlan99", ""},
		} {
			inner := dhcpv6.RelayMessage{Type: dhcpv6.RelayForward, LinkAddr: addr(c.linkAddr), PeerAddr: addr("fe80::c"), Options: dhcpv6.Options{
				dhcpv6.InterfaceID(c.id), dhcpv6.ClientLinkLayerAddr{HardwareType: 1, Addr: mac},
				dhcpv6.Relayed(encode(message(dhcpv6.Request, duidOf(1), l.DUID(), na))),
			}}
			relay.write(encode(dhcpv6.RelayMessage{
				Type: dhcpv6.RelayForward, HopCount: 1, LinkAddr: addr("2001:db8:20::1"), PeerAddr: addr("fe80::1"),
				Options: dhcpv6.Options{dhcpv6.InterfaceID("outer"), dhcpv6.RelayPort(0), dhcpv6.Relayed(encode(inner))},
			}))
			answer := relay.read()
			if c.want == "" {
				require.Nil(t, answer)
				require.EqualValues(t, 1, l.Counters().Drops["no_network"])
				continue
			}
			layers, data, err := dhcpv6.Unwrap(answer)
			require.NoError(t, err)
			for i, want := range []string{"outer", c.id} {
				id, _ := layers[i].Options.Data(dhcpv6.CodeInterfaceID)
				require.Equal(t, want, string(id))
			}
			reply, _ := dhcpv6.Parse(data)
			require.True(t, prefix(c.want).Contains(granted(reply.Options)[0].Addr()))
		}
	})
}
