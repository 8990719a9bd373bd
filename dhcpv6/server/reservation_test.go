package server

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

func TestReservationInSeveralSubnets(t *testing.T) {
	first, second := addr("2001:db8::10"), addr("fd00::10")
	with := func(client dhcpv6.DUID, everySubnet bool, others ...netip.Addr) Config {
		config := oneLink()
		n := &config.Networks[0]
		n.Subnets, n.EverySubnet = append(n.Subnets, Subnet{Prefix: prefix("fd00::/64")}), everySubnet
		n.Hosts = []Host{{DUID: client, Reservation: Reservation{Addr: first, OtherAddrs: others}}}
		return config
	}
	run(t, oneLink(), func(t *testing.T, l *lab) {
		p := l.peer()
		both := []netip.Prefix{netip.PrefixFrom(first, 128), netip.PrefixFrom(second, 128)}
		l.reload(with(p.duid, true, second))
		require.Equal(t, both, granted(p.ask(dhcpv6.Request, na)))
		require.Equal(t, both, granted(p.ask(dhcpv6.Renew, na)))
		l.reload(with(p.duid, false, second))
		require.Equal(t, both[:1], granted(p.ask(dhcpv6.Renew, na)))

		for _, wrong := range []netip.Addr{{}, first, addr("fd01::10")} {
			require.ErrorContains(t, with(p.duid, true, wrong).Validate(), "Hosts[0].OtherAddrs[0]")
		}
	})
}
