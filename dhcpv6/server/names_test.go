package server

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

func withHosts(hosts ...Host) Config {
	c := oneLink()
	c.DNSUpdates, c.Networks[0].Domain, c.Networks[0].Hosts = true, "home.arpa", hosts
	return c
}

func (l *lab) names() map[dhcpv6.DUID]string {
	names := map[dhcpv6.DUID]string{}
	for lease := range l.Leases() {
		if lease.Name != "" && lease.NameFlags&dhcpv6.FQDNServerUpdates != 0 {
			names[lease.Client] = lease.Name
		}
	}
	return names
}

func TestANameMovesWithTheConfiguration(t *testing.T) {
	nas := Reservation{Name: "nas"}
	run(t, withHosts(Host{DUID: duidOf(1), Reservation: nas}), func(t *testing.T, l *lab) {
		first, second := l.peer(), l.peer()
		lease := first.get(na)
		second.get(na)
		l.happened()
		l.reload(withHosts(Host{DUID: second.duid, Reservation: nas}))
		require.Equal(t, map[dhcpv6.DUID]string{second.duid: "nas.home.arpa"}, l.names())
		require.Equal(t, []EventKind{Renewed, Renewed}, l.happened())
		first.ask(dhcpv6.Renew, naming(na, lease))
		l.restart()
		require.Equal(t, map[dhcpv6.DUID]string{second.duid: "nas.home.arpa"}, l.names())
		require.Empty(t, l.names()[first.duid])

		l.reload(withHosts(Host{HardwareAddr: macA, Reservation: nas}))
		require.Empty(t, l.names(), "its host has not come yet")
		l.relay().forward(macA, dhcpv6.Request, duidOf(9), na)
		l.restart()
		require.Equal(t, map[dhcpv6.DUID]string{duidOf(9): "nas.home.arpa"}, l.names())
		l.reload(withHosts())
		require.Empty(t, l.names())
	})
}

func TestAHostTakesItsNameFromAClient(t *testing.T) {
	run(t, withHosts(), func(t *testing.T, l *lab) {
		l.peer().get(na, dhcpv6.FQDN{Flags: dhcpv6.FQDNServerUpdates, Name: "nas"})
		nas := Reservation{Name: "nas"}
		l.reload(withHosts(Host{HardwareAddr: macA, Reservation: nas}, Host{HardwareAddr: macB, Reservation: nas}))
		relay := l.relay()
		relay.forward(macA, dhcpv6.Request, duidOf(8), na)
		relay.forward(macB, dhcpv6.Request, duidOf(9), na)
		require.Equal(t, map[dhcpv6.DUID]string{duidOf(8): "nas.home.arpa"}, l.names(), "of two hosts, the first keeps it")
	})
}

func TestSpecialNamesAreRefused(t *testing.T) {
	config := withHosts(Host{DUID: duidOf(99), Reservation: Reservation{Name: "www"}})
	config.ReservedNames = []string{"Router", "mail.home.arpa."}
	run(t, config, func(t *testing.T, l *lab) {
		for _, name := range []string{"wpad", "WPAD.home.arpa.", "wpad.a.home.arpa.", "isatap", "localhost", "router", "mail", "www"} {
			for asked, want := range map[dhcpv6.FQDNFlags]dhcpv6.FQDNFlags{
				dhcpv6.FQDNServerUpdates: dhcpv6.FQDNNoServerUpdates | dhcpv6.FQDNOverridden, 0: dhcpv6.FQDNNoServerUpdates,
			} {
				reply := l.peer().ask(dhcpv6.Request, na, dhcpv6.FQDN{Flags: asked, Name: name}, dhcpv6.OptionRequest{dhcpv6.CodeFQDN})
				answer, _ := dhcpv6.Get[dhcpv6.FQDN](reply)
				require.Equal(t, dhcpv6.FQDN{Flags: want}, answer, name)
				require.Len(t, granted(reply), 1)
			}
		}
	})
}

func TestANameGoesWithItsReservation(t *testing.T) {
	t.Run("while the server is stopped", func(t *testing.T) {
		run(t, withHosts(Host{DUID: duidOf(1), Reservation: Reservation{Name: "nas"}}), func(t *testing.T, l *lab) {
			l.peer().get(na)
			printer := l.peer()
			lease := printer.get(na, dhcpv6.FQDN{Flags: dhcpv6.FQDNServerUpdates, Name: "printer"})
			l.config.Networks = withHosts().Networks
			l.restart()
			printer.ask(dhcpv6.Renew, naming(na, lease))
			require.Equal(t, map[dhcpv6.DUID]string{printer.duid: "printer.home.arpa"}, l.names())
		})
	})
	t.Run("under a Policy", func(t *testing.T) {
		config := withHosts()
		config.Policy = func(r Request, reserved Reservation) (Reservation, bool) {
			if r.Message.Type == dhcpv6.Request {
				reserved.Name = "nas"
			}
			return reserved, true
		}
		run(t, config, func(t *testing.T, l *lab) {
			p := l.peer()
			lease := p.get(na)
			require.Len(t, l.names(), 1)
			p.ask(dhcpv6.Renew, naming(na, lease))
			require.Empty(t, l.names())
		})
	})
}
