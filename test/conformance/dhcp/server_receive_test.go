package dhcp

import (
	"net/netip"

	d "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// serverCases gives each row a new server.
func (f family) serverCases(rows map[string]func(*serverLab), changes ...func(*server.Config)) test {
	return each(rows, func(body func(*serverLab)) test { return f.server(body, changes...) })
}

// refused is an IA with a status, and perhaps leases that must not be used.
func (l *serverLab) refused(code iana.StatusCode, void ...string) ia {
	return ia{code: l.ia, id: iaid, status: code, leases: named(void...)}
}

// lasts wants the lease to be taken for exactly its valid lifetime from now.
func (l *serverLab) lasts() {
	l.t.Helper()
	l.Sleep(valid - second)
	require.True(l.t, l.taken())
	l.Sleep(3 * second) // The server counts in whole seconds.
	require.False(l.t, l.taken())
}

// secondIA wants each IA of a message to be answered by itself.
func secondIA(kind d.MessageType) func(*serverLab) {
	return func(l *serverLab) {
		m, other := l.message(alice, kind), ia{code: l.ia, id: [4]byte{9}}
		m.AddOption(other.option())
		other.t1, other.t2, other.status = t1, t2, l.none
		l.gives(l.ask(alice, m), l.granted(l.first), other)
	}
}

// advertises checks RFC 9915 §18.3.9.
func (f family) advertises() test {
	return all(f.serves(solicit), f.serverCases(map[string]func(*serverLab){
		"none left": func(l *serverLab) {
			l.bind()
			answer := l.ask(bob, l.message(bob, solicit, l.first))
			l.gives(answer, l.refused(l.none))
			require.Nil(l.t, answer.Options.Status())
		},
		"two IAs": secondIA(solicit),
		"Reconfigure Accept": func(l *serverLab) {
			m := l.usual(solicit)
			m.AddOption(raw(d.OptionReconfAccept))
			require.NotNil(l.t, l.ask(alice, m).GetOneOption(d.OptionReconfAccept))
		},
	}), f.server(func(l *serverLab) {
		require.Equal(l.t, []byte{200}, l.ask(alice, l.usual(solicit)).GetOneOption(d.OptionPreference).ToBytes())
		require.Nil(l.t, l.ask(alice, l.usual(request)).GetOneOption(d.OptionPreference))
	}, func(c *server.Config) { c.Preference = 200 }))
}

// takesSolicit checks RFC 9915 §18.3.1.
func (f family) takesSolicit() test {
	rapid := func(l *serverLab) {
		m := l.usual(solicit)
		m.AddOption(raw(d.OptionRapidCommit))
		answer := l.ask(alice, m)
		l.gives(answer, l.granted(l.first))
		require.Equal(l.t, l.config.RapidCommit, answer.GetOneOption(d.OptionRapidCommit) != nil)
		require.Equal(l.t, l.config.RapidCommit, l.taken())
	}
	return all(f.serverCases(map[string]func(*serverLab){
		"a hint from another link": func(l *serverLab) { l.usualAnswer(solicit, l.ask(alice, l.message(alice, solicit, l.foreign))) },
		"a hint outside the pool":  func(l *serverLab) { l.usualAnswer(solicit, l.ask(alice, l.message(alice, solicit, l.second))) },
		"from a client with a lease": func(l *serverLab) {
			l.bind()
			l.gives(l.ask(alice, l.usual(solicit)), l.granted(l.first))
		},
		"Rapid Commit is off": rapid,
	}), f.serverCases(map[string]func(*serverLab){
		"Rapid Commit":         rapid,
		"Rapid Commit unasked": func(l *serverLab) { l.usualAnswer(solicit, l.ask(alice, l.usual(solicit))) },
	}, func(c *server.Config) { c.RapidCommit = true }))
}

// takesRequest checks RFC 9915 §18.3.2.
func (f family) takesRequest() test {
	return f.serverCases(map[string]func(*serverLab){
		"again, with fresh lifetimes": func(l *serverLab) {
			m := l.usual(request)
			l.ask(alice, m)
			l.Sleep(t1)
			l.usualAnswer(request, l.ask(alice, m))
			l.lasts()
		},
		"an empty IA": func(l *serverLab) { l.usualAnswer(request, l.ask(alice, l.message(alice, request))) },
		"two IAs":     secondIA(request),
		"another client's lease": func(l *serverLab) {
			l.bind()
			l.gives(l.ask(bob, l.message(bob, request, l.first)), l.refused(l.none))
		},
		"from another link": func(l *serverLab) {
			want := l.refused(iana.StatusNotOnLink)
			if l.ia == d.OptionIAPD { // That status is for addresses.
				want = l.granted(l.first)
			}
			l.gives(l.ask(alice, l.message(alice, request, l.foreign)), want)
		},
		"the lease survives a restart": func(l *serverLab) {
			l.bind()
			l.restart()
			require.True(l.t, l.taken())
		},
	})
}

// sparesReservedAddresses checks RFC 9915 §13.1 with a pool that ends in the
// subnet anycast addresses.
func sparesReservedAddresses() test {
	const last = "2001:db8:1:0:fdff:ffff:ffff:ff7f"
	return addresses.server(func(l *serverLab) {
		l.gives(l.ask(alice, l.message(alice, request, "2001:db8:1:0:fdff:ffff:ffff:ff80")), l.granted(last))
		l.gives(l.ask(bob, l.message(bob, request)), l.refused(l.none))
	}, func(c *server.Config) {
		c.Networks[0].Subnets[0].Pools = []server.Range{{First: w.Addr(last), Last: netip.MustParseAddr("2001:db8:1:0:fdff:ffff:ffff:ffff")}}
	})
}

// takesConfirm checks RFC 9915 §18.3.3.
func takesConfirm() test {
	f := addresses
	says := func(want iana.StatusCode, names ...string) func(*serverLab) {
		return func(l *serverLab) {
			require.Equal(l.t, want, l.ask(alice, l.message(alice, confirm, names...)).Options.Status().StatusCode)
			require.False(l.t, l.taken())
		}
	}
	silent := func(names ...string) func(*serverLab) {
		return func(l *serverLab) {
			l.ignores("unanswerable", func() { l.send(alice, l.message(alice, confirm, names...).ToBytes()) })
			l.askThrough(l.global(), l.message(alice, confirm, l.foreign), remote)
		}
	}
	return all(f.serves(confirm), f.serverCases(map[string]func(*serverLab){
		"on the link, though not ours": says(iana.StatusSuccess, f.first, f.second),
		"from another link":            says(iana.StatusNotOnLink, f.foreign),
		"one of each":                  says(iana.StatusNotOnLink, f.first, f.foreign),
		"no address":                   silent(),
	}), f.server(silent(f.first), func(c *server.Config) { c.Networks[0].Subnets = nil }))
}

// extends checks RFC 9915 §18.3.4 and §18.3.5.
func (f family) extends(kind d.MessageType) test {
	return f.serverCases(map[string]func(*serverLab){
		"new lifetimes": func(l *serverLab) {
			m := l.usual(kind)
			l.Sleep(t2)
			l.usualAnswer(kind, l.ask(alice, m))
			l.lasts()
		},
		"no binding": func(l *serverLab) {
			l.gives(l.ask(alice, l.message(alice, kind, l.first)), l.refused(iana.StatusNoBinding))
			require.False(l.t, l.taken())
		},
		"no binding, and from another link": func(l *serverLab) {
			l.gives(l.ask(alice, l.message(alice, kind, l.foreign)), l.refused(iana.StatusNoBinding, l.foreign))
		},
		"another client's lease": func(l *serverLab) {
			l.bind()
			l.Sleep(t1)
			l.gives(l.ask(bob, l.message(bob, kind, l.first)), l.refused(iana.StatusNoBinding))
		},
		"after its end": func(l *serverLab) {
			m := l.usual(kind)
			l.lasts()
			l.gives(l.ask(alice, m), l.refused(iana.StatusNoBinding))
		},
		"one lease is from another link": func(l *serverLab) {
			l.bind()
			want := l.granted(l.first)
			want.leases = append(want.leases, lease{name: l.foreign})
			l.gives(l.ask(alice, l.message(alice, kind, l.first, l.foreign)), want)
		},
		"the client has moved": func(l *serverLab) {
			want := l.granted(l.foreign)
			want.leases = append(want.leases, lease{name: l.first})
			l.gives(l.askThrough(l.global(), l.usual(kind), remote), want)
		},
		"an empty IA": func(l *serverLab) {
			want := l.granted(l.first)
			if kind == rebind { // Every server would make a binding.
				want = l.refused(iana.StatusNoBinding)
			}
			l.gives(l.ask(alice, l.message(alice, kind)), want)
		},
	})
}

// takesBack checks RFC 9915 §18.3.7 and §18.3.8.
func (f family) takesBack(kind d.MessageType) test {
	succeeds := func(l *serverLab, from w.Node, name string, want ...ia) {
		answer := l.ask(from, l.message(from, kind, name))
		require.Equal(l.t, iana.StatusSuccess, answer.Options.Status().StatusCode)
		l.gives(answer, want...)
	}
	return f.serverCases(map[string]func(*serverLab){
		"twice": func(l *serverLab) {
			l.usualAnswer(kind, l.ask(alice, l.usual(kind)))
			succeeds(l, alice, l.first, l.refused(iana.StatusNoBinding))
		},
		"only a declined lease rests": func(l *serverLab) {
			l.ask(alice, l.usual(kind))
			l.Sleep(valid + minute)
			require.Equal(l.t, kind == decline, l.taken())
			require.Equal(l.t, kind == decline, iasOf(l.ask(alice, l.usual(solicit)))[0].leases == nil)
			l.Sleep(day)
			require.False(l.t, l.taken())
		},
		"another client's lease": func(l *serverLab) {
			l.bind()
			succeeds(l, bob, l.first, l.refused(iana.StatusNoBinding))
			l.usualAnswer(renew, l.ask(alice, l.message(alice, renew, l.first)))
		},
		"a lease that the IA does not have": func(l *serverLab) {
			l.bind()
			succeeds(l, alice, l.second)
			l.usualAnswer(renew, l.ask(alice, l.message(alice, renew, l.first)))
		},
	})
}

// discards sends a message in each damaged way, and then properly.
func (f family) discards(kind d.MessageType, rows map[string]damage) test {
	return each(rows, func(row damage) test {
		return f.server(func(l *serverLab) {
			m := l.usual(kind)
			bad := row.do(parse(l.t, m.ToBytes()))
			if row.reason == "" {
				l.send(alice, bad)
				l.usualAnswer(kind, l.answers(m, l.receive(alice, clientPort)))
				return
			}
			l.ignores(row.reason, func() { l.send(alice, bad) })
			if kind != inform {
				require.Equal(l.t, kind != solicit && kind != request, l.taken())
			}
			l.usualAnswer(kind, l.ask(alice, m))
		})
	})
}

// discardsInvalid checks RFC 9915 §16 for one type of message.
func (f family) discardsInvalid(kind d.MessageType) test {
	other := d.OptServerID(duidOf(serverB))
	rows := anyDamage(map[string]damage{
		"a short Client Identifier": replaced("invalid", raw(d.OptionClientID, 0, 3)),
		"a long Client Identifier":  replaced("invalid", raw(d.OptionClientID, make([]byte, 131)...)),
		"two Client Identifiers":    with("invalid", d.OptClientID(duidOf(bob))),
		"Preference":                with("invalid", raw(d.OptionPreference, 1)),
		"Relay Message":             with("invalid", raw(d.OptionRelayMsg, 1, 0, 0, 0)),
		"Server Unicast":            with("invalid", raw(d.OptionUnicast, make([]byte, 16)...)),
		"Interface-Id":              with("invalid", d.OptInterfaceID([]byte("x"))),
		"Reconfigure Message":       with("invalid", raw(d.OptionReconfMessage, 5)),
		"valid: Status Code":        with("", status(0)),
		"valid: no Elapsed Time":    without("", d.OptionElapsedTime),
	})
	switch {
	case kind == inform:
		rows["another server"] = with("other_server", other)
		rows["IA_NA"] = with("invalid", ia{code: d.OptionIANA}.option())
		rows["IA_PD"] = with("invalid", ia{code: d.OptionIAPD}.option())
		rows["IA_TA"] = with("invalid", raw(d.OptionIATA, 0, 0, 0, 1))
	case namesServer(kind):
		rows["no Server Identifier"] = without("invalid", d.OptionServerID)
		rows["another server"] = replaced("other_server", other)
	default:
		rows["a Server Identifier"] = with("invalid", other)
	}
	if kind != inform {
		rows["no Client Identifier"] = without("invalid", d.OptionClientID)
	}
	return all(f.discards(kind, rows), f.server(func(l *serverLab) {
		m := l.usual(kind)
		for _, to := range []w.Node{l.Self(), l.global(), allServers} {
			l.ignores("unicast", func() { l.Send(alice.UDP(to, clientPort, serverPort, string(m.ToBytes()))) })
		}
		if !namesServer(kind) && kind != inform {
			l.ignores("invalid", func() { l.send(alice, with("", d.OptServerID(l.duid)).do(parse(l.t, m.ToBytes()))) })
		}
		l.usualAnswer(kind, l.ask(alice, m))
	}))
}

// serverValidation sends every type that a server must discard (RFC 9915 §16).
func (f family) serverValidation() test {
	rows := map[string]damage{}
	for _, kind := range []d.MessageType{0, advertise, reply, reconfigure, relayRepl, 200} {
		rows[kind.String()] = retyped("wrong_type", kind)
		reason := "wrong_type"
		if kind == relayRepl {
			reason = "malformed" // The layers of a message all go one way.
		}
		rows["relayed "+kind.String()] = damage{reason, func(m *d.Message) []byte {
			return wrap(relayForw, 0, remote.link, remote.peer, retyped("", kind).do(m)).ToBytes()
		}}
	}
	return f.discards(f.sends[min(1, len(f.sends)-1)], rows)
}
