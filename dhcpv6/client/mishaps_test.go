package client_test

import (
	"context"
	"net/netip"
	"testing"
	"time"

	wire "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

// leaseKind lets one test run for an address and for a prefix.
type leaseKind struct {
	config    client.Config
	old, next string
	ia        func(m sent, opts ...wire.Option) wire.Option
	lease     func(s string, preferred, valid int64, opts ...wire.Option) wire.Option
	noneLeft  wire.Option
}

func forBothKinds(t *testing.T, body func(*rig, leaseKind)) {
	for name, k := range map[string]leaseKind{
		"address": {
			client.Config{}, addr1, addr2,
			func(m sent, opts ...wire.Option) wire.Option { return na(m, 1000, 1600, opts...) }, address, status(iana.StatusNoAddrsAvail),
		},
		"prefix": {
			client.Config{Prefixes: 1, NoAddress: true}, prefix1, prefix2,
			func(m sent, opts ...wire.Option) wire.Option { return pd(m, 1000, 1600, opts...) }, prefix, status(iana.StatusNoPrefixAvail),
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, k.config, func(r *rig) {
				r.bind(usual)
				body(r, k)
			})
		})
	}
}

func (r *rig) preferred() (all []string) {
	config := r.current()
	for _, a := range config.Addresses {
		if a.PreferredUntil.After(time.Now()) {
			all = append(all, a.Addr.String())
		}
	}
	for _, p := range config.Prefixes {
		if p.PreferredUntil.After(time.Now()) {
			all = append(all, p.Prefix.String())
		}
	}
	return all
}

func TestRebindIsRefusedAfterAFlap(t *testing.T) {
	refusal := status(iana.StatusNoPrefixAvail)
	flap := func(name string, body func(*rig, sent)) {
		t.Run(name, func(t *testing.T) {
			run(t, client.Config{Prefixes: 1, NoAddress: true}, func(r *rig) {
				r.bind(usual)
				r.client.LinkChanged("eth0", true)
				body(r, r.expect(rebind))
			})
		})
	}
	givesUp := func(r *rig) {
		require.Empty(r, r.expectBetween(solicit, 0, 3*sec).names())
		r.wantHeld()
		var refused *client.StatusError
		require.ErrorAs(r, seen(r, &r.failures)[0], &refused)
	}
	flap("in the IA", func(r *rig, m sent) { r.answer(serverA, m, pd(m, 0, 0, refusal)); givesUp(r) })
	flap("at the top", func(r *rig, m sent) { r.answer(serverA, m, refusal); givesUp(r) })
	flap("by another server", func(r *rig, m sent) { r.answer(serverB, m, pd(m, 0, 0, refusal)); givesUp(r) })
	flap("ours overrules another", func(r *rig, m sent) {
		r.answer(serverB, m, pd(m, 0, 0, refusal))
		r.answer(serverA, m, usual(m)...)
		r.expectAfter(renew, 1000*sec)
		r.wantHeld(prefix1)
	})
}

func TestRenewIsRefused(t *testing.T) {
	forBothKinds(t, func(r *rig, k leaseKind) {
		m := r.expect(renew)
		r.answer(serverA, m, k.ia(m, k.noneLeft))
		r.wantHeld()
		r.expectBetween(solicit, 0, sec)
	})
	run(t, client.Config{Prefixes: 1}, func(r *rig) {
		r.bind(usual)
		m := r.expect(renew)
		r.answer(serverA, m, usual(m)[1], pd(m, 0, 0, status(iana.StatusNoPrefixAvail)))
		r.wantHeld(addr1)
		r.expectBetween(request, 0, sec)
	})
}

func TestReplacedLeaseIsDeprecated(t *testing.T) {
	forBothKinds(t, func(r *rig, k leaseKind) {
		m := r.expect(renew)
		r.answer(serverA, m, k.ia(m, status(iana.StatusNoBinding)))
		m = r.expect(request)
		r.answer(serverA, m, k.ia(m, k.lease(k.next, 2000, 3000)))
		r.wantHeld(k.old, k.next)
		require.Equal(r, []string{k.next}, r.preferred())
		events := eventsOf[client.LeaseEvent](r)
		require.Contains(r, events[len(events)-1].String(), k.old+" deprecated: preferred 0s, valid 33m20s")
	})
	run(t, client.Config{Prefixes: 1, NoAddress: true}, func(r *rig) {
		r.bind(usual)
		r.client.LinkChanged("eth0", true)
		m := r.expect(rebind)
		r.answer(serverA, m, pd(m, 1000, 1600, prefix(prefix2, 2000, 3000)))
		require.Equal(r, []string{prefix2}, r.preferred())
	})
}

func TestSolicitNamesAnEndedLease(t *testing.T) {
	end := func(r *rig, k leaseKind) sent {
		_, m := r.collect(renew, 100)
		r.answer(serverA, m, k.ia(m, k.lease(k.old, 0, 0)))
		r.wantHeld()
		m = r.expect(solicit)
		require.Equal(r, []string{k.old}, m.names())
		return m
	}
	forBothKinds(t, func(r *rig, k leaseKind) {
		r.answer(serverA, end(r, k), k.noneLeft)
		require.Empty(r, r.expect(solicit).names(), "the hint may be what the server refuses")
	})
	forBothKinds(t, func(r *rig, k leaseKind) {
		end(r, k)
		more, _ := r.collect(solicit, 3)
		require.Empty(r, more[2].names(), "or what it ignores")
	})
}

func (r *rig) renumber() { r.client.OnLinkPrefixesChanged("eth0") }

func TestLinkIsRenumbered(t *testing.T) {
	t.Run("prefix", func(t *testing.T) {
		run(t, client.Config{Prefixes: 1}, func(r *rig) {
			r.bind(usual)
			r.renumber()
			m := r.expectAfter(renew, 0)
			r.answer(serverA, m, usual(m)[1], pd(m, 1000, 1600, prefix(prefix2, 2000, 3000)))
			require.Equal(r, []string{addr1, prefix2}, r.preferred())
			for range 20 {
				r.renumber()
				r.quiet(sec)
			}
			m = r.expectAfter(renew, 10*sec)
			r.answer(serverA, m, usual(m)...)
			r.expectAfter(renew, 1000*sec)

			r.serve(400*sec, silent)
			r.renumber()
			r.expectAfter(renew, 0)
		})
	})
	t.Run("while a Rebind after a flap goes unanswered", func(t *testing.T) {
		run(t, client.Config{Prefixes: 1}, func(r *rig) {
			r.bind(usual)
			r.client.LinkChanged("eth0", true)
			r.serve(9*sec, silent)
			r.renumber()
			require.Equal(r, 1, count(r.serve(5*sec, silent), renew))
		})
	})
	t.Run("address", func(t *testing.T) {
		run(t, client.Config{}, func(r *rig) {
			r.bind(usual)
			r.renumber()
			r.serve(time.Minute, silent)
			r.wantStates("confirming bound")
			r.renumber()
			r.answer(serverA, r.expectBetween(confirm, 0, sec), status(iana.StatusNotOnLink))
			r.serve(time.Minute, usual)
			r.wantStates("confirming soliciting requesting bound")
		})
	})
	t.Run("options", func(t *testing.T) {
		run(t, client.Config{}, func(r *rig) {
			r.start(common.Stateless)
			r.answer(serverA, r.expect(inform))
			r.renumber()
			r.answer(serverA, r.expectBetween(inform, 0, sec))
			r.renumber()
			r.answer(serverA, r.expectBetween(inform, 29*sec, 31*sec))
			r.quiet(time.Hour)
		})
	})
}

func TestStrayBytes(t *testing.T) {
	for _, stray := range [][]byte{{0}, {0xff}, {0, 0}, {0, 0, 0}} {
		run(t, client.Config{Prefixes: 1}, func(r *rig) {
			r.start(common.Stateful)
			for _, kind := range []wire.MessageType{solicit, request} {
				m := r.expect(kind)
				lease := generic(wire.OptionIAPrefix, append(prefix(prefix1, 2000, 3000).ToBytes(), stray...)...)
				ia := generic(wire.OptionIAPD, append(pd(m, 1000, 1600, lease).ToBytes(), stray...)...)
				r.inject(append(serverA.answer(m, usual(m)[1], ia, generic(0)).ToBytes(), stray...))
			}
			r.wantHeld(addr1, prefix1)
			require.Empty(r, r.current().Options)
			require.Equal(r, 2, r.dropped(client.DropStrayBytes))
		})
	}
}

func TestPrefixExclude(t *testing.T) {
	excluding := func(data ...byte) provider {
		return func(m sent) []wire.Option {
			return options(pd(m, 1000, 1600, prefix(prefix1, 2000, 3000, generic(wire.OptionPDExclude, data...))))
		}
	}
	exclusion := func(m sent) wire.Option {
		return m.Options.OneIAPD().Options.Prefixes()[0].Options.GetOne(wire.OptionPDExclude)
	}
	config := client.Config{Prefixes: 1, NoAddress: true, KeepLease: true, Store: new(client.MemoryStore)}
	run(t, config, func(r *rig) {
		m := r.bind(excluding(64, 0x2a))
		require.Contains(r, m.Options.RequestedOptions(), wire.OptionPDExclude)
		require.Nil(r, exclusion(m))

		r.config.KeepLease = false
		r.restart()
		r.serve(time.Minute, silent)
		require.Equal(r, netip.MustParsePrefix("2001:db8:100:2a::/64"), r.current().Prefixes[0].Excluded)
		r.kill()
		require.Equal(r, []byte{64, 0x2a}, exclusion(r.expect(release)).ToBytes())
	})
	config.Store = nil
	run(t, config, func(r *rig) {
		r.bind(excluding(64, 0x2a))
		r.serve(1001*sec, excluding(56, 0))
		require.Zero(r, r.current().Prefixes[0].Excluded)
		require.Equal(r, 1, r.dropped(client.DropBadOption))
	})
	run(t, client.Config{}, func(r *rig) {
		require.NotContains(r, r.bind(usual).Options.RequestedOptions(), wire.OptionPDExclude)
	})
}

func TestEveryReleaseIsSent(t *testing.T) {
	released := func(r *rig, patience time.Duration) (names []string) {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		require.NoError(r, r.client.Stop(ctx))
		for _, m := range r.serve(sec, silent) {
			if m.MessageType == release {
				names = append(names, m.names()...)
			}
		}
		return names
	}
	for _, patience := range []time.Duration{0, 3 * sec, time.Hour} {
		t.Run("two servers/"+patience.String(), func(t *testing.T) {
			run(t, client.Config{Prefixes: 1, MultipleServers: true, RateLimit: 1}, func(r *rig) {
				r.start(common.Stateful)
				for _, s := range []server{serverA, serverB} {
					for _, kind := range []wire.MessageType{solicit, request} {
						m := r.expect(kind)
						r.answer(s, m, usual(m)[1], optPreference(255))
					}
				}
				require.Subset(r, released(r, patience), []string{addr1, prefix1})
			})
		})
		t.Run("one is under way/"+patience.String(), func(t *testing.T) {
			run(t, client.Config{Prefixes: 1, RateLimit: 1}, func(r *rig) {
				r.bind(usual)
				r.client.AddressRemoved("eth0", netip.MustParseAddr(addr1))
				require.Subset(r, released(r, patience), []string{addr1, prefix1})
			})
		})
	}
	t.Run("the other leases are kept", func(t *testing.T) {
		run(t, client.Config{Prefixes: 1, RateLimit: 1, KeepLease: true}, func(r *rig) {
			r.bind(usual)
			r.client.AddressRemoved("eth0", netip.MustParseAddr(addr1))
			require.Equal(r, []string{addr1}, released(r, 0))
		})
	})
}
