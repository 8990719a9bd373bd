package dhcp

import (
	"fmt"
	"slices"
	"unicode/utf8"

	d "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// serves checks the whole answer to each message.
func (f family) serves(kinds ...d.MessageType) test {
	return eachKind(kinds, func(kind d.MessageType) test {
		return f.server(func(l *serverLab) { l.usualAnswer(kind, l.ask(alice, l.usual(kind))) })
	})
}

// servesALife takes one client through every exchange in turn.
func (f family) servesALife() test {
	return f.server(func(l *serverLab) {
		l.usualAnswer(solicit, l.ask(alice, l.message(alice, solicit)))
		for _, kind := range f.sends[1:] {
			if kind == decline {
				l.bind()
			}
			l.Sleep(t1)
			l.usualAnswer(kind, l.ask(alice, l.message(alice, kind, l.first)))
		}
	})
}

func (f family) echoesTransactionID() test {
	return eachKind(f.sends, func(kind d.MessageType) test {
		return f.server(func(l *serverLab) {
			m := l.usual(kind)
			for _, m.TransactionID = range []d.TransactionID{{}, {0xff, 0xff, 0xff}, {1, 2, 3}, {1, 2, 3}} {
				require.Equal(l.t, m.TransactionID, l.ask(alice, m).TransactionID)
			}
		})
	})
}

// serverConstants checks the groups and ports of RFC 9915 §7.1 and §7.2.
func (f family) serverConstants() test {
	return f.server(func(l *serverLab) {
		m := l.usual(f.sends[0])
		l.Send(alice.UDP(allAgents, 40000, serverPort, string(m.ToBytes())))
		l.answers(m, l.receive(alice, clientPort))
		for _, stray := range []w.Packet{
			alice.UDP(allAgents, clientPort, clientPort, string(m.ToBytes())),
			alice.UDP(w.Group("ff02::1:3"), clientPort, serverPort, string(m.ToBytes())),
		} {
			l.Send(stray)
			l.ExpectNone(second, w.UDP)
		}
		for _, to := range []w.Node{allServers, allAgents, l.global()} {
			l.askThrough(to, m, remote)
		}
	})
}

// stableStore stands for a store on disk.
type stableStore struct{ *server.MemoryStore }

// serverDUID checks RFC 9915 §11. Only stable storage allows a DUID-LLT.
func (f family) serverDUID() test {
	check := func(kind d.DUIDType) func(*serverLab) {
		return func(l *serverLab) {
			before := l.duid
			require.Equal(l.t, kind, before.DUIDType())
			wellFormedDUID(l.t, before, l.Self().MAC)
			l.restart()
			require.Equal(l.t, before, l.ask(alice, l.usual(f.sends[0])).Options.ServerID())
		}
	}
	return all(f.server(check(d.DUID_UUID)),
		f.server(check(d.DUID_LLT), func(c *server.Config) { c.Store = stableStore{new(server.MemoryStore)} }))
}

// serverID wants the configured DUID in every answer.
func (f family) serverID() test {
	return each(oddDUIDs, func(duid d.DUID) test {
		return f.server(func(l *serverLab) {
			for _, kind := range f.sends {
				require.Equal(l.t, duid, l.ask(alice, l.usual(kind)).Options.ServerID())
			}
		}, func(c *server.Config) { c.DUID = dhcpv6.DUID(duid.ToBytes()) })
	})
}

func (f family) echoesClientID() test {
	return each(oddDUIDs, func(duid d.DUID) test {
		return f.server(func(l *serverLab) {
			for _, kind := range []d.MessageType{solicit, request, renew, release} {
				m := l.message(alice, kind, l.first)
				m.UpdateOption(d.OptClientID(duid))
				l.usualAnswer(kind, l.ask(alice, m))
			}
		})
	})
}

// statusFormat checks RFC 9915 §21.13, at the top and in an IA.
func (f family) statusFormat() test {
	return f.server(func(l *serverLab) {
		l.bind()
		refused, released := l.ask(bob, l.message(bob, request)), l.ask(alice, l.message(alice, release, l.first))
		require.Nil(l.t, refused.Options.Status())
		var inside d.Options
		require.NoError(l.t, inside.FromBytes(refused.GetOneOption(l.ia).ToBytes()[12:]))
		require.Len(l.t, inside, 1)
		for want, o := range map[uint16]d.Option{uint16(l.none): inside[0], 0: released.Options.Status()} {
			s := o.(*d.OptStatusCode)
			require.EqualValues(l.t, want, s.StatusCode)
			require.True(l.t, s.StatusMessage != "" && utf8.ValidString(s.StatusMessage))
			require.NotContains(l.t, s.StatusMessage, "\x00")
		}
	})
}

// ignoresClientsTimes checks RFC 9915 §21.4, §21.6, §21.21 and §21.22.
func (f family) ignoresClientsTimes() test {
	return f.server(func(l *serverLab) {
		for _, kind := range []d.MessageType{solicit, request, renew, rebind} {
			m := l.message(alice, kind)
			m.UpdateOption(ia{code: l.ia, id: iaid, t1: 9 * second, t2: second, leases: []lease{{l.first, day, second}}}.option())
			l.gives(l.ask(alice, m), l.granted(l.first))
		}
	})
}

// oneSetOfTimers checks RFC 9915 §18.3.2 with leases whose lifetimes differ.
func oneSetOfTimers() test {
	return addresses.server(func(l *serverLab) {
		for _, kind := range []d.MessageType{solicit, request, renew, rebind} {
			m := l.message(alice, kind)
			m.AddOption(ia{code: d.OptionIAPD, id: iaid}.option())
			address := l.granted(l.first)
			address.t1, address.t2 = 50*second, 80*second
			l.gives(l.ask(alice, m), address, ia{d.OptionIAPD, iaid, 50 * second, 80 * second, []lease{{prefixes.first, 100 * second, 200 * second}}, 0})
		}
	}, func(c *server.Config) {
		c.Networks[0].Delegations[0].Lifetimes = server.Lifetimes{Preferred: 100 * second, Valid: 200 * second}
	})
}

var remote = hop{link: "2001:db8:9::1", peer: "fe80::a"}

// relayed wants each exchange to work, for the remote link, along each path.
func (f family) relayed(paths map[string][]hop) test {
	return each(paths, func(hops []hop) test {
		return f.server(func(l *serverLab) {
			for _, kind := range f.sends {
				answer := l.askThrough(l.global(), l.message(alice, kind, l.foreign), hops...)
				require.Zero(l.t, codeOf(answer.Options.Status()))
				require.Equal(l.t, configures(kind), answer.Options.DNS() != nil)
				if configures(kind) && kind != inform {
					l.gives(answer, l.granted(l.foreign))
				}
			}
		})
	})
}

func (f family) relayMessageOption() test { return f.relayed(map[string][]hop{"one relay": {remote}}) }

func (f family) interfaceID() test {
	return f.relayed(map[string][]hop{
		"opaque":         {{remote.link, remote.peer, "\x00\xff\x00"}},
		"names the link": {{"fe80::1", remote.peer, "port 9"}},
		"in each layer":  {{remote.link, remote.peer, "inner"}, {"::", "2001:db8:8::1", "outer"}},
		"in one layer":   {remote, {"::", "2001:db8:8::1", "outer"}},
	})
}

func (f family) relayReplies() test {
	above := hop{link: "::", peer: "2001:db8:8::1"}
	return all(f.relayed(map[string][]hop{
		"two relays":                  {remote, above},
		"the nearest relay decides":   {remote, {link: "2001:db8:1::12", peer: "fe80::8"}},
		"a link-address of zero":      {{link: "::", peer: remote.peer}, remote},
		"as many as the limit allows": append([]hop{remote}, slices.Repeat([]hop{above}, 8)...),
	}), f.server(func(l *serverLab) {
		m := l.usual(f.sends[0])
		bare := wrap(relayForw, 0, remote.link, remote.peer, nil)
		bare.Options.Del(d.OptionRelayMsg)
		for reason, bad := range map[string]*d.RelayMessage{
			"malformed":  bare,
			"no_network": wrap(relayForw, 0, "2001:db8:7::1", remote.peer, m.ToBytes()),
		} {
			l.ignores(reason, func() { l.Send(agent.UDP(l.global(), serverPort, serverPort, string(bad.ToBytes()))) })
		}
		l.askThrough(l.global(), m, remote)
	}))
}

// dnsFormat compares an option, byte by byte, in every answer that may have it.
func (f family) dnsFormat(code d.OptionCode) test {
	want := map[d.OptionCode]string{
		optionDNS:    string(slices.Concat(w.Addr(nameServers[0]).AsSlice(), w.Addr(nameServers[1]).AsSlice())),
		optionSearch: "\x03one\x07example\x03org\x00\x03two\x07example\x03org\x00", // No compression (RFC 9915 §10).
	}[code]
	return eachKind(f.sends, func(kind d.MessageType) test {
		return f.server(func(l *serverLab) {
			l.send(alice, l.usual(kind).ToBytes())
			data := l.receive(alice, clientPort)
			if configures(kind) {
				require.Contains(l.t, string(data), string([]byte{0, byte(code), 0, byte(len(want))})+want)
			} else {
				require.Empty(l.t, parse(l.t, data).GetOption(code))
			}
		})
	})
}

// givesDNS wants the options that were asked for, as they are now configured.
func (f family) givesDNS(kinds ...d.MessageType) test {
	return eachKind(kinds, func(kind d.MessageType) test {
		return f.server(func(l *serverLab) {
			m := l.usual(kind)
			check := func(asked []d.OptionCode, want ...d.Option) {
				m.UpdateOption(d.OptRequestedOption(asked...))
				answer := l.ask(alice, m)
				got := append(answer.GetOption(optionDNS), answer.GetOption(optionSearch)...)
				require.Equal(l.t, fmt.Sprint(want), fmt.Sprint(got))
			}
			both := []d.OptionCode{optionSearch, 65000, optionDNS}
			check(both, dnsOption(nameServers...), searchOption(domains...))
			check(both[:1], searchOption(domains...))
			check(both[2:], dnsOption(nameServers...))
			check(both[1:2])

			l.config.Networks = slices.Clone(l.config.Networks)
			l.config.Networks[0].Options = dnsConfig(nameServers[1:], domains[1:])
			require.NoError(l.t, l.server.Update(l.config))
			check(both, dnsOption(nameServers[1]), searchOption(domains[1]))

			l.config.Networks = slices.Clone(l.config.Networks)
			l.config.Networks[0].Options, l.config.Options = nil, nil
			require.NoError(l.t, l.server.Update(l.config))
			check(both)
		})
	})
}

// informs checks RFC 9915 §18.3.6 and §21.23.
func informs() test {
	return stateless.serverCases(map[string]func(*serverLab){
		"no Client Identifier": func(l *serverLab) {
			m := l.usual(inform)
			m.Options.Del(d.OptionClientID)
			require.Len(l.t, l.ask(alice, m).Options.DNS(), 2)
		},
		"for this server": func(l *serverLab) {
			m := l.usual(inform)
			m.AddOption(d.OptServerID(l.duid))
			l.usualAnswer(inform, l.ask(alice, m))
		},
		"the refresh time": func(l *serverLab) {
			m := l.usual(inform)
			m.UpdateOption(d.OptRequestedOption(d.OptionInformationRefreshTime))
			require.Equal(l.t, day, l.ask(alice, m).Options.InformationRefreshTime(0))
		},
	})
}

// oneOptionPerVendor checks RFC 9915 §21.17, which the configuration could break.
func oneOptionPerVendor() test {
	return stateless.server(func(l *serverLab) {
		l.config.Options = dhcpv6.Options{dhcpv6.VendorData{Enterprise: 1}, dhcpv6.VendorData{Enterprise: 2}}
		require.NoError(l.t, l.server.Update(l.config))
		l.config.Options = append(l.config.Options[:2:2], dhcpv6.VendorData{Enterprise: 1})
		require.ErrorContains(l.t, l.server.Update(l.config), "twice for enterprise 1")
		m := l.usual(inform)
		m.UpdateOption(d.OptRequestedOption(d.OptionVendorOpts))
		require.Len(l.t, l.ask(alice, m).Options.VendorOpts(), 2)
	})
}
