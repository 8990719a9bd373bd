package client_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	wire "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

func TestLeaseLife(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		r.start(common.Stateful)
		m := r.expectBetween(solicit, 0, sec)
		require.Equal(r, "[fe80::1]:546 [ff02::1:2]:547", fmt.Sprint(m.From, m.To))
		require.Equal(r, []byte(r.client.DUID()), m.Options.ClientID().ToBytes())
		require.Equal(r, wire.OptionCodes{23, 24, 82}, m.Options.RequestedOptions())
		require.Nil(r, m.Options.ServerID())
		r.answer(serverA, m, usual(m)...)

		m = r.expectBetween(request, sec+1, 1100*time.Millisecond)
		require.Equal(r, serverA.duid(), m.Options.ServerID())
		require.Equal(r, []string{addr1}, m.names())
		r.wantHeld()
		r.answer(serverA, m, usual(m)...)
		require.Equal(r, []common.Address{{Addr: netip.MustParseAddr(addr1), Lifetimes: common.Lifetimes{
			PreferredUntil: time.Now().Add(2000 * sec), ValidUntil: time.Now().Add(3000 * sec),
		}}}, r.current().Addresses)
		require.Equal(r, "[2001:db8::53]", fmt.Sprint(r.current().DNS))
		require.Equal(r, "DHCPv6 address 2001:db8::1 bound: preferred 33m20s, valid 50m0s, T1 16m40s, T2 26m40s",
			eventsOf[client.LeaseEvent](r)[0].String())

		m = r.expectAfter(renew, 1000*sec)
		require.Equal(r, []string{addr1}, m.names())
		r.answer(serverA, m, usual(m)[1:]...)
		require.Empty(r, r.current().DNS, "an option that is no longer sent is revoked")
		renewed := time.Now()

		// Any server may answer a Rebind, and is the one to Renew with afterwards.
		_, m = r.collect(renew, 100)
		require.Equal(r, rebind, m.MessageType)
		require.Equal(r, 1600*sec, m.at.Sub(renewed))
		require.Nil(r, m.Options.ServerID())
		r.answer(serverB, m, usual(m)...)
		m = r.expectAfter(renew, 1000*sec)
		require.Equal(r, serverB.duid(), m.Options.ServerID())
		r.answer(serverB, m, usual(m)...)

		stopped := make(chan error)
		go func() { stopped <- r.client.Stop(context.Background()) }()
		m = r.expectAfter(release, 0)
		require.Equal(r, []string{addr1}, m.names())
		r.answer(serverB, m, status(iana.StatusNoBinding))
		require.NoError(r, <-stopped)
		require.Equal(r, m.at, time.Now())
		r.wantHeld()
		r.wantStates("soliciting requesting bound renewing bound renewing rebinding bound renewing bound releasing stopped")
		r.start(common.Stateful)
		r.quiet(day)
	})
}

// checkSchedule holds a run of transmissions to RFC 9915 §15 and §21.9.
func checkSchedule(r *rig, run []sent, irt, mrt time.Duration) {
	r.Helper()
	require.GreaterOrEqual(r, len(run), 4)
	var last float64
	for i, m := range run {
		require.Equal(r, run[0].TransactionID, m.TransactionID)
		require.Equal(r, min(m.at.Sub(run[0].at).Truncate(10*time.Millisecond), 655350*time.Millisecond), m.Options.ElapsedTime())
		if i == 0 {
			continue
		}
		rt := float64(m.at.Sub(run[i-1].at))
		between := func(base, least, most float64) bool { return rt >= base*least && rt <= base*most }
		ok := between(last, 1.9, 2.1) && (mrt == 0 || rt <= float64(mrt)) || 2.1*last > float64(mrt) && between(float64(mrt), 0.9, 1.1)
		if i == 1 {
			ok = between(float64(irt), 0.9, 1.1)
		}
		require.True(r, ok, "wait %d is %v, after %v", i, time.Duration(rt), time.Duration(last))
		require.NotEqual(r, last, rt, "the waits are not random")
		last = rt
	}
}

// The schedules themselves are tested in test/conformance/dhcp.
func TestSilenceIsReportedOnce(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		r.start(common.Stateful)
		run, _ := r.collect(solicit, 200)
		require.Len(r, run, 200)
		require.Len(r, seen(r, &r.failures), 1)
		require.ErrorIs(r, seen(r, &r.failures)[0], client.ErrNoAnswer)
	})
}

func TestThirtyDays(t *testing.T) {
	run(t, client.Config{Prefixes: 1}, func(r *rig) {
		start := time.Now()
		between := func(from, to time.Duration) bool { return time.Since(start) >= from && time.Since(start) < to }
		var lost []time.Duration
		r.onConfig = func(c common.Config) {
			if len(held(c)) == 0 {
				lost = append(lost, time.Since(start))
			}
		}
		r.start(common.Stateful)
		answered := map[wire.MessageType]int{}
		for time.Since(start) < 30*day {
			m, ok := r.next(day)
			require.True(r, ok)
			// One outage outlasts T2, and one outlasts the leases.
			if between(5*day, 5*day+50*time.Minute) || between(10*day, 11*day) {
				continue
			}
			answered[m.MessageType]++
			switch {
			case between(0, 20*day):
				r.answer(serverA, m, na(m, 1800, 2880, address(addr1, 3600, 7200)), pd(m, 1800, 2880, prefix(prefix1, 3600, 7200)))
				if m.MessageType != solicit {
					r.wantHeld(addr1, prefix1)
				}
			case between(20*day, 21*day):
				r.answer(serverA, m, na(m, 1800, 2880, address(addr1, 0, 7200), address(addr2, 3600, 7200)),
					pd(m, 1800, 2880, prefix(prefix1, 0, 0), prefix(prefix2, 3600, 7200)))
				r.wantHeld(addr1, addr2, prefix2)
			default:
				r.answer(serverA, m, na(m, 1800, 2880, address(addr2, 3600, 7200)), pd(m, 1800, 2880, prefix(prefix2, 3600, 7200)))
			}
		}
		r.wantHeld(addr2, prefix2)
		require.Len(r, lost, 1)
		require.InDelta(r, 10*day+105*time.Minute, lost[0], float64(15*time.Minute))
		require.InDelta(r, 29*48, answered[renew], 5)
		require.Equal(r, []int{2, 2, 1}, []int{answered[solicit], answered[request], answered[rebind]})
	})
}

func TestChoiceOfServer(t *testing.T) {
	offer := func(r *rig, s server, m sent, preference uint8) {
		r.answer(s, m, append(usual(m), optPreference(preference))...)
	}
	for name, body := range map[string]func(*rig, sent){
		"the highest preference, then the next": func(r *rig, m sent) {
			offer(r, serverA, m, 1)
			offer(r, serverB, m, 200)
			m = r.expectBetween(request, sec, 2*sec)
			require.Equal(r, serverB.duid(), m.Options.ServerID())
			r.answer(serverB, m, na(m, 0, 0, status(iana.StatusNoAddrsAvail)))
			require.Equal(r, serverA.duid(), r.expectAfter(request, 0).Options.ServerID())
		},
		"the most IAs among equals": func(r *rig, m sent) {
			r.answer(serverA, m, usual(m)[:2]...)
			r.answer(serverB, m, usual(m)...)
			require.Equal(r, serverB.duid(), r.expect(request).Options.ServerID())
		},
		"the best of many": func(r *rig, m sent) {
			for i := range uint8(100) {
				offer(r, server(i), m, i)
			}
			require.Equal(r, server(99).duid(), r.expect(request).Options.ServerID())
			require.Equal(r, 92, r.dropped(client.DropTooManyOffers))
		},
		"none that has nothing": func(r *rig, m sent) {
			r.answer(serverA, m, optPreference(255), na(m, 0, 0, status(iana.StatusNoAddrsAvail)))
			require.Equal(r, m.TransactionID, r.expectBetween(solicit, sec, 2*sec).TransactionID)
			var refusal *client.StatusError
			require.ErrorAs(r, seen(r, &r.failures)[0], &refusal)
			require.EqualError(r, refusal, `DHCPv6 server 00:03:00:01:02:00:00:00:00:0a answered NoAddrsAvail "two\nlines"`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, client.Config{Prefixes: 1}, func(r *rig) {
				r.start(common.Stateful)
				body(r, r.expect(solicit))
			})
		})
	}
}

func TestStateless(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		r.start(common.Stateless)
		m := r.expectBetween(inform, 0, sec)
		require.Equal(r, wire.OptionCodes{23, 24, 32, 83}, m.Options.RequestedOptions())
		require.Empty(r, m.Options.IANA())
		r.answer(serverA, m)
		require.Len(r, seen(r, &r.configs), 1, "an empty answer is still an answer")

		m = r.expectBetween(inform, day, day+sec)
		r.answer(serverA, m, wire.OptInformationRefreshTime(5*sec))
		m = r.expectBetween(inform, 600*sec, 601*sec)
		r.answer(serverB, m, wire.OptInformationRefreshTime(forever*sec), wire.OptDNS(net.ParseIP(addr3), net.IPv6loopback))
		require.Equal(r, "[2001:db8::3]", fmt.Sprint(r.current().DNS))
		r.start(common.Stateless)
		r.quiet(1000 * day)

		r.client.LinkChanged("eth0", true)
		r.answer(serverB, r.expect(inform), wire.OptDNS(net.ParseIP(addr3)))
		r.wantStates("informing informed informing informed informing informed informing informed")

		r.start(common.Stateful)
		synctest.Wait()
		require.NotEmpty(r, r.current().DNS, "options outlast the upgrade")
		r.bind(usual)
		r.start(common.Stateless)
		r.expectAfter(renew, 1000*sec)
	})
}

func TestLinkChange(t *testing.T) {
	flap := func(r *rig) {
		r.client.LinkChanged("eth0", false)
		r.quiet(100 * sec)
		r.client.LinkChanged("eth0", true)
	}
	run(t, client.Config{}, func(r *rig) {
		r.bind(usual)
		flap(r)
		m := r.expectBetween(confirm, 0, sec)
		require.Equal(r, []string{addr1}, m.names())
		require.Nil(r, m.Options.ServerID())
		r.answer(serverB, m, status(iana.StatusNotOnLink))
		r.answer(serverA, m, status(iana.StatusSuccess))
		r.wantHeld(addr1)
		r.wantStates("offline confirming bound")

		flap(r)
		r.answer(serverB, r.expect(confirm), status(iana.StatusNotOnLink))
		r.expectBetween(solicit, 0, 3*sec)
		require.Zero(r, r.current())
		flap(r)
		r.wantStates("offline confirming soliciting offline soliciting")
	})
	run(t, client.Config{Prefixes: 1}, func(r *rig) {
		r.bind(usual)
		flap(r)
		run, then := r.collect(rebind, 100)
		checkSchedule(r, run, sec, 4*sec)
		require.Equal(r, []string{addr1, prefix1}, run[0].names())
		require.Equal(r, renew, then.MessageType)

		r.client.LinkChanged("eth0", false)
		r.quiet(day)
		r.wantHeld()
		r.client.LinkChanged("eth0", true)
		r.wantStates("offline rebinding bound renewing offline soliciting")
	})
}

func TestRestart(t *testing.T) {
	run(t, client.Config{Store: new(client.MemoryStore), KeepLease: true}, func(r *rig) {
		first := r.bind(usual)
		before, secret := r.current(), r.client.Secret()
		time.Sleep(100 * sec)
		r.restart()
		m := r.expect(confirm)
		require.Equal(r, secret, r.client.Secret())
		require.Equal(r, first.Options.ClientID(), m.Options.ClientID())
		require.Equal(r, first.Options.OneIANA().IaId, m.Options.OneIANA().IaId)
		r.wantHeld()
		r.answer(serverA, m)
		require.Equal(r, before, r.current())
		require.Equal(r, 1000*sec, r.expect(renew).at.Sub(first.at))
		r.wantStates("confirming bound renewing")

		// A prefix that is newly wanted is asked for beside the old address.
		r.config.Prefixes = 1
		r.restart()
		r.answer(serverA, r.expect(confirm))
		m = r.expectAfter(renew, 0)
		r.answer(serverA, m, usual(m)...)
		r.restart()
		m = r.expect(rebind)
		r.answer(serverA, m, usual(m)...)
		r.wantHeld(addr1, prefix1)

		r.kill()
		time.Sleep(3000 * sec)
		r.restart()
		m = r.expect(solicit)
		require.Equal(r, first.Options.OneIANA().IaId, m.Options.OneIANA().IaId)
	})
	run(t, client.Config{Store: new(client.MemoryStore)}, func(r *rig) {
		r.bind(usual)
		r.client.LinkChanged("eth0", false)
		r.restart() // No Release could be sent, so the lease is kept.
		r.answer(serverA, r.expect(confirm))
		r.restart()
		r.expect(release)
		r.expect(solicit)
	})
}

func TestDecline(t *testing.T) {
	two := func(m sent) []wire.Option {
		return options(na(m, 1000, 1600, address(addr1, 2000, 3000), address(addr2, 2000, 3000)))
	}
	run(t, client.Config{}, func(r *rig) {
		r.bind(two)
		r.client.AddressConflict("eth0", netip.MustParseAddr(addr3)) // Not ours.
		r.client.AddressConflict("eth9", netip.MustParseAddr(addr1))
		r.client.AddressConflict("eth0", netip.MustParseAddr(addr2+"%eth0"))
		m := r.expectAfter(decline, 0)
		require.Equal(r, []string{addr2}, m.names())
		require.Equal(r, serverA.duid(), m.Options.ServerID())
		r.answer(serverA, m, status(iana.StatusUnspecFail))
		r.wantHeld(addr1)
		require.Equal(r, []string{addr1}, r.expectAfter(renew, 1000*sec).names())
		r.wantStates("declining bound renewing")
	})
}

// A listener that finds every address in use, and says so from inside its call.
func TestListenerCallsBack(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		r.onConfig = func(c common.Config) {
			r.start(common.Stateful)
			r.client.Counters()
			for _, a := range c.Addresses {
				r.client.AddressConflict("eth0", a.Addr)
			}
		}
		r.start(common.Stateful)
		declines := 0
		for start := time.Now(); time.Since(start) < time.Hour; {
			m, _ := r.next(time.Hour)
			if m.MessageType == decline {
				declines++
			}
			r.answer(serverA, m, usual(m)...)
		}
		require.InDelta(r, 37, declines, 3, "it should slow to one try in two minutes")
		for i, c := range seen(r, &r.configs) {
			require.Len(r, c.Addresses, 1-i%2)
		}
	})
}

func TestAddressRemoved(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		r.bind(usual)
		r.onConfig = func(c common.Config) {
			if len(c.Addresses) == 0 && len(c.DNS) == 0 && len(r.packets) > 0 {
				r.Error("Release left while the address was still configured")
			}
		}
		r.client.AddressRemoved("eth0", netip.MustParseAddr(addr1))
		r.answer(serverA, r.expectAfter(release, 0))
		m := r.expect(inform)
		r.answer(serverA, m, usual(m)...)
		r.start(common.Stateful)
		r.quiet(time.Hour)
		r.client.LinkChanged("eth0", true)
		r.wantStates("releasing informing informed soliciting")
	})
}

func TestStopHonoursItsContext(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		start := r.bind(usual).at
		ctx, cancel := context.WithTimeout(context.Background(), 2*sec)
		defer cancel()
		require.NoError(r, r.client.Stop(ctx))
		require.Equal(r, 2*sec, time.Since(start))
		run, _ := r.collect(release, 100)
		require.Len(r, run, 2)
	})
}

func TestSocketInUse(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		other, err := r.link.ListenUDP(dhcpv6.ClientPort)
		require.NoError(r, err)
		r.start(common.Stateful)
		r.quiet(sec)
		require.ErrorContains(r, seen(r, &r.failures)[0], "cannot send DHCPv6 on eth0")
		require.NotZero(r, r.client.Counters().SendErrors)
		require.NoError(r, other.Close())
		r.bind(usual)
	})
}

func TestRateLimit(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		start := r.bind(usual).at
		r.client.LinkChanged("eth0", true)
		count := 0
		for ; time.Since(start) < 100*sec; count++ {
			m, _ := r.next(day)
			r.answer(serverA, m, usual(m)...)
			r.client.LinkChanged("eth0", true)
		}
		require.LessOrEqual(r, count, 122)
		require.NotZero(r, r.client.Counters().RateLimited)
	})
}

// RFC 9915 §18.2.4
func TestNewLinkLocalAddressIsToldToTheServer(t *testing.T) {
	for wait, config := range map[time.Duration]client.Config{0: {}, 999 * sec: {NoReconfigure: true}} {
		run(t, config, func(r *rig) {
			r.bind(usual)
			r.link.SetAddrs(netip.MustParseAddr("fe80::77"))
			r.client.LinkChanged("eth0", true)
			r.answer(serverA, r.expect(confirm))
			m := r.expectBetween(renew, wait, wait+sec)
			r.answer(serverA, m, usual(m)...)
			r.client.LinkChanged("eth0", true)
			r.answer(serverA, r.expect(confirm))
			r.expectBetween(renew, 999*sec, 1000*sec)
		})
	}
}
