package server

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

func TestLifeOfALease(t *testing.T) {
	config := oneLink()
	config.Preference = 7
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		offer := p.ask(dhcpv6.Solicit, na)
		preference, _ := dhcpv6.Get[dhcpv6.Preference](offer)
		require.EqualValues(t, 7, preference)
		require.Empty(t, l.leases(), "an offer binds nothing")

		reply := p.ask(dhcpv6.Request, naming(na, granted(offer)...))
		ia, lease := firstIA(reply), granted(offer)[0]
		require.Equal(t, []dhcpv6.IAPrefix{{Prefix: lease, Preferred: 3600, Valid: 7200}}, contents(ia))
		require.Equal(t, []dhcpv6.Seconds{1800, 2880}, []dhcpv6.Seconds{ia.T1, ia.T2})

		for _, kind := range []dhcpv6.MessageType{dhcpv6.Renew, dhcpv6.Rebind} {
			time.Sleep(90 * time.Minute)
			require.Equal(t, granted(offer), granted(p.ask(kind, naming(na, lease))))
		}
		require.Equal(t, dhcpv6.Success, p.ask(dhcpv6.Confirm, naming(na, lease)).Status().Result)
		require.Equal(t, dhcpv6.NotOnLink, p.ask(dhcpv6.Confirm, naming(na, prefix("2001:db8:9::1/128"))).Status().Result)

		time.Sleep(2*time.Hour - time.Second)
		require.Equal(t, []EventKind{Assigned, Renewed, Renewed}, l.happened())
		time.Sleep(2 * time.Second)
		require.Equal(t, []EventKind{Expired}, l.happened())
		require.Equal(t, dhcpv6.NoBinding, iaStatus(p.ask(dhcpv6.Renew, naming(na, lease))))

		require.Equal(t, lease, p.get(na))
		p.ask(dhcpv6.Release, naming(na, lease))
		require.Equal(t, []EventKind{Assigned, Released}, l.happened())
		require.Empty(t, l.leases())
	})
}

func TestAddressesAreUnpredictable(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		var ones, zeros uint64
		for range 40 {
			lease := l.peer().get(na).Addr()
			require.True(t, subnet.Contains(lease))
			ones, zeros = ones|u128Of(lease).lo, zeros|^u128Of(lease).lo
		}
		require.Equal(t, ^uint64(0), ones&zeros, "every bit of the identifier varies")

		p := l.peer()
		first := granted(p.ask(dhcpv6.Solicit, na))
		l.config.Store = new(MemoryStore)
		l.restart()
		require.NotEqual(t, first, granted(p.ask(dhcpv6.Solicit, na)), "the choice depends on the server's secret")
	})
}

func TestPoolFillsToTheLastAddress(t *testing.T) {
	for _, dynamic := range []bool{false, true} {
		config := oneLink()
		n := &config.Networks[0]
		n.Dynamic, n.Subnets[0].Pools = dynamic, []Range{{addr("2001:db8::"), addr("2001:db8::7f")}}
		n.Hosts = []Host{{DUID: duidOf(999), Reservation: Reservation{Addr: addr("2001:db8::2")}}}
		run(t, config, func(t *testing.T, l *lab) {
			holders := map[netip.Prefix]*peer{}
			for range 125 { // less the anycast address, the server's and the host's
				p := l.peer()
				holders[p.get(na)] = p
			}
			require.Len(t, holders, 125)
			require.Equal(t, addr("2001:db8::3"), l.leases()[0].Prefix.Addr())
			late := l.peer()
			require.Equal(t, dhcpv6.NoAddrsAvail, iaStatus(late.ask(dhcpv6.Solicit, na)))
			require.Equal(t, 125, l.Counters().Pools[0].Used)

			freed := prefix("2001:db8::40/128")
			holders[freed].ask(dhcpv6.Release, naming(na, freed))
			require.Equal(t, freed, late.get(na))
		})
	}
}

func TestAutomaticRemembersAndDynamicForgets(t *testing.T) {
	for _, dynamic := range []bool{false, true} {
		config := oneLink()
		config.Networks[0].Dynamic = dynamic
		run(t, config, func(t *testing.T, l *lab) {
			p, chosen := l.peer(), prefix("2001:db8::abc/128")
			require.Equal(t, chosen, p.get(naming(na, chosen)))
			time.Sleep(7 * 24 * time.Hour)
			l.restart()
			require.Equal(t, dynamic, l.peer().get(naming(na, chosen)) == chosen)
			require.Equal(t, !dynamic, p.get(na) == chosen)
		})
	}
}

func TestStaticAssignment(t *testing.T) {
	config, mac := oneLink(), net.HardwareAddr{2, 0, 0, 0, 9, 9}
	config.Networks[0].Hosts = []Host{
		{DUID: duidOf(1), Reservation: Reservation{Addr: addr("2001:db8::10"), Prefix: prefix("2001:db8:7::/48")}},
		{HardwareAddr: mac, Reservation: Reservation{Addr: addr("2001:db8::11")}},
	}
	run(t, config, func(t *testing.T, l *lab) {
		byDUID, byMAC, other := l.peer(), l.peer(), l.peer()
		byMAC.duid = dhcpv6.NewDUIDLL(mac)
		require.NotEqual(t, addr("2001:db8::10"), other.get(naming(na, prefix("2001:db8::10/128"))).Addr())
		require.Equal(t, addr("2001:db8::10"), byDUID.get(na).Addr())
		require.Equal(t, prefix("2001:db8:7::/48"), byDUID.get(pd))
		require.Equal(t, addr("2001:db8::11"), byMAC.get(na).Addr())
		require.Equal(t, dhcpv6.NoPrefixAvail, iaStatus(other.ask(dhcpv6.Request, pd)))
	})
}

func TestReservingALeasedAddressWaitsForItsEnd(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		holder, owner := l.peer(), l.peer()
		lease := holder.get(na)
		next := oneLink()
		next.Networks[0].Hosts = []Host{{DUID: owner.duid, Reservation: Reservation{Addr: lease.Addr()}}}
		l.reload(next)
		require.NotContains(t, granted(holder.ask(dhcpv6.Renew, naming(na, lease))), lease)
		require.NotEqual(t, lease, owner.get(na), "the holder may not have heard")
		time.Sleep(2*time.Hour + 2*time.Second)
		require.Equal(t, lease, owner.get(na))
	})
}

func TestPrefixLengthHints(t *testing.T) {
	config := oneLink()
	config.Networks[0].Delegations = []Delegation{
		{Prefix: prefix("2001:db8:100::/40"), Bits: 56}, {Prefix: prefix("2001:db8:200::/40"), Bits: 48}, {Prefix: prefix("2001:db8:300::/40"), Bits: 60},
	}
	run(t, config, func(t *testing.T, l *lab) {
		for hint, want := range map[int]int{0: 56, 48: 48, 52: 48, 56: 56, 64: 60, 32: 48} {
			require.Equal(t, want, l.peer().get(naming(pd, netip.PrefixFrom(netip.IPv6Unspecified(), hint))).Bits(), "for /%d", hint)
		}
		require.True(t, l.leases()[0].Router.IsLinkLocalUnicast())
	})
}

func TestSeveralSubnets(t *testing.T) {
	second := Subnet{Prefix: prefix("fd00::/64"), Lifetimes: Lifetimes{Valid: 10 * time.Minute}}
	config := smallPool(1)
	config.Networks[0].Subnets = append(config.Networks[0].Subnets, second)
	run(t, config, func(t *testing.T, l *lab) {
		require.Equal(t, addr("2001:db8::100"), l.peer().get(na).Addr())
		require.True(t, second.Prefix.Contains(l.peer().get(na).Addr()))
	})
	config.Networks[0].EverySubnet = true
	run(t, config, func(t *testing.T, l *lab) {
		reply := l.peer().ask(dhcpv6.Request, na)
		require.Len(t, granted(reply), 2)
		require.EqualValues(t, 150, firstIA(reply).T1, "the shortest lease sets the time")
	})
}

func TestRetiringSubnet(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		p := l.peer()
		old := p.get(na)
		next := oneLink()
		n := &next.Networks[0]
		n.Subnets[0].Until.PreferredUntil, n.Subnets[0].Until.ValidUntil = time.Now(), time.Now().Add(10*time.Minute)
		n.Subnets = append(n.Subnets, Subnet{Prefix: prefix("fd00::/64")})
		l.reload(next)
		leases := contents(firstIA(p.ask(dhcpv6.Renew, naming(na, old))))
		require.Len(t, leases, 2)
		require.Equal(t, dhcpv6.IAPrefix{Prefix: old, Valid: 600}, leases[0])
		require.EqualValues(t, 3600, leases[1].Preferred)
	})
}

func TestDeclinedAddressRests(t *testing.T) {
	config := smallPool(1)
	config.Quarantine = time.Hour
	run(t, config, func(t *testing.T, l *lab) {
		p, stranger := l.peer(), l.peer()
		lease := p.get(na)
		for _, kind := range []dhcpv6.MessageType{dhcpv6.Decline, dhcpv6.Release} {
			require.Equal(t, dhcpv6.NoBinding, iaStatus(stranger.ask(kind, naming(na, lease))))
		}
		p.ask(dhcpv6.Decline, naming(na, lease))
		require.Equal(t, []EventKind{Assigned, Declined}, l.happened())
		l.restart()
		time.Sleep(59 * time.Minute)
		require.Equal(t, Quarantined, l.leases()[0].State)
		require.Empty(t, granted(p.ask(dhcpv6.Request, naming(na, lease))))
		time.Sleep(2 * time.Minute)
		require.Equal(t, lease, stranger.get(na))
	})
}

func TestLimits(t *testing.T) {
	config := oneLink()
	config.LeasesPerClient, config.MaxLeases = 3, 5
	var ias dhcpv6.Options
	for id := range uint32(maxIAs + 1) {
		ias = append(ias, dhcpv6.IA{ID: id})
	}
	run(t, config, func(t *testing.T, l *lab) {
		first, second := l.peer(), l.peer()
		require.Len(t, granted(first.ask(dhcpv6.Solicit, ias[:10]...)), 3)
		require.Len(t, granted(first.ask(dhcpv6.Request, ias[:10]...)), 3)
		require.Empty(t, granted(first.ask(dhcpv6.Request, ias[10:20]...)))
		require.Len(t, granted(second.ask(dhcpv6.Request, ias[:10]...)), 2)
		require.Len(t, granted(first.ask(dhcpv6.Renew, ias[:3]...)), 3, "a full server still renews")
		require.Nil(t, second.try(dhcpv6.Request, ias...))
		require.EqualValues(t, 1, l.Counters().Drops["too_large"])

		time.Sleep(3 * time.Hour)
		require.Len(t, granted(l.peer().ask(dhcpv6.Request, ias[:3]...)), 3)
		l.Server.mu.Lock()
		defer l.Server.mu.Unlock()
		require.Equal(t, 5, l.machine.table.all.len(), "ended leases make way")
	})
}

func TestListsAndPolicy(t *testing.T) {
	config := oneLink()
	config.Networks[0].Allow = []Match{{DUID: duidOf(1)}, {DUID: duidOf(2)}, {UserClass: "staff*"}}
	config.Networks[0].Deny = []Match{{DUID: duidOf(2)}}
	config.Policy = func(r Request, reserved Reservation) (Reservation, bool) {
		if r.Client == duidOf(1) {
			reserved.Addr = addr("2001:db8::77")
		}
		return reserved, !r.Message.Options.Has(dhcpv6.CodeVendorClass)
	}
	run(t, config, func(t *testing.T, l *lab) {
		allowed, denied, unlisted := l.peer(), l.peer(), l.peer()
		require.Equal(t, addr("2001:db8::77"), allowed.get(na).Addr())
		require.Nil(t, allowed.try(dhcpv6.Solicit, na, dhcpv6.VendorClass{Enterprise: 1, Classes: []string{"x"}}))
		require.Nil(t, denied.try(dhcpv6.Solicit, na))
		require.Nil(t, unlisted.try(dhcpv6.Solicit, na, dhcpv6.UserClass{"guest"}))
		lease := unlisted.get(na, dhcpv6.UserClass{"staff-2"})
		unlisted.ask(dhcpv6.Release, naming(na, lease))
		require.Len(t, l.leases(), 1)
		require.EqualValues(t, 3, l.Counters().Drops["denied"])
	})
}

func TestLeasesArePaged(t *testing.T) {
	config := oneLink()
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		for i := range 1025 {
			p.write(encode(message(dhcpv6.Request, duidOf(i), l.DUID(), na)))
		}
		time.Sleep(time.Second)
		leases := l.leases()
		require.Len(t, leases, 1025)
		require.True(t, slices.IsSortedFunc(leases, func(a, b Lease) int { return a.Prefix.Addr().Compare(b.Prefix.Addr()) }))
	})
}
