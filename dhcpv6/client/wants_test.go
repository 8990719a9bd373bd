package client_test

import (
	"net"
	"testing"
	"time"

	wire "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

func (m sent) ias() [2]int { return [2]int{len(m.Options.IANA()), len(m.Options.IAPD())} }

// acquire answers a Solicit and its Request, and returns the Solicit.
func (r *rig) acquire() sent {
	r.Helper()
	m := r.expectBetween(solicit, 0, sec)
	r.answer(serverA, m, append(usual(m), optPreference(255))...)
	asked := r.expectAfter(request, 0)
	r.answer(serverA, asked, usual(asked)...)
	return m
}

func (r *rig) prefer(prefer bool) { r.client.PreferPrefix("eth0", prefer) }

func TestWhatThePFlagAsksFor(t *testing.T) {
	for _, c := range []struct {
		config client.Config
		ias    [2]int
		hints  []string
	}{
		{client.Config{}, [2]int{0, 1}, []string{"::/64"}},
		{client.Config{Addresses: 1}, [2]int{1, 1}, []string{"::/64"}},
		{client.Config{Prefixes: 2, PrefixLen: 56}, [2]int{0, 2}, []string{"::/56", "::/56"}},
		{client.Config{Prefixes: 1}, [2]int{0, 1}, nil},
	} {
		for _, mode := range []common.Mode{common.Stateless, common.Stateful} {
			for _, early := range []bool{true, false} {
				run(t, c.config, func(r *rig) {
					r.prefer(early)
					r.quiet(time.Minute)
					r.start(mode)
					r.prefer(true)
					m := r.acquire()
					require.Equal(r, c.ias, m.ias())
					require.Equal(r, c.hints, m.names())
					require.Equal(r, c.ias, r.expectAfter(renew, 1000*sec).ias())
				})
			}
		}
	}
}

func TestPFlagLetsAnAddressRunOut(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		end := r.bind(usual).at.Add(3000 * sec)
		r.prefer(true)
		require.Equal(r, [2]int{0, 1}, r.acquire().ias())
		for range 2 {
			m := r.expectAfter(renew, 1000*sec)
			require.Equal(r, []string{prefix1}, m.names())
			r.answer(serverA, m, usual(m)...)
		}
		r.quiet(time.Until(end) - 1)
		r.wantHeld(addr1, prefix1)
		time.Sleep(time.Nanosecond)
		r.wantHeld(prefix1)
	})
}

func TestRepeatedPFlagRebinds(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		r.prefer(true)
		r.start(common.Stateless)
		r.acquire()
		r.start(common.Stateful)
		r.quiet(time.Minute)

		r.prefer(true)
		r.prefer(true)
		m := r.expectBetween(rebind, 0, sec)
		require.Equal(r, []string{prefix1}, m.names())
		r.answer(serverA, m, pd(m, 1000, 1600, prefix(prefix1, 0, 0), prefix(prefix2, 2000, 3000)))
		r.wantHeld(prefix2)
		r.quiet(time.Minute)

		r.prefer(true)
		run, then := r.collect(rebind, 100)
		checkSchedule(r, run, sec, 4*sec)
		require.Equal(r, renew, then.MessageType)
		require.Equal(r, 1000*sec, then.at.Sub(m.at), "silence changes nothing")
	})
}

func TestEndOfThePFlag(t *testing.T) {
	begin := func(r *rig, mode common.Mode) {
		r.prefer(true)
		r.start(mode)
		r.acquire()
		r.prefer(false)
	}
	t.Run("stateless again", func(t *testing.T) {
		run(t, client.Config{}, func(r *rig) {
			begin(r, common.Stateless)
			r.answer(serverB, r.expectBetween(inform, 0, sec), wire.OptDNS(net.ParseIP(addr3)))
			require.Equal(r, addr3, r.current().DNS[0].String())
			r.quiet(2998 * sec)
			r.wantHeld(prefix1)
			r.quiet(time.Hour)
			r.wantHeld()
			require.Equal(r, addr3, r.current().DNS[0].String())
			r.expect(inform)
		})
	})
	t.Run("addresses again", func(t *testing.T) {
		run(t, client.Config{}, func(r *rig) {
			begin(r, common.Stateful)
			require.Equal(r, [2]int{1, 0}, r.acquire().ias())
			for range 3 {
				r.wantHeld(addr1, prefix1)
				m := r.expectAfter(renew, 1000*sec)
				require.Equal(r, [2]int{1, 0}, m.ias())
				r.answer(serverA, m, usual(m)...)
			}
			r.wantHeld(addr1)
		})
	})
	t.Run("a configured prefix is still renewed", func(t *testing.T) {
		run(t, client.Config{Prefixes: 1, NoAddress: true}, func(r *rig) {
			begin(r, common.Stateful)
			require.Equal(r, []string{prefix1}, r.expectAfter(renew, 1000*sec).names())
		})
	})
	t.Run("the flag returns", func(t *testing.T) {
		run(t, client.Config{}, func(r *rig) {
			begin(r, common.Stateless)
			r.answer(serverA, r.expect(inform))
			r.quiet(2000 * sec)
			r.prefer(true)
			m := r.expectBetween(rebind, 0, sec)
			r.answer(serverA, m, usual(m)...)
			require.Equal(r, []string{prefix1}, r.expectAfter(renew, 1000*sec).names())
		})
	})
	t.Run("the link changes", func(t *testing.T) {
		run(t, client.Config{}, func(r *rig) {
			begin(r, common.Stateless)
			r.client.LinkChanged("eth0", true)
			r.wantHeld()
			r.answer(serverA, r.expect(inform))
			r.quiet(time.Hour)
		})
	})
	t.Run("the client stops", func(t *testing.T) {
		run(t, client.Config{}, func(r *rig) {
			begin(r, common.Stateless)
			r.answer(serverB, r.expect(inform))
			r.kill()
			m := r.expectAfter(release, 0)
			require.Equal(r, []string{prefix1}, m.names())
			require.Equal(r, serverA.duid(), m.Options.ServerID())
		})
	})
}

func TestPreferredPrefixSurvivesARestart(t *testing.T) {
	run(t, client.Config{Store: new(client.MemoryStore), KeepLease: true}, func(r *rig) {
		r.start(common.Stateless)
		r.prefer(true)
		r.acquire()
		r.kill()
		r.boot()
		r.prefer(true)
		r.start(common.Stateless)
		require.Equal(r, []string{prefix1}, r.expectBetween(rebind, 0, sec).names())
	})
}
