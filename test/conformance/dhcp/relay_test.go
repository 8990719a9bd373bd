package dhcp

import (
	"fmt"
	"net/netip"
	"testing"
	"testing/synctest"

	d "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/relay"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

const downAddr, sideAddr, upAddr = "2001:db8:1::1", "2001:db8:2::1", "2001:db8:f::1"

var upA, upB = serverA.At("2001:db8:f::a"), serverB.At("2001:db8:f::b")

// relayLab is a relay under test, with clients on down and side.
type relayLab struct {
	family
	t              *testing.T
	down, side, up *w.Lab
	relay          *relay.Relay
	servers        []w.Node // Where it must send.
}

// relay runs body against a relay that is told of these servers, or of none.
func (f family) relay(body func(*relayLab), servers ...w.Node) test {
	return func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			l := &relayLab{family: f, t: t, servers: servers}
			l.down = w.NewStackLab(t, stack.Config{Forward: true}, stack.InterfaceConfig{Addresses: nets(downAddr + "/64")})
			l.side = l.down.AddLink(tun.Info{Name: "eth1"}, stack.InterfaceConfig{Addresses: nets(sideAddr + "/64")})
			l.up = l.down.AddLink(tun.Info{Name: "eth2"}, stack.InterfaceConfig{Addresses: nets(upAddr + "/64")})
			l.down.Boot(alice, bob, agent)
			l.side.Boot(alice)
			l.up.Boot(upA, upB)
			host := l.down.Host
			config := relay.Config{Up: host.Interface("eth2"), Down: []relay.Downstream{{Link: host.Interface("eth0")}, {Link: host.Interface("eth1")}}}
			for _, s := range servers {
				config.Servers = append(config.Servers, s.Addr)
			}
			if servers == nil {
				l.servers = []w.Node{allServers}
			}
			var err error
			l.relay, err = relay.New(config)
			require.NoError(t, err)
			defer func() { require.NoError(t, l.relay.Close()) }()
			body(l)
		})
	}
}

// sample is a message with options that a relay might be tempted to tidy.
func (l *relayLab) sample(kind d.MessageType, options ...d.Option) []byte {
	m := message(kind, d.TransactionID{1, 2, 3}, unknownOption, d.OptClientID(duidOf(alice)))
	if namesServer(kind) || kind == advertise || kind == reply {
		m.AddOption(d.OptServerID(duidOf(upA)))
	}
	if l.ia != 0 {
		m.AddOption(ia{code: l.ia, id: iaid, leases: named(l.first)}.option())
	}
	m.Options.Options = append(m.Options.Options, options...)
	return m.ToBytes()
}

func (l *relayLab) quiet() {
	l.t.Helper()
	for _, link := range []*w.Lab{l.down, l.side, l.up} {
		link.ExpectNone(0, w.UDP)
	}
}

func (l *relayLab) ignores(reason string, link *w.Lab, p w.Packet) {
	l.t.Helper()
	counted(l.t, func() map[string]uint64 { return l.relay.Counters().Drops }, reason, func() { link.Send(p) })
	l.quiet()
}

// forwards wants every server to get data, unchanged, in one more layer (RFC 9915 §19.1).
func (l *relayLab) forwards(link *w.Lab, from, to w.Node, data []byte, hops uint8, linkAddr string) (layer *d.RelayMessage) {
	t := l.t
	t.Helper()
	port := uint16(clientPort)
	if hops > 0 {
		port = serverPort
	}
	link.Send(from.UDP(to, port, serverPort, string(data)))
	for _, server := range l.servers {
		s := l.up.Expect(0, w.Port(serverPort), w.To(server.Addr), w.Via(server), w.From(w.Addr(upAddr)))
		require.EqualValues(t, serverPort, s.UDP.SrcPort)
		if server.Addr.IsMulticast() {
			require.EqualValues(t, 8, s.IP.HopLimit)
		}
		var inner []byte
		layer, inner = unwrap(t, s.UDP.Payload)
		require.Equal(t, data, inner)
		require.Equal(t, fmt.Sprint(relayForw, hops, w.Addr(linkAddr), from.Addr), fmt.Sprint(layer.MessageType, layer.HopCount, layer.LinkAddr, layer.PeerAddr))
		require.Subset(t, []d.OptionCode{d.OptionRelayMsg, d.OptionInterfaceID, d.OptionClientLinkLayerAddr}, codes(layer.Options.Options))
		require.Len(t, layer.GetOption(d.OptionInterfaceID), 1)
	}
	l.quiet()
	return layer
}

func (l *relayLab) fromClient(data []byte) *d.RelayMessage {
	l.t.Helper()
	return l.forwards(l.down, alice, allAgents, data, 0, downAddr)
}

// mirror builds the Relay-reply to a Relay-forward.
func mirror(forward *d.RelayMessage, data []byte) *d.RelayMessage {
	return wrap(relayRepl, forward.HopCount, forward.LinkAddr.String(), forward.PeerAddr.String(), data, forward.GetOption(d.OptionInterfaceID)...)
}

func (l *relayLab) fromServer(data []byte) w.Packet {
	return upA.UDP(l.up.In(upAddr+"/64"), serverPort, serverPort, string(data))
}

// returns wants the content of a Relay-reply to go on unchanged (RFC 9915 §19.2).
func (l *relayLab) returns(answer *d.RelayMessage, link *w.Lab, to w.Node, port uint16) {
	l.t.Helper()
	l.up.Send(l.fromServer(answer.ToBytes()))
	s := link.Expect(0, w.Port(port), w.To(to.Addr), w.Via(to))
	require.EqualValues(l.t, serverPort, s.UDP.SrcPort)
	require.Equal(l.t, answer.GetOneOption(d.OptionRelayMsg).ToBytes(), s.UDP.Payload)
	l.quiet()
}

// below is the Relay-forward of a relay that is nearer to the client.
func below(hops uint8, data []byte) []byte {
	return wrap(relayForw, hops, "2001:db8:9::1", "fe80::a", data, d.OptInterfaceID([]byte("theirs"))).ToBytes()
}

// relaysUp passes a message up from a client on each link, and from relays.
func (f family) relaysUp(kind d.MessageType, options ...d.Option) test {
	body := func(l *relayLab) {
		data := l.sample(kind, options...)
		one, other := l.fromClient(data), l.forwards(l.side, alice, allAgents, data, 0, sideAddr)
		require.NotEqual(l.t, one.GetOneOption(d.OptionInterfaceID), other.GetOneOption(d.OptionInterfaceID))
		l.forwards(l.down, agent, l.down.In(downAddr+"/64"), below(0, data), 1, "::")
		l.forwards(l.down, agent, allServers, below(3, data), 4, "::")
		l.forwards(l.down, bob, l.down.Self(), below(0, data), 1, downAddr) // From a link-local address.
	}
	return all(f.relay(body), f.relay(body, upA, upB))
}

// relaysDown passes a message down to a client on each link, and to relays.
func (f family) relaysDown(kind d.MessageType, options ...d.Option) test {
	return f.relay(func(l *relayLab) {
		asked, data := l.sample(f.sends[0]), l.sample(kind, options...)
		one, other := l.fromClient(asked), l.forwards(l.side, alice, allAgents, asked, 0, sideAddr)
		l.returns(mirror(one, data), l.down, alice, clientPort)
		l.returns(mirror(other, data), l.side, alice, clientPort)
		// The Interface-Id decides; without one, the link-address does.
		l.returns(wrap(relayRepl, 0, downAddr, "fe80::a", data, other.GetOneOption(d.OptionInterfaceID)), l.side, alice, clientPort)
		l.returns(wrap(relayRepl, 0, sideAddr, "fe80::a", data, unknownOption), l.side, alice, clientPort)

		nested := wrap(relayRepl, 0, "2001:db8:9::1", "fe80::a", data).ToBytes()
		l.returns(mirror(l.forwards(l.down, agent, allServers, below(0, asked), 1, "::"), nested), l.down, agent, serverPort)
		l.returns(mirror(l.forwards(l.down, bob, l.down.Self(), below(0, asked), 1, downAddr), nested), l.down, bob, serverPort)
		l.returns(wrap(relayRepl, 1, "::", agent.Addr.String(), nested), l.down, agent, serverPort)
	}, upA)
}

func (f family) relaysExchanges() test {
	return f.relay(func(l *relayLab) {
		for _, kind := range f.sends {
			answer := reply
			if kind == solicit {
				answer = advertise
			}
			l.returns(mirror(l.fromClient(l.sample(kind)), l.sample(answer)), l.down, alice, clientPort)
		}
	}, upA)
}

// relayConstants checks RFC 9915 §7.1, §7.2 and the default of §19.
func (f family) relayConstants() test {
	return all(f.relay(func(l *relayLab) {
		data := l.sample(f.sends[0])
		l.down.Send(alice.UDP(allAgents, clientPort, clientPort, string(data)))
		l.quiet()
		l.down.Send(alice.UDP(allAgents, 40000, serverPort, string(data)))
		l.up.Expect(0, w.To(allServers.Addr), w.Port(serverPort))
		l.returns(mirror(l.fromClient(data), l.sample(reply)), l.down, alice, clientPort)
	}), f.hopCountLimit())
}

func (f family) hopCountLimit() test {
	return f.relay(func(l *relayLab) {
		data := l.sample(f.sends[0])
		for _, hops := range []uint8{8, 9, 31, 32, 255} {
			l.ignores("hop_limit", l.down, agent.UDP(allServers, serverPort, serverPort, string(below(hops, data))))
		}
		l.forwards(l.down, agent, allServers, below(7, data), 8, "::")
	})
}

// relayFormat checks the header of RFC 9915 §9, and the option of RFC 6939.
func (f family) relayFormat() test {
	return f.relay(func(l *relayLab) {
		from := alice.At("fe80::ff:fe00:a")
		layer := l.forwards(l.down, from, allAgents, l.sample(f.sends[0]), 0, downAddr)
		require.Equal(l.t, append([]byte{0, 1}, alice.MAC...), layer.GetOneOption(d.OptionClientLinkLayerAddr).ToBytes())
		layer = l.forwards(l.down, from, l.down.Self(), below(0, l.sample(f.sends[0])), 1, downAddr)
		require.Nil(l.t, layer.GetOneOption(d.OptionClientLinkLayerAddr), "only the first relay adds it")

		// With no global address, a link-local one stands in (§19.1.1).
		require.NoError(l.t, l.down.Host.Interface("eth1").RemoveAddress(netip.MustParseAddr(sideAddr)))
		layer = l.forwards(l.side, alice, allAgents, l.sample(f.sends[0]), 0, l.side.Self().Addr.String())
		l.returns(mirror(layer, l.sample(reply)), l.side, alice, clientPort)
	})
}

// carriesAnything wants the Relay Message option to hold whatever came (RFC 9915 §21.10).
func (f family) carriesAnything() test {
	return f.relay(func(l *relayLab) {
		kind := f.sends[0]
		for _, data := range [][]byte{l.sample(kind)[:4], l.sample(kind)[:9], l.sample(kind, raw(65001, make([]byte, 1200)...))} {
			l.returns(mirror(l.fromClient(data), data), l.down, alice, clientPort)
		}
	})
}

func (f family) discardsInvalidRelayForward() test {
	return all(f.hopCountLimit(), f.relay(func(l *relayLab) {
		good := below(0, l.sample(f.sends[0]))
		for _, bad := range [][]byte{good[:1], good[:d.RelayHeaderSize-1], good[:d.RelayHeaderSize], good[:len(good)-1]} {
			l.ignores("malformed", l.down, agent.UDP(allServers, serverPort, serverPort, string(bad)))
		}
		l.ignores("wrong_side", l.up, l.fromServer(good))
		l.forwards(l.down, agent, allServers, good, 1, "::")
	}))
}

// relayValidation checks RFC 9915 §16, and the unknown types of §19.
func (f family) relayValidation() test {
	return f.relay(func(l *relayLab) {
		for _, kind := range []d.MessageType{advertise, reply, reconfigure} {
			l.ignores("wrong_type", l.down, alice.UDP(allAgents, clientPort, serverPort, string(l.sample(kind))))
			l.ignores("wrong_type", l.up, l.fromServer(l.sample(kind)))
		}
		for _, kind := range f.sends {
			l.ignores("unicast", l.down, alice.UDP(l.down.Self(), clientPort, serverPort, string(l.sample(kind))))
			l.fromClient(l.sample(kind))
		}
		layer := l.fromClient(l.sample(200))
		good := mirror(layer, l.sample(reply)).ToBytes()
		l.ignores("malformed", l.up, l.fromServer(good[:d.RelayHeaderSize]))
		l.ignores("malformed", l.up, l.fromServer(good[:len(good)-1]))
		l.ignores("malformed", l.up, l.fromServer(wrap(relayRepl, 0, downAddr, "ff02::1", l.sample(reply)).ToBytes()))
		l.ignores("no_link", l.up, l.fromServer(wrap(relayRepl, 0, "2001:db8:7::1", "fe80::a", l.sample(reply)).ToBytes()))
		l.ignores("no_link", l.up, l.fromServer(wrap(relayRepl, 0, downAddr, "fe80::a", l.sample(reply), d.OptInterfaceID([]byte("?"))).ToBytes()))
		l.ignores("wrong_side", l.down, bob.UDP(l.down.Self(), serverPort, serverPort, string(good)))
		for _, kind := range []d.MessageType{reply, reconfigure, 200} {
			l.returns(mirror(layer, l.sample(kind)), l.down, alice, clientPort)
		}
	})
}
