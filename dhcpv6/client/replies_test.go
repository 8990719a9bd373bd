package client_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	wire "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

func TestTimersLeftToTheClient(t *testing.T) {
	for _, c := range []struct{ t1, t2, preferred, renew, rebind int64 }{
		{0, 0, 2000, 1000, 1600},
		{300, 0, 2000, 300, 1600},
		{1800, 0, 2000, 1800, 2400},
		{0, 400, 2000, 250, 400},
		{0, 0, 0, 1500, 2400},
	} {
		run(t, client.Config{}, func(r *rig) {
			bound := r.bind(func(m sent) []wire.Option { return options(na(m, c.t1, c.t2, address(addr1, c.preferred, 3000))) }).at
			run, then := r.collect(renew, 100)
			require.Equal(r, seconds(c.renew), run[0].at.Sub(bound), c)
			require.Equal(r, seconds(c.rebind), then.at.Sub(bound), c)
		})
	}
	for _, timer := range []int64{0, forever} {
		run(t, client.Config{}, func(r *rig) {
			r.bind(func(m sent) []wire.Option { return options(na(m, timer, timer, address(addr1, forever, forever))) })
			r.quiet(200 * 365 * day)
			require.Zero(r, r.current().Addresses[0].Lifetimes)
		})
	}
}

func TestPrefixWithoutAddress(t *testing.T) {
	run(t, client.Config{Prefixes: 1}, func(r *rig) {
		r.bind(func(m sent) []wire.Option {
			return options(na(m, 0, 0, status(iana.StatusNoAddrsAvail)), pd(m, 1000, 1600, prefix(prefix1, 2000, 3000)))
		})
		r.wantHeld(prefix1)
		m := r.expectAfter(renew, 1000*sec)
		r.answer(serverA, m, pd(m, forever, forever, prefix(prefix1, forever, forever)), na(m, 0, 0, status(iana.StatusNoAddrsAvail)))
		m = r.expectAfter(request, time.Hour) // With no T1 ahead, it still asks.
		r.answer(serverA, m, usual(m)...)
		r.wantHeld(addr1, prefix1)
		r.wantStates("renewing bound requesting bound")
	})
}

func TestNoPrefixAvailInsideThePrefix(t *testing.T) {
	for next, config := range map[wire.MessageType]client.Config{request: {Prefixes: 1}, solicit: {Prefixes: 1, NoAddress: true}} {
		run(t, config, func(r *rig) {
			r.bind(usual)
			m := r.expect(renew)
			opts := usual(m)
			opts[len(opts)-1] = pd(m, 0, 0, prefix(prefix1, 0, 0, status(iana.StatusNoPrefixAvail)))
			r.answer(serverA, m, opts...)
			require.Empty(r, r.current().Prefixes)
			m = r.expectBetween(next, 0, sec)
			require.NotNil(r, m.Options.OneIAPD())
			require.NotContains(r, m.names(), prefix1)
		})
	}
}

func TestNoBinding(t *testing.T) {
	for name, then := range map[string]func(*rig, sent){
		"granted": func(r *rig, m sent) {
			r.answer(serverA, m, usual(m)...)
			r.expectAfter(renew, 1000*sec)
			r.wantStates("renewing requesting bound renewing")
		},
		"refused": func(r *rig, m sent) {
			r.answer(serverA, m, na(m, 0, 0, status(iana.StatusNoAddrsAvail)))
			r.wantHeld()
			r.wantStates("renewing requesting soliciting")
		},
		"not on link": func(r *rig, m sent) {
			r.answer(serverA, m, status(iana.StatusNotOnLink))
			r.wantHeld()
			r.wantStates("renewing requesting soliciting")
		},
		"unanswered": func(r *rig, _ sent) {
			run, _ := r.collect(request, 100)
			require.Len(r, run, 9)
			r.wantHeld(addr1)
			r.wantStates("renewing requesting bound renewing")
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, client.Config{}, func(r *rig) {
				r.bind(usual)
				before := r.current()
				m := r.expect(renew)
				r.answer(serverA, m, na(m, 1000, 1600, status(iana.StatusNoBinding), address(addr1, 9000, 9000)))
				require.Equal(r, before, r.current())
				m = r.expectAfter(request, 0)
				require.Equal(r, []string{addr1}, m.names())
				then(r, m)
			})
		})
	}
}

func TestReplyThatLeavesOutAnIA(t *testing.T) {
	run(t, client.Config{Prefixes: 1}, func(r *rig) {
		r.bind(usual)
		for _, wait := range []int64{1000, 10, 20, 40, 80, 160} {
			m := r.expectAfter(renew, seconds(wait))
			r.answer(serverA, m, usual(m)[:2]...)
			r.wantHeld(addr1, prefix1)
		}
		r.expectAfter(rebind, 290*sec)
	})
}

func TestInvalidPacketsChangeNothing(t *testing.T) {
	edit := func(f func(*wire.Message)) func(*wire.Message) []byte {
		return func(m *wire.Message) []byte { f(m); return m.ToBytes() }
	}
	retype := func(kind byte) func(*wire.Message) []byte {
		return func(m *wire.Message) []byte { return append([]byte{kind}, m.ToBytes()[1:]...) }
	}
	auth := generic(wire.OptionAuth, make([]byte, 11)...)
	cases := []struct {
		reason client.DropReason
		spoil  func(*wire.Message) []byte
	}{
		{client.DropMalformed, func(*wire.Message) []byte { return nil }},
		{client.DropMalformed, func(m *wire.Message) []byte { return m.ToBytes()[:3] }},
		{client.DropMalformed, func(m *wire.Message) []byte { return append(m.ToBytes(), 0, 23, 0, 16, 1) }},
		{client.DropTruncated, edit(func(m *wire.Message) { m.AddOption(generic(999, make([]byte, 5000)...)) })},
		{client.DropWrongType, retype(1)},
		{client.DropWrongType, retype(2)},
		{client.DropWrongType, retype(13)},
		{client.DropWrongType, retype(200)},
		{client.DropTransaction, edit(func(m *wire.Message) { m.TransactionID[0]++ })},
		{client.DropClientID, edit(func(m *wire.Message) { m.Options.Del(wire.OptionClientID) })},
		{client.DropClientID, edit(func(m *wire.Message) { m.UpdateOption(wire.OptClientID(serverB.duid())) })},
		{client.DropServerID, edit(func(m *wire.Message) { m.Options.Del(wire.OptionServerID) })},
		{client.DropServerID, edit(func(m *wire.Message) { m.UpdateOption(generic(wire.OptionServerID, 1)) })},
		{client.DropServerID, edit(func(m *wire.Message) { m.UpdateOption(wire.OptServerID(serverB.duid())) })},
		{client.DropAuth, edit(func(m *wire.Message) { m.AddOption(auth); m.AddOption(auth) })},
	}
	run(t, client.Config{Trace: true}, func(r *rig) {
		r.bind(usual)
		m := r.expect(renew)
		valid := func() *wire.Message {
			return serverA.answer(m, na(m, 10, 20, address(addr1, 0, 0), address(addr2, 30, 40)))
		}
		for i, c := range cases {
			r.forget()
			before := r.dropped(c.reason)
			r.inject(c.spoil(valid()))
			require.Equal(r, before+1, r.dropped(c.reason), "case %d", i)
			require.Equal(r, []client.Event{client.DropEvent{Reason: c.reason}}, seen(r, &r.events))
			require.Empty(r, seen(r, &r.configs))
		}
		r.expectBetween(renew, 9*sec, 11*sec)
		r.inject(valid().ToBytes())
		r.wantHeld(addr2)
	})
}

func TestBadPartsCostOnlyThemselves(t *testing.T) {
	run(t, client.Config{Prefixes: 1, Hostname: "h"}, func(r *rig) {
		r.bind(usual)
		m := r.expect(renew)
		stranger := na(m, 0, 0, address(addr3, 100, 100))
		stranger.IaId[0]++
		r.answer(serverA, m,
			generic(wire.OptionIANA, 1, 2, 3), stranger, pd(m, 20, 10, prefix(prefix2, 100, 100)),
			na(m, 1000, 1600, address(addr2, 2000, 3000), address(addr3, 11, 10), generic(wire.OptionIAAddr, 1),
				address("::", 9, 9), address("::1", 9, 9), address("ff02::1", 9, 9), address("fe80::5", 9, 9), address("::ffff:192.0.2.1", 9, 9)),
			generic(wire.OptionDomainSearchList, 9, 'a'), wire.OptDNS(net.ParseIP(addr3)),
			generic(wire.OptionFQDN, 1, 1, 'h'), generic(wire.OptionNewTZDBTimezone, 'U', 'T', 'C', 0, 0x7f))
		r.wantHeld(addr1, addr2, prefix1)
		require.Equal(r, []int{3, 7, 1}, []int{r.dropped(client.DropBadIA), r.dropped(client.DropBadLease), r.dropped(client.DropBadOption)})
		require.Equal(r, "[2001:db8::3] []", fmt.Sprint(r.current().DNS, r.current().Search))
		require.Equal(r, "h", eventsOf[client.NameEvent](r)[0].Name)
		zone, _ := dhcpv6.Get[dhcpv6.TimeZoneName](dhcpv6.FromConfig(r.current()))
		require.EqualValues(r, "UTC", zone)
	})
}

func TestLeasesAreCapped(t *testing.T) {
	many := func(m sent, group int) []wire.Option {
		ia := na(m, 1000, 1600)
		for i := range 20 {
			ia.Options.Add(address(fmt.Sprintf("2001:db8:%d::%d", group, i+1), 2000, 3000))
		}
		return options(ia)
	}
	run(t, client.Config{}, func(r *rig) {
		r.bind(func(m sent) []wire.Option { return many(m, 1) })
		require.Len(r, r.current().Addresses, 16)
		require.Equal(r, 4, r.dropped(client.DropTooManyLeases))
		m := r.expect(renew)
		r.answer(serverA, m, many(m, 2)...)
		require.Len(r, r.current().Addresses, 16)
		require.False(r, slices.Contains(held(r.current()), "2001:db8:1::1"), "stale leases go first")
	})
}

// groupLink's socket hears a multicast group, as one that shares its port might.
type groupLink struct{ common.Link }

func (l groupLink) ListenUDP(port uint16, _ ...netip.Addr) (net.PacketConn, error) {
	return l.Link.ListenUDP(port, netip.IPv6LinkLocalAllNodes())
}

func TestMulticastAnswerIsDropped(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		r.client.RequestConfig(groupLink{r.link}, common.Stateless, r)
		reply := serverA.answer(r.expect(inform)).ToBytes()
		r.injectTo(netip.IPv6LinkLocalAllNodes(), reply)
		require.Equal(r, 1, r.dropped(client.DropMulticast))
		r.wantStates("informing")
		r.inject(reply)
		r.wantStates("informed")
	})
}

func TestReplyThatEndsOneOfTwoPrefixes(t *testing.T) {
	run(t, client.Config{Prefixes: 1, NoAddress: true}, func(r *rig) {
		r.bind(func(m sent) []wire.Option {
			return options(pd(m, 1000, 1600, prefix(prefix1, 2000, 3000), prefix(prefix2, 2000, 3000)))
		})
		m := r.expect(renew)
		r.answer(serverA, m, pd(m, 1000, 1600, prefix(prefix1, 0, 0)))
		r.wantHeld(prefix2)
		require.Equal(r, []string{prefix2}, r.expectAfter(renew, 10*sec).names())
	})
}
