package dhcp

import (
	"encoding/binary"
	"slices"
	"time"

	d "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/client"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// cases gives each row a new client.
func (f family) cases(rows map[string]func(*clientLab), changes ...func(*client.Config)) test {
	return each(rows, func(body func(*clientLab)) test { return f.client(body, changes...) })
}

func (l *clientLab) offer(m sent, from w.Node, preference uint8) {
	l.answer(m, from, append(l.usual(m), raw(d.OptionPreference, preference))...)
}

func (l *clientLab) requestsFrom(server w.Node) sent {
	l.t.Helper()
	m := l.expect(request)
	require.Equal(l.t, duidOf(server), m.Options.ServerID())
	return m
}

// refusal is an IA with a status and no lease.
func refusal(m sent, code iana.StatusCode) d.Option {
	a := iasOf(m.Message)[0]
	a.leases, a.status = nil, code
	return a.option()
}

// endsSoliciting checks RFC 9915 §18.2.1.
func (f family) endsSoliciting() test {
	rapidReply := func(l *clientLab, options ...d.Option) sent {
		m := l.expect(solicit)
		l.send(serverA, retyped("", reply).do(answerTo(m, serverA, append(l.usual(m), options...)...)))
		return m
	}
	return all(f.cases(map[string]func(*clientLab){
		"offers are collected for the first wait": func(l *clientLab) {
			m := l.expect(solicit)
			l.offer(m, serverA, 254)
			between(l.t, l.expect(request).at-m.at, second+1, 1100*time.Millisecond)
		},
		"preference 255 ends it": func(l *clientLab) {
			m := l.expect(solicit)
			l.offer(m, serverA, 255)
			l.expectAt(request, m.at)
		},
		"after the first wait any offer ends it": func(l *clientLab) {
			l.expect(solicit)
			m := l.expect(solicit)
			l.offer(m, serverA, 0)
			l.expectAt(request, m.at)
		},
		"Rapid Commit unasked": func(l *clientLab) { l.repeats(rapidReply(l, raw(d.OptionRapidCommit))) },
	}), f.cases(map[string]func(*clientLab){
		"Rapid Commit": func(l *clientLab) {
			m := rapidReply(l, raw(d.OptionRapidCommit))
			l.uses(l.first)
			l.expectAt(renew, m.at+t1)
		},
		"a Reply without Rapid Commit": func(l *clientLab) { l.repeats(rapidReply(l)) },
		"an Advertise all the same":    func(l *clientLab) { l.reach(request) },
	}, func(c *client.Config) { c.RapidCommit = true }))
}

// takesAdvertise checks RFC 9915 §18.2.9.
func (f family) takesAdvertise() test {
	ignored := func(content func(sent) []d.Option) func(*clientLab) {
		return func(l *clientLab) {
			m := l.expect(solicit)
			l.Sleep(second / 2) // A timer that was restarted would show.
			l.answer(m, serverB, append(content(m), raw(d.OptionPreference, 255))...)
			l.repeats(m)
			l.offer(m, serverA, 0)
			l.requestsFrom(serverA)
		}
	}
	return all(f.cases(map[string]func(*clientLab){
		"the best comes last": func(l *clientLab) {
			m := l.expect(solicit)
			l.answer(m, serverA, l.usual(m)...) // No option means zero.
			l.offer(m, serverB, 1)
			l.requestsFrom(serverB)
		},
		"the best comes first, and then is silent": func(l *clientLab) {
			m := l.expect(solicit)
			l.offer(m, serverB, 200)
			l.offer(m, serverA, 100)
			_, then := l.run(l.requestsFrom(serverB), 100)
			require.Equal(l.t, duidOf(serverA), then.Options.ServerID())
		},
		"an offer is not a lease": func(l *clientLab) {
			l.reach(request)
			l.uses()
		},
		"no IA":                 ignored(func(sent) []d.Option { return nil }),
		"an empty IA":           ignored(func(m sent) []d.Option { return []d.Option{grant(m).option()} }),
		"refused in the IA":     ignored(func(m sent) []d.Option { return []d.Option{refusal(m, f.none)} }),
		"refused at the top":    ignored(func(sent) []d.Option { return []d.Option{status(f.none)} }),
		"a lifetime of nothing": ignored(func(m sent) []d.Option { return []d.Option{void(m, f.first).option()} }),
	}), f.takesMaxRT(solicit, d.OptionSolMaxRT))
}

func void(m sent, name string) ia {
	a := grant(m)
	a.leases = named(name)
	return a
}

// takesMaxRT checks RFC 9915 §21.24 and §21.25. The option counts even in a refusal.
func (f family) takesMaxRT(kind d.MessageType, code d.OptionCode) test {
	type row struct {
		values []uint32
		want   time.Duration
	}
	rows := map[string]row{
		"least": {[]uint32{60}, minute}, "too small": {[]uint32{59}, hour},
		"most": {[]uint32{86400}, day}, "too large": {[]uint32{86401}, hour},
	}
	if kind == solicit {
		rows["servers agree"], rows["servers differ"] = row{[]uint32{90, 90}, 90 * second}, row{[]uint32{60, 70, 60}, hour}
	}
	return each(rows, func(r row) test {
		return f.client(func(l *clientLab) {
			m := l.reach(kind)
			for _, v := range r.values {
				l.answer(m, serverA, status(iana.StatusUnspecFail), raw(code, binary.BigEndian.AppendUint32(nil, v)...))
			}
			run, _ := l.run(m, 20)
			l.follows(run, schedule{second, r.want, 0})
		})
	})
}

// takesLeases checks what RFC 9915 §18.2.10.1 says of times and leases.
func (f family) takesLeases() test {
	extended := func(kind d.MessageType) test {
		return f.cases(map[string]func(*clientLab){
			"new times": func(l *clientLab) {
				m := l.reach(kind)
				a := grant(m)
				a.t1, a.t2, a.leases = 50*second, 55*second, []lease{{l.first, 70 * second, 80 * second}}
				l.answer(m, serverA, a.option())
				l.expectAt(renew, m.at+50*second)
				_, then := l.run(l.expectAt(rebind, m.at+55*second), 100)
				between(l.t, then.at-m.at, 80*second, 81*second)
				l.uses()
			},
			"a lease that is left out stays": func(l *clientLab) {
				m := l.reach(kind)
				l.answer(m, serverA, grant(m, l.second).option())
				l.uses(l.first, l.second)
				l.asks(l.expect(renew), l.first, l.second)
			},
			"a lifetime of nothing ends it": func(l *clientLab) {
				m := l.reach(kind)
				a := grant(m, l.second)
				a.leases = append(a.leases, lease{name: l.first})
				l.answer(m, serverA, a.option())
				l.uses(l.second)
				l.asks(l.expect(renew), l.second)
			},
		})
	}
	return all(eachKind([]d.MessageType{renew, rebind}, extended), f.cases(map[string]func(*clientLab){
		"not what was offered": func(l *clientLab) {
			m := l.reach(request)
			l.answer(m, serverA, grant(m, l.second).option())
			l.uses(l.second)
		},
		"T1 and T2 are left to the client": func(l *clientLab) {
			m := l.reach(request)
			a := grant(m, l.first)
			a.t1, a.t2 = 0, 0
			l.answer(m, serverA, a.option())
			_, then := l.run(l.expectAt(renew, m.at+preferred/2), 100)
			require.Equal(l.t, m.at+preferred*8/10, then.at)
		},
		"for ever": func(l *clientLab) {
			m := l.reach(request)
			a := grant(m)
			a.t1, a.t2, a.leases = w.Forever, w.Forever, []lease{{l.first, w.Forever, w.Forever}}
			l.answer(m, serverA, a.option())
			l.ExpectNone(30*day, w.Port(serverPort))
			l.uses(l.first)
		},
		"another server takes over": func(l *clientLab) {
			m := l.reach(rebind)
			l.answer(m, serverB, l.usual(m)...)
			require.Equal(l.t, duidOf(serverB), l.expectAt(renew, m.at+t1).Options.ServerID())
		},
	}))
}

// takesStatus checks what RFC 9915 §18.2.10 says of failures.
func (f family) takesStatus() test {
	goesOn := func(options ...d.Option) func(d.MessageType) test {
		return func(kind d.MessageType) test {
			return f.client(func(l *clientLab) {
				m := l.reach(kind)
				l.answer(m, serverA, options...)
				l.repeats(m)
				l.answer(m, serverA, l.usual(m)...)
				l.accepted(m)
			})
		}
	}
	startsOver := func(say func(sent) d.Option) func(*clientLab) {
		return func(l *clientLab) {
			m := l.reach(request)
			l.answer(m, serverA, say(m))
			l.asks(l.expect(solicit))
			l.uses()
		}
	}
	extending := []d.MessageType{renew, rebind}
	asking := slices.DeleteFunc(slices.Clone(f.sends), func(k d.MessageType) bool { return k == release || k == decline })
	giving := slices.DeleteFunc(slices.Clone(f.sends), func(k d.MessageType) bool { return slices.Contains(asking, k) })
	return all(
		eachKind(asking, goesOn(status(iana.StatusUnspecFail))),
		eachKind(asking, goesOn(status(iana.StatusUseMulticast))),
		eachKind(extending, goesOn(status(999))),
		eachKind(extending, goesOn()), // The IA is missing.
		eachKind(extending, func(kind d.MessageType) test {
			return f.client(func(l *clientLab) {
				m, from := l.reach(kind), map[d.MessageType]w.Node{renew: serverA, rebind: serverB}[kind]
				l.answer(m, from, refusal(m, iana.StatusNoBinding))
				l.asks(l.requestsFrom(from), l.first)
				l.uses(l.first)
			})
		}),
		eachKind(giving, func(kind d.MessageType) test {
			return f.client(func(l *clientLab) {
				m := l.reach(kind)
				l.answer(m, serverA, status(iana.StatusUnspecFail), refusal(m, iana.StatusNoBinding))
				l.accepted(m)
			})
		}),
		f.cases(map[string]func(*clientLab){
			"none available":       startsOver(func(m sent) d.Option { return refusal(m, f.none) }),
			"NotOnLink in the IA":  startsOver(func(m sent) d.Option { return refusal(m, iana.StatusNotOnLink) }),
			"NotOnLink at the top": startsOver(func(sent) d.Option { return status(iana.StatusNotOnLink) }),
		}),
	)
}

// takesConfirmation checks RFC 9915 §18.2.10.3.
func takesConfirmation() test {
	return addresses.cases(map[string]func(*clientLab){
		"NotOnLink": func(l *clientLab) {
			l.answer(l.reach(confirm), serverB, status(iana.StatusNotOnLink))
			l.asks(l.expect(solicit))
			l.uses()
		},
		"implicit Success overrules it": func(l *clientLab) {
			m := l.reach(confirm)
			l.answer(m, serverB, status(iana.StatusNotOnLink))
			l.answer(m, serverA)
			l.uses(l.first)
			l.expectAt(renew, l.boundAt+t1)
		},
	})
}

// discardsBadLeases checks RFC 9915 §21.4, §21.6, §21.21 and §21.22.
func (f family) discardsBadLeases() test {
	return each(map[string]func(*ia){
		"T1 after T2":            func(a *ia) { a.t1 = a.t2 + second },
		"preferred beyond valid": func(a *ia) { a.leases[0].preferred = valid + second },
		"another IAID":           func(a *ia) { a.id[0]++ },
		"the wrong kind of IA":   func(a *ia) { a.code = d.OptionIANA + d.OptionIAPD - a.code },
	}, func(spoil func(*ia)) test {
		return f.client(func(l *clientLab) {
			m := l.reach(renew)
			a := grant(m, l.second)
			spoil(&a)
			l.answer(m, serverA, a.option())
			l.uses(l.first)
			l.repeats(m)
			l.answer(m, serverA, grant(m, l.second).option())
			l.uses(l.first, l.second)
		})
	})
}

// ignores answers a message in each damaged way, and then properly.
func (f family) ignores(kind d.MessageType, rows map[string]damage, changes ...func(*client.Config)) test {
	return each(rows, func(row damage) test {
		return f.client(func(l *clientLab) {
			m := l.reach(kind)
			bad := row.do(answerTo(m, serverA, l.usual(m)...))
			if row.reason == "" {
				l.send(serverA, bad)
				l.accepted(m)
				return
			}
			before := l.State().DHCP
			counted(l.t, l.drops, row.reason, func() { l.send(serverA, bad) })
			require.Equal(l.t, before, l.State().DHCP)
			l.repeats(m)
			l.answer(m, serverA, l.usual(m)...)
			l.accepted(m)
		}, changes...)
	})
}

// ignoresInvalidAnswers checks RFC 9915 §16.3 and §16.10 for each message.
func (f family) ignoresInvalidAnswers(kinds ...d.MessageType) test {
	auth := raw(d.OptionAuth, make([]byte, 11)...)
	return eachKind(kinds, func(kind d.MessageType) test {
		rows := anyDamage(map[string]damage{
			"no Server Identifier":       without("server_id", d.OptionServerID),
			"a short Server Identifier":  replaced("server_id", raw(d.OptionServerID, 0, 3)),
			"no Client Identifier":       without("client_id", d.OptionClientID),
			"another Client Identifier":  replaced("client_id", d.OptClientID(duidOf(serverB))),
			"another transaction":        edited("transaction_id", func(m *d.Message) { m.TransactionID[2]++ }),
			"two Authentication options": with("authentication", auth, auth),
			"valid: misplaced options":   with("", d.OptElapsedTime(0), d.OptRequestedOption(optionDNS), d.OptInterfaceID([]byte("x"))),
		})
		if namesServer(kind) {
			rows["another server"] = replaced("server_id", d.OptServerID(duidOf(serverB)))
		}
		return f.ignores(kind, rows)
	})
}

// anonymousReply checks the last rule of RFC 9915 §16.10.
func anonymousReply() test {
	return stateless.ignores(inform, map[string]damage{
		"a Client Identifier unasked": with("client_id", d.OptClientID(duidOf(serverB))),
	}, anonymous)
}

// clientValidation sends every type that a client must discard (RFC 9915 §16).
func (f family) clientValidation() test {
	return eachKind(f.sends[:min(2, len(f.sends))], func(asked d.MessageType) test {
		rows := map[string]damage{"Reconfigure from a stranger": edited("server_id", func(m *d.Message) {
			m.MessageType = reconfigure
			m.UpdateOption(d.OptServerID(duidOf(serverB)))
		})}
		for _, kind := range []d.MessageType{0, solicit, request, confirm, renew, rebind, release, decline, inform, relayForw, relayRepl, 200} {
			rows[kind.String()] = retyped("wrong_type", kind)
		}
		if asked != solicit {
			rows["Advertise"] = retyped("wrong_type", advertise)
		}
		return all(f.ignores(asked, rows), f.client(func(l *clientLab) {
			m := l.reach(asked)
			answer := answerTo(m, serverA, l.usual(m)...).ToBytes()
			l.Inject(serverA.UDP(w.AllNodes(), serverPort, clientPort, string(answer)))
			l.repeats(m)
			l.send(serverA, answer)
			l.accepted(m)
		}))
	})
}

// usesDNS wants the resolver to follow each Reply (RFC 3646, RFC 9915 §18.2.10.5).
func (f family) usesDNS(first, then d.MessageType) test {
	return f.client(func(l *clientLab) {
		m := l.reach(first)
		l.resolves("", "") // Not even those of an Advertise.
		say := func(options ...d.Option) {
			if l.ia != 0 {
				options = append(options, grant(m, l.first).option())
			}
			l.answer(m, serverA, options...)
		}
		later := func() {
			for old := m; m.MessageType != then || m.TransactionID == old.TransactionID; {
				m = l.next()
			}
			l.Inject(serverA.RouterAdvert(w.AllNodes(), w.RA{Lifetime: hour}))
		}
		say(dnsOption(nameServers...), searchOption(domains...))
		l.resolves(nameServers[0], domains[0])
		later()
		say(dnsOption(nameServers[1], nameServers[0]), searchOption(domains[1]))
		l.resolves(nameServers[1], domains[1])
		later()
		say(raw(optionDNS, make([]byte, 17)...), searchOption(domains...))
		l.resolves("", "")
		later()
		say(dnsOption(nameServers...), searchOption(domains...))
		l.resolves(nameServers[0], domains[0])
		later()
		say()
		l.resolves("", "")
	})
}

// refreshes checks RFC 9915 §21.23, and §18.2.12 for a stateless client.
func refreshes() test {
	after := func(want time.Duration, options ...d.Option) func(*clientLab) {
		return func(l *clientLab) {
			m := l.expect(inform)
			l.answer(m, serverA, options...)
			between(l.t, l.expect(inform).at-m.at, want+1, want+second)
		}
	}
	return stateless.cases(map[string]func(*clientLab){
		"IRT_DEFAULT": after(day),
		"IRT_MINIMUM": after(600*second, d.OptInformationRefreshTime(599*second)),
		"as told":     after(601*second, d.OptInformationRefreshTime(601*second)),
		"never, until the link changes": func(l *clientLab) {
			l.answer(l.expect(inform), serverA, d.OptInformationRefreshTime(w.Forever))
			l.ExpectNone(30*day, w.Port(serverPort))
			l.replug()
			between(l.t, l.expect(inform).at-l.cause, 1, second)
		},
	})
}
