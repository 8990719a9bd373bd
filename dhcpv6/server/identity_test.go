package server

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

var macA, macB = net.HardwareAddr{2, 0, 0, 0, 0xa, 0xa}, net.HardwareAddr{2, 0, 0, 0, 0xb, 0xb}

// relay is a relay agent on the server's link.
func (l *lab) relay() *peer {
	conn, err := l.network.Attach("relay").ListenUDP(dhcpv6.ServerPort)
	require.NoError(l.t, err)
	l.t.Cleanup(func() { conn.Close() })
	return &peer{lab: l, conn: conn}
}

// forward asks for a client with a link-layer address, and returns the answer.
func (p *peer) forward(mac net.HardwareAddr, kind dhcpv6.MessageType, client dhcpv6.DUID, opts ...dhcpv6.Option) dhcpv6.Options {
	p.write(encode(dhcpv6.RelayMessage{
		Type: dhcpv6.RelayForward, LinkAddr: addr("2001:db8::2"), PeerAddr: addr("fe80::c"), Options: dhcpv6.Options{
			dhcpv6.ClientLinkLayerAddr{HardwareType: 1, Addr: mac}, dhcpv6.Relayed(encode(message(kind, client, p.lab.DUID(), opts...))),
		},
	}))
	_, data, _ := dhcpv6.Unwrap(p.read())
	answer, _ := dhcpv6.Parse(data)
	return answer.Options
}

func TestNetbootKeepsItsReservation(t *testing.T) {
	config, reserved := oneLink(), []netip.Prefix{prefix("2001:db8::7/128")}
	config.DNSUpdates = true
	config.Networks[0].Hosts = []Host{{HardwareAddr: macA, Reservation: Reservation{Addr: reserved[0].Addr(), Name: "node"}}}
	run(t, config, func(t *testing.T, l *lab) {
		relay := l.relay()
		for stage, duid := range []dhcpv6.DUID{duidOf(1), duidOf(2), duidOf(3), duidOf(3)} {
			ia := dhcpv6.IA{ID: uint32(stage)}
			require.Equal(t, reserved, granted(relay.forward(macA, dhcpv6.Solicit, duid, ia)), stage)
			require.Equal(t, reserved, granted(relay.forward(macA, dhcpv6.Request, duid, ia)), stage)
			require.Len(t, l.leases(), 1)
			require.Equal(t, duid, l.leases()[0].Client)
			require.Equal(t, "node", l.leases()[0].Name)
			l.restart()
		}
		require.Equal(t, []EventKind{Assigned, Withdrawn, Assigned, Withdrawn, Assigned, Withdrawn, Assigned}, l.happened())
		require.Len(t, granted(relay.forward(macA, dhcpv6.Request, duidOf(3), dhcpv6.IA{ID: 9}, dhcpv6.IA{ID: 3})), 2)
		require.Len(t, l.leases(), 2, "an IA in the same message is not stale")

		config.Networks[0].Hosts = []Host{{HardwareAddr: macB, Reservation: Reservation{Addr: reserved[0].Addr()}}}
		l.reload(config)
		require.NotEqual(t, reserved, granted(relay.forward(macB, dhcpv6.Request, duidOf(4), na)), "another machine still uses it")
	})
}

func TestOwnStaleIAsLockNobodyOut(t *testing.T) {
	config := oneLink()
	config.LeasesPerClient = 2
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		for boot := range uint32(5) {
			p.get(dhcpv6.IA{ID: boot})
			time.Sleep(2 * time.Minute)
		}
		require.Len(t, l.leases(), 2)
		require.ElementsMatch(t, []uint32{3, 4}, []uint32{l.leases()[0].IAID, l.leases()[1].IAID})
	})
	config = oneLink()
	config.Networks[0].Subnets[0].StaticOnly = true
	config.Networks[0].Hosts = []Host{{DUID: duidOf(1), Reservation: Reservation{Addr: addr("2001:db8::7")}}}
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		require.Equal(t, p.get(dhcpv6.IA{ID: 1}), p.get(dhcpv6.IA{ID: 2}))
	})
}

func TestRelaysMACOutranksTheDUIDs(t *testing.T) {
	config, cloned := oneLink(), dhcpv6.NewDUIDLLT(macA, time.Unix(1e9, 0))
	config.Networks[0].Hosts = []Host{{HardwareAddr: macA, Reservation: Reservation{Addr: addr("2001:db8::7")}}}
	config.Networks[0].Classes = []Class{{Match{HardwareAddr: macA}, dhcpv6.Options{dhcpv6.DomainSearch{"a.example"}}}}
	run(t, config, func(t *testing.T, l *lab) {
		answer := l.relay().forward(macB, dhcpv6.Request, cloned, na, dhcpv6.OptionRequest{dhcpv6.CodeDomainSearch})
		require.NotEqual(t, addr("2001:db8::7"), granted(answer)[0].Addr())
		require.False(t, answer.Has(dhcpv6.CodeDomainSearch))
	})
}

func TestOneClientCannotDeclineAPool(t *testing.T) {
	for _, size := range []uint64{2, 20} {
		run(t, smallPool(size), func(t *testing.T, l *lab) {
			p, declined := l.peer(), map[netip.Prefix]bool{}
			for range size {
				lease := p.get(na)
				require.False(t, declined[lease], "what was declined comes last")
				declined[lease] = true
				p.ask(dhcpv6.Decline, naming(na, lease))
				l.restart()
			}
			for range size / 2 {
				l.peer().get(na)
			}
		})
	}
}

// Clones of one machine share a DUID, and so do a laptop's cable and radio.
func TestAnotherInterfacesLeaseIsNotStale(t *testing.T) {
	atLimit, staticOnly := oneLink(), oneLink()
	atLimit.LeasesPerClient = 1
	staticOnly.Networks[0].Subnets[0].StaticOnly = true
	staticOnly.Networks[0].Hosts = []Host{{DUID: duidOf(1), Reservation: Reservation{Addr: addr("2001:db8::7")}}}
	for name, config := range map[string]Config{"at the limit": atLimit, "static only": staticOnly} {
		t.Run(name, func(t *testing.T) {
			run(t, config, func(t *testing.T, l *lab) {
				cable, radio := l.peer(), l.peer()
				radio.duid = cable.duid
				lease := cable.get(dhcpv6.IA{ID: 1})
				time.Sleep(5 * time.Minute)
				l.restart()
				require.Empty(t, granted(radio.ask(dhcpv6.Request, dhcpv6.IA{ID: 2})), "the address is in use")
				require.Equal(t, lease, cable.get(dhcpv6.IA{ID: 3}), "the same interface has forgotten it")
				time.Sleep(time.Hour + time.Second)
				require.Equal(t, lease, radio.get(dhcpv6.IA{ID: 2}), "it was not renewed while it was preferred")
			})
		})
	}
}
