package dhcp

import (
	"time"

	d "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/client"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// schedule is a row of RFC 9915 §7.6.
type schedule struct {
	irt, mrt time.Duration
	mrc      int
}

var schedules = map[d.MessageType]schedule{
	solicit: {second, hour, 0},
	request: {second, 30 * second, 10},
	confirm: {second, 4 * second, 0},
	renew:   {10 * second, 600 * second, 0},
	rebind:  {10 * second, 600 * second, 0},
	release: {second, 0, 4},
	decline: {second, 0, 4},
	inform:  {second, hour, 0},
}

// follows holds a run of transmissions to RFC 9915 §15 and §21.9.
func (l *clientLab) follows(run []sent, s schedule) {
	t := l.t
	t.Helper()
	require.GreaterOrEqual(t, len(run), 4)
	if s.mrc != 0 {
		require.Len(t, run, s.mrc)
	}
	var last time.Duration
	for i, m := range run {
		require.Equal(t, run[0].TransactionID, m.TransactionID)
		require.Equal(t, iasOf(run[0].Message), iasOf(m.Message))
		const tick = 10 * time.Millisecond
		require.Equal(t, min((m.at-run[0].at).Truncate(tick), 0xffff*tick), m.Options.ElapsedTime())
		if i == 0 {
			continue
		}
		rt := m.at - run[i-1].at
		doubled := rt >= last*19/10 && rt <= last*21/10 && (s.mrt == 0 || rt <= s.mrt)
		switch {
		case i == 1:
			between(t, rt, s.irt*9/10, s.irt*11/10)
		case !doubled:
			require.Greater(t, last*21/10, s.mrt, "wait %d is %v, after %v", i, rt, last)
			between(t, rt, s.mrt*9/10, s.mrt*11/10)
		}
		require.NotContains(t, []time.Duration{s.irt, s.mrt, 2 * last}, rt, "the wait is not random")
		last = rt
	}
}

// lifeOfALease goes through every exchange with a willing server.
func (f family) lifeOfALease() test {
	return all(f.client(func(l *clientLab) {
		l.bind()
		if l.ia == d.OptionIANA {
			require.Empty(l.t, l.held(), "in use before DAD")
			l.Expect(second, w.Probe, w.Target(w.Addr(l.first)))
		}
		for range 30 { // Far beyond the first valid lifetime.
			l.uses(l.first)
			m := l.expectAt(renew, l.boundAt+t1)
			l.answer(m, serverA, l.usual(m)...)
			l.boundAt = l.Now()
		}
	}), f.exchangesEnd())
}

func (f family) exchangesEnd() test {
	return eachKind(f.sends, func(kind d.MessageType) test {
		return f.client(func(l *clientLab) {
			m := l.reach(kind)
			l.answer(m, serverA, l.usual(m)...)
			l.accepted(m)
		})
	})
}

// accepted wants the usual answer to m to have had its effect.
func (l *clientLab) accepted(m sent) {
	l.t.Helper()
	switch m.MessageType {
	case solicit:
		l.asks(l.expect(request), l.first)
		return
	case inform:
		l.resolves(nameServers[0], domains[0])
	case release, decline:
		l.uses()
	default:
		l.uses(l.first)
	}
	l.ends(m)
}

// clientConstants checks the group and the ports of RFC 9915 §7.1 and §7.2.
func (f family) clientConstants() test {
	return f.client(func(l *clientLab) {
		s := l.Expect(second, w.Port(serverPort), w.To(allAgents.Addr))
		require.EqualValues(l.t, 1, s.IP.HopLimit)
		m := l.read(s)
		answer := string(answerTo(m, serverA, l.usual(m)...).ToBytes())
		l.Inject(serverA.UDP(l.self, serverPort, serverPort, answer))
		l.Expect(0, w.Unreachable)
		l.repeats(m)
		l.Inject(serverA.UDP(l.self, 40000, clientPort, answer)) // A server may send from any port.
		l.accepted(m)
	})
}

// formats checks the first message of each kind. Much of that is in read.
func (f family) formats(kinds ...d.MessageType) test {
	return eachKind(kinds, func(kind d.MessageType) test {
		return f.client(func(l *clientLab) {
			m := l.reach(kind)
			require.Zero(l.t, m.Options.ElapsedTime())
			if namesServer(kind) {
				require.Equal(l.t, duidOf(serverA), m.Options.ServerID())
			}
			if kind == solicit {
				l.asks(m)
			} else if kind != inform {
				l.asks(m, l.first)
			}
		})
	})
}

// life returns a message from each of a client's exchanges, across a restart.
func (l *clientLab) life() (life []sent) {
	exchange := func(kinds ...d.MessageType) {
		for _, kind := range kinds {
			m := l.expect(kind)
			l.answer(m, serverA, l.usual(m)...)
			life = append(life, m)
		}
	}
	for range 2 {
		if l.ia == 0 {
			exchange(inform, inform)
		} else {
			exchange(solicit, request, renew)
		}
		l.reboot()
	}
	return life
}

// keepsItsIdentity checks RFC 9915 §11, §12 and §16.1.
func (f family) keepsItsIdentity() test {
	return f.client(func(l *clientLab) {
		life, transactions := l.life(), map[d.TransactionID]bool{}
		for _, m := range life {
			transactions[m.TransactionID] = true
			require.Equal(l.t, life[0].Options.ClientID(), m.Options.ClientID())
			if l.ia != 0 {
				require.Equal(l.t, iasOf(life[0].Message)[0].id, iasOf(m.Message)[0].id)
			}
		}
		require.Len(l.t, transactions, len(life))
	})
}

func (f family) clientDUID() test {
	contents := func(l *clientLab) { wellFormedDUID(l.t, l.next().Options.ClientID(), l.self.MAC) }
	parts := []test{f.client(contents), f.keepsItsIdentity()}
	if f.ia != 0 { // RFC 7844 §4.3
		parts = append(parts, f.client(contents, anonymous))
	}
	return all(parts...)
}

func anonymous(c *client.Config) { c.Anonymous = true }

func two(c *client.Config) {
	if c.NoAddress {
		c.Prefixes = 2
	} else {
		c.Addresses = 2
	}
}

// severalIAs wants IAs to be told apart, and renewed together at the earliest T1.
func (f family) severalIAs() test {
	return f.client(func(l *clientLab) {
		m := l.expect(solicit)
		asked := iasOf(m.Message)
		require.Len(l.t, asked, 2)
		require.NotEqual(l.t, asked[0].id, asked[1].id)
		a, b := grant(m, l.first), grant(m, l.second)
		b.id, b.t1 = asked[1].id, t1/2
		l.answer(m, serverA, b.option(), a.option())
		m = l.expect(request)
		l.answer(m, serverA, b.option(), a.option())
		l.uses(l.first, l.second)
		asked[0].leases, asked[1].leases = named(l.first), named(l.second)
		require.Equal(l.t, asked, iasOf(l.expectAt(renew, m.at+t1/2).Message))
	}, two)
}

func (f family) hintsAtALength() test {
	return f.client(func(l *clientLab) { l.asks(l.expect(solicit), "::/56") }, func(c *client.Config) { c.PrefixLen = 56 })
}

func (f family) echoesServerID() test {
	return each(oddDUIDs, func(duid d.DUID) test {
		return f.client(func(l *clientLab) {
			m := l.expect(solicit)
			for _, kind := range []d.MessageType{request, renew} {
				l.send(serverA, replaced("", d.OptServerID(duid)).do(answerTo(m, serverA, l.usual(m)...)))
				m = l.expect(kind)
				require.Equal(l.t, duid, m.Options.ServerID())
			}
		})
	})
}

// retransmits leaves messages unanswered, and checks when their exchanges begin,
// how they go on, and how they end.
func (f family) retransmits(kinds ...d.MessageType) test {
	return eachKind(kinds, func(kind d.MessageType) test {
		return f.client(func(l *clientLab) {
			const most = 40
			first := l.reach(kind)
			if kind == release || kind == decline {
				require.Empty(l.t, l.held(), "still in use")
			}
			run, then := l.run(first, most)
			l.follows(run, schedules[kind])
			last := run[len(run)-1]
			switch kind {
			case solicit, inform:
				between(l.t, first.at-l.cause, 1, second)
				require.Len(l.t, run, most, "it never gives up")
			case confirm:
				l.verifiedInVain(run, then)
			case renew:
				require.Equal(l.t, l.boundAt+t1, first.at)
				require.Equal(l.t, rebind, then.MessageType)
				require.Equal(l.t, l.boundAt+t2, then.at)
			case rebind:
				between(l.t, l.boundAt+valid-last.at, 0, 660*second)
				between(l.t, then.at-l.boundAt, valid, valid+second)
				fallthrough
			case request, decline:
				require.Equal(l.t, solicit, then.MessageType)
				l.asks(then)
				l.uses()
			default:
			}
		})
	})
}

// verifiedInVain checks CNF_MAX_DELAY and CNF_MAX_RD, and that the lease stands
// with its old times (RFC 9915 §18.2.3).
func (l *clientLab) verifiedInVain(run []sent, then sent) {
	between(l.t, run[0].at-l.cause, 1, second)
	between(l.t, run[len(run)-1].at-run[0].at, 5600*time.Millisecond, 10*second)
	require.Equal(l.t, renew, then.MessageType)
	require.Equal(l.t, l.boundAt+t1, then.at)
	l.uses(l.first)
}

func (f family) transmits(kind d.MessageType) test { return all(f.formats(kind), f.retransmits(kind)) }

// firstSolicitWait must be strictly more than a second, whatever the dice say.
func (f family) firstSolicitWait() test {
	return f.client(func(l *clientLab) {
		for range 16 {
			first := l.expect(solicit)
			between(l.t, first.at-l.cause, 1, second)
			between(l.t, l.expect(solicit).at-first.at, second+1, 1100*time.Millisecond)
			l.reboot()
		}
	})
}

// verifiesAfterAMove checks RFC 9915 §18.2.12.
func (f family) verifiesAfterAMove(kind d.MessageType) test {
	keep := func(c *client.Config) { c.KeepLease = true }
	return all(f.client(func(l *clientLab) {
		l.bind()
		l.replug()
		first := l.expect(kind)
		l.asks(first, l.first)
		run, then := l.run(first, 100)
		l.follows(run, schedules[confirm])
		l.verifiedInVain(run, then)
	}), f.client(func(l *clientLab) {
		l.bind()
		l.reboot()
		m := l.expect(kind)
		l.asks(m, l.first)
		l.answer(m, serverB, l.usual(m)...)
		l.accepted(m)
	}, keep))
}

// expires wants a lease in use to its last moment, and no longer.
func (f family) expires() test {
	return f.client(func(l *clientLab) {
		l.bind()
		l.Sleep(valid - 1)
		require.Equal(l.t, []string{l.first}, l.held())
		l.Sleep(1)
		require.Empty(l.t, l.held())
	})
}

// declinesOnlyTheDuplicate checks RFC 9915 §18.2.8.
func declinesOnlyTheDuplicate() test {
	return addresses.client(func(l *clientLab) {
		m := l.reach(request)
		l.answer(m, serverA, grant(m, l.first, l.second).option())
		l.dispute(l.second)
		declined := l.expect(decline)
		l.asks(declined, l.second)
		l.answer(declined, serverA)
		l.uses(l.first)
		l.asks(l.expectAt(renew, m.at+t1), l.first)
	})
}

// asksForDNS checks the Option Request option of every transmission (RFC 9915
// §21.7). Where it is absent, read has made sure that the DNS options are too
// (RFC 3646 §5).
func (f family) asksForDNS(kinds ...d.MessageType) test {
	return eachKind(kinds, func(kind d.MessageType) test {
		return f.client(func(l *clientLab) {
			var want []d.OptionCode
			if kind == inform {
				want = []d.OptionCode{optionDNS, optionSearch, d.OptionInfMaxRT, d.OptionInformationRefreshTime}
			} else if configures(kind) {
				want = []d.OptionCode{optionDNS, optionSearch, d.OptionSolMaxRT}
			}
			run, _ := l.run(l.reach(kind), 4)
			require.Len(l.t, run, 4)
			if configures(kind) && run[0].Options.OneIAPD() != nil {
				want = append(want, d.OptionPDExclude) // RFC 6603 §4.1
			}
			for _, m := range run {
				require.ElementsMatch(l.t, want, m.Options.RequestedOptions())
			}
		})
	})
}
