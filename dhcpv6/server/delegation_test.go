package server

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

var askExclude = dhcpv6.OptionRequest{dhcpv6.CodePrefixExclude}

func delegating(delegations ...Delegation) Config {
	c := oneLink()
	c.Networks[0].Delegations = delegations
	return c
}

func excludedIn(t *testing.T, answer dhcpv6.Options) netip.Prefix {
	lease := contents(firstIA(answer))[0]
	option, ok := dhcpv6.Get[dhcpv6.PrefixExclude](lease.Options)
	if !ok {
		return netip.Prefix{}
	}
	excluded, err := option.Prefix(lease.Prefix)
	require.NoError(t, err)
	return excluded
}

func TestPrefixExclude(t *testing.T) {
	whole, part := prefix("2001:db8:dead:bee0::/59"), prefix("2001:db8:dead:beef::/64") // from RFC 6603 §4.2
	config := delegating(Delegation{Prefix: whole, Bits: 59, Exclude: Exclusion{Bits: 64, SubnetID: 0xf}})
	config.Networks[0].Hosts = []Host{{DUID: duidOf(2), Reservation: Reservation{
		Prefix: prefix("2001:db8:7::/48"), Exclude: prefix("2001:db8:7:1::/64"),
	}}}
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		release := func(excluded netip.Prefix) dhcpv6.Options {
			option, err := dhcpv6.NewPrefixExclude(whole, excluded)
			require.NoError(t, err)
			ia := pd
			ia.Options = dhcpv6.Options{dhcpv6.IAPrefix{Prefix: whole, Options: dhcpv6.Options{option}}}
			return p.ask(dhcpv6.Release, ia)
		}
		require.Zero(t, excludedIn(t, p.ask(dhcpv6.Request, pd)), "it did not ask")
		require.Equal(t, dhcpv6.NoBinding, iaStatus(release(part)))
		for _, kind := range []dhcpv6.MessageType{dhcpv6.Solicit, dhcpv6.Request, dhcpv6.Renew, dhcpv6.Rebind} {
			require.Equal(t, part, excludedIn(t, p.ask(kind, naming(pd, whole), askExclude)), kind)
		}
		l.restart()
		require.Equal(t, dhcpv6.NoBinding, iaStatus(release(prefix("2001:db8:dead:bee1::/64"))))
		require.Equal(t, part, l.leases()[0].Excluded)
		require.False(t, release(part).Has(dhcpv6.CodeIAPD))
		require.Empty(t, l.leases())

		require.Equal(t, prefix("2001:db8:7:1::/64"), excludedIn(t, l.peer().ask(dhcpv6.Request, pd, askExclude)))
	})
}

func TestExclusionsAreChecked(t *testing.T) {
	pool := prefix("2001:db8::/48")
	for want, exclude := range map[string]Exclusion{
		"no part of a delegated /56": {Bits: 56}, "give 0 to 255": {Bits: 64, SubnetID: 256},
		"overlaps the subnet": {Bits: 64, SubnetID: 1},
	} {
		config := delegating(Delegation{Prefix: pool, Bits: 56, Exclude: exclude})
		config.Networks[0].Subnets[0].StaticOnly = true
		require.ErrorContains(t, config.Validate(), want)
	}
	config := delegating(Delegation{Prefix: pool, Bits: 56, Exclude: Exclusion{Bits: 64}})
	config.Networks[0].Subnets[0].StaticOnly = true
	require.NoError(t, config.Validate(), "the link may be what is excluded")
	config.Networks[0].Hosts = []Host{{DUID: duidOf(1), Reservation: Reservation{Exclude: subnet}}}
	require.ErrorContains(t, config.Validate(), "no part of the host's prefix")
	config = oneLink()
	config.Networks[0].Hosts = []Host{{DUID: duidOf(1), Reservation: Reservation{Prefix: pool, Exclude: subnet}}}
	require.ErrorContains(t, config.Validate(), "make that subnet static only")
}

func TestUndelegatedPrefixesStayAtHome(t *testing.T) {
	config := delegating(Delegation{Prefix: prefix("2001:db8::/60"), Bits: 62})
	config.Networks[0].Undelegated = []netip.Prefix{prefix("2001:db8:0:9::/64"), subnet, prefix("2001:db8:0:1::/64"), prefix("fd00::/64")}
	run(t, config, func(t *testing.T, l *lab) {
		require.ElementsMatch(t, []netip.Prefix{prefix("2001:db8:0:4::/62"), prefix("2001:db8:0:c::/62")},
			[]netip.Prefix{l.peer().get(naming(pd, prefix("2001:db8:0:8::/62"))), l.peer().get(pd)})
		require.Equal(t, dhcpv6.NoPrefixAvail, iaStatus(l.peer().ask(dhcpv6.Request, pd)))
	})
}

func TestGlobalPrefixComesFirst(t *testing.T) {
	global, local := Delegation{Prefix: prefix("2001:db8:1::/64"), Bits: 64}, Delegation{Prefix: prefix("fd00::/60"), Bits: 60}
	run(t, delegating(local), func(t *testing.T, l *lab) {
		p := l.peer()
		held := p.get(pd)
		both := delegating(global, local)
		both.Networks[0].EveryDelegation = true
		l.reload(both)
		require.Equal(t, []netip.Prefix{global.Prefix, held}, granted(p.ask(dhcpv6.Renew, naming(pd, held))))
	})
}

func TestNextHopSurvivesARestart(t *testing.T) {
	run(t, delegating(Delegation{Prefix: prefix("2001:db8:100::/40"), Bits: 56}), func(t *testing.T, l *lab) {
		p, relay := l.peer(), l.relay()
		direct := p.get(pd)
		relay.forward(macA, dhcpv6.Request, duidOf(7), pd)
		before := l.leases()
		l.restart()
		require.Equal(t, before, l.leases())
		require.Len(t, before, 2)
		for _, lease := range before {
			link, hop, ok := lease.NextHop()
			require.True(t, ok)
			require.Equal(t, "eth0", link)
			require.Equal(t, lease.Prefix == direct, hop == lease.Router.WithZone(""))
			require.Equal(t, lease.Prefix != direct, hop == lease.Relay)
		}
	})
}

func TestFormat1IsMigrated(t *testing.T) {
	delegated, router := prefix("2001:db8:100::/56"), addr("fe80::9")
	id := appendText(append([]byte{1, 1}, make([]byte, 32)...), duidOf(0))
	lease := appendU128([]byte{'L', byte(Active), byte(dhcpv6.IAPD), 56}, u128Of(delegated.Addr()))
	lease = binary.AppendUvarint(binary.AppendUvarint(append(lease, 1), 2e9), 2e9)
	lease = appendText(append(appendText(appendText(lease, duidOf(1)), "eth0"), 0, 0), router.AsSlice())
	config := delegating(Delegation{Prefix: delegated, Bits: 56})
	config.Store = new(MemoryStore)
	require.NoError(t, config.Store.Commit([]Record{{0, id}, {1, lease}}))
	run(t, config, func(t *testing.T, l *lab) {
		for range 2 {
			stored := l.leases()[0]
			require.Equal(t, time.Unix(2e9, 0), stored.ValidUntil)
			link, hop, _ := stored.NextHop()
			require.Equal(t, "eth0", link)
			require.Equal(t, router, hop)
			l.restart()
		}
		require.Equal(t, duidOf(0), l.DUID())
		require.Equal(t, []netip.Prefix{delegated}, granted(l.peer().ask(dhcpv6.Renew, naming(pd, delegated))))
	})
}
