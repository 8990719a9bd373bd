package client_test

import (
	"fmt"
	"testing"
	"time"

	wire "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

// A provider returns the options of its answer, or nil to stay silent.
type provider func(sent) []wire.Option

// serve plays a provider for a while, and returns what the client sent.
func (r *rig) serve(d time.Duration, p provider) (all []sent) {
	for end := time.Now().Add(d); ; {
		m, ok := r.next(time.Until(end))
		if !ok {
			return all
		}
		all = append(all, m)
		if opts := p(m); opts != nil {
			r.answer(serverA, m, opts...)
		}
	}
}

func silent(sent) []wire.Option { return nil }

func count(all []sent, kind wire.MessageType) (n int) {
	for _, m := range all {
		if m.MessageType == kind {
			n++
		}
	}
	return n
}

func subnet(n int) string { return fmt.Sprintf("2001:db8:1:%x::/64", n+1) }

// oneSubnetEach gives a /64 to each of the first few IA_PDs, and the rest to beyond.
func oneSubnetEach(most int, beyond ...wire.Option) provider {
	return func(m sent) (opts []wire.Option) {
		for n, ia := range m.Options.IAPD() {
			inside := beyond
			if n < most {
				inside = options(prefix(subnet(n), 2000, 3000))
			}
			if inside != nil {
				opts = append(opts, &wire.OptIAPD{IaId: ia.IaId, T1: 1000 * sec, T2: 1600 * sec, Options: wire.PDOptions{Options: inside}})
			}
		}
		return opts
	}
}

func wantingSubnets(n int) client.Config {
	return client.Config{NoAddress: true, Prefixes: 1, Subnets: n, Store: new(client.MemoryStore), KeepLease: true}
}

func TestAsksUntilItHasEnoughSubnets(t *testing.T) {
	run(t, wantingSubnets(3), func(r *rig) {
		r.start(common.Stateful)
		r.serve(10*sec, oneSubnetEach(100))
		r.wantHeld(subnet(0), subnet(1), subnet(2))

		r.client.SetSubnets(4)
		r.serve(sec, oneSubnetEach(100))
		r.wantHeld(subnet(0), subnet(1), subnet(2), subnet(3))

		r.client.SetSubnets(2)
		require.Zero(r, count(r.serve(day, oneSubnetEach(100)), request))
		require.Len(r, held(r.current()), 4, "a prefix in use is not taken away")

		r.config.Subnets = 4
		r.restart()
		require.Len(r, r.serve(time.Minute, oneSubnetEach(100)), 1, "one Rebind")
		require.Len(r, held(r.current()), 4)

		r.client.SetSubnets(1000)
		r.serve(time.Minute, oneSubnetEach(100))
		require.Len(r, held(r.current()), 16)
	})
}

func TestOnePrefixHoldsEnoughSubnets(t *testing.T) {
	run(t, wantingSubnets(256), func(r *rig) {
		r.bind(usual)
		require.Zero(r, count(r.serve(day, usual), request))
	})
}

func TestStopsAskingForSubnets(t *testing.T) {
	for name, p := range map[string]provider{
		"refused":         oneSubnetEach(2, status(iana.StatusNoPrefixAvail)),
		"left out":        oneSubnetEach(2),
		"the same prefix": oneSubnetEach(2, prefix(subnet(0), 2000, 3000)),
	} {
		t.Run(name, func(t *testing.T) {
			run(t, wantingSubnets(5), func(r *rig) {
				r.start(common.Stateful)
				require.Equal(r, 3, count(r.serve(10*sec, p), request))
				for _, m := range r.serve(2*day, p) {
					require.Equal(r, renew, m.MessageType)
					require.Equal(r, [2]int{0, 2}, m.ias())
				}
				r.wantHeld(subnet(0), subnet(1))

				r.client.Renew()
				r.serve(10*sec, oneSubnetEach(3))
				r.wantHeld(subnet(0), subnet(1), subnet(2))
			})
		})
	}
}

func TestProviderIgnoresASecondIAPD(t *testing.T) {
	run(t, wantingSubnets(2), func(r *rig) {
		r.start(common.Stateful)
		all := r.serve(day, func(m sent) []wire.Option {
			if len(m.Options.IAPD()) > 1 {
				return nil
			}
			return oneSubnetEach(1)(m)
		})
		require.Len(r, eventsOf[client.LeaseEvent](r), 1+count(all, renew), "the first prefix is never lost")
		require.LessOrEqual(r, count(all, request), 1+24*10)
		r.serve(2*time.Hour, oneSubnetEach(2))
		r.wantHeld(subnet(0), subnet(1))
	})
}

// only answers the messages that have so many IA_NAs.
func only(addresses int) provider {
	return func(m sent) []wire.Option {
		if len(m.Options.IANA()) != addresses {
			return nil
		}
		return usual(m)
	}
}

func TestPrefixOnlyFallback(t *testing.T) {
	config := client.Config{Prefixes: 1, PrefixOnlyFallback: true, Store: new(client.MemoryStore), KeepLease: true}
	t.Run("there and back", func(t *testing.T) {
		run(t, config, func(r *rig) {
			r.start(common.Stateful)
			r.serve(8*sec, only(0))
			r.wantHeld(prefix1)
			r.restart()
			for _, m := range r.serve(day, only(0)) {
				require.Equal(r, [2]int{0, 1}, m.ias())
			}
			r.wantHeld(prefix1)

			_, m := r.collect(renew, 100)
			require.Equal(r, rebind, m.MessageType)
			_, m = r.collect(rebind, 100)
			require.Equal(r, [2]int{0, 1}, m.ias(), "what worked comes first")
			r.serve(8*sec, only(1))
			r.wantHeld(addr1, prefix1)
		})
	})
	config.Store = nil
	t.Run("an outage costs no address, and makes no storm", func(t *testing.T) {
		run(t, config, func(r *rig) {
			r.start(common.Stateful)
			require.Less(r, len(r.serve(day, silent)), 2*(12+27))
			r.serve(70*time.Minute, usual)
			r.wantHeld(addr1, prefix1)
		})
	})
	t.Run("the full Solicit is refused", func(t *testing.T) {
		run(t, config, func(r *rig) {
			r.start(common.Stateful)
			r.serve(8*sec, func(m sent) []wire.Option {
				if m.has(wire.OptionIANA) {
					return options(status(iana.StatusNoAddrsAvail))
				}
				return usual(m)
			})
			r.wantHeld(prefix1)
		})
	})
}

func TestRenewNow(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		r.start(common.Stateless)
		r.answer(serverA, r.expect(inform))
		r.client.Renew()
		r.answer(serverA, r.expectBetween(inform, 0, sec))

		r.start(common.Stateful)
		r.serve(time.Hour, silent)
		r.client.Renew()
		r.acquire()

		r.client.Renew()
		r.expectAfter(renew, 0)
		r.serve(500*sec, silent)
		r.client.Renew()
		m := r.expectAfter(renew, 0)
		r.answer(serverA, m, usual(m)...)
		r.expectAfter(renew, 1000*sec)
	})
}

func TestRefusalOfAnotherPrefixSparesTheFirst(t *testing.T) {
	run(t, wantingSubnets(2), func(r *rig) {
		r.start(common.Stateful)
		all := r.serve(time.Hour, func(m sent) []wire.Option {
			if len(m.Options.IAPD()) > 1 {
				return options(status(iana.StatusNoPrefixAvail))
			}
			return oneSubnetEach(1)(m)
		})
		require.Equal(r, 1, count(all, solicit), "the first prefix is never lost")
		require.Equal(r, 2, count(all, request))
		r.wantHeld(subnet(0))
	})
}

func TestServerReturnsJustBeforeTheFallback(t *testing.T) {
	run(t, client.Config{Prefixes: 1, PrefixOnlyFallback: true}, func(r *rig) {
		r.start(common.Stateful)
		up := false
		r.serve(time.Minute, func(m sent) []wire.Option {
			if up = up || !m.has(wire.OptionIANA); !up {
				return nil
			}
			return usual(m)
		})
		r.wantHeld(addr1, prefix1)
	})
}
