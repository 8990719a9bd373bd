package client_test

import (
	"crypto/hmac"
	"crypto/md5"
	"encoding/binary"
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

const key = "0123456789abcdef"

func authOption(protocol byte, replay uint64, info string) wire.Option {
	return generic(wire.OptionAuth, append(binary.BigEndian.AppendUint64([]byte{protocol, 1, 0}, replay), info...)...)
}

// seal fills in a digest that is the packet's last 16 bytes.
func seal(packet []byte, secret string) []byte {
	packet = slices.Clone(packet)
	clear(packet[len(packet)-16:])
	mac := hmac.New(md5.New, []byte(secret))
	mac.Write(packet)
	return mac.Sum(packet[:len(packet)-16])
}

func sign(m *wire.Message, protocol byte, replay uint64, label, secret string) []byte {
	m.AddOption(authOption(protocol, replay, label+string(make([]byte, 16))))
	return seal(m.ToBytes(), secret)
}

func reconfigure(last sent, asks wire.MessageType) *wire.Message {
	m := serverA.answer(last, generic(wire.OptionReconfMessage, byte(asks)))
	m.MessageType, m.TransactionID = wire.MessageTypeReconfigure, wire.TransactionID{}
	return m
}

func withKey(m sent) []wire.Option { return append(usual(m), authOption(3, 10, "\x01"+key)) }

func TestReconfigure(t *testing.T) {
	for asks, state := range map[wire.MessageType]string{renew: "renewing", rebind: "rebinding", inform: "informing"} {
		run(t, client.Config{Store: new(client.MemoryStore), KeepLease: true}, func(r *rig) {
			last := r.bind(withKey)
			require.True(r, last.has(wire.OptionReconfAccept))
			send := func(replay uint64, secret string) { r.inject(sign(reconfigure(last, asks), 3, replay, "\x02", secret)) }

			r.inject(reconfigure(last, asks).ToBytes())
			send(1000, "another key")
			send(10, key)
			r.inject(sign(reconfigure(last, solicit), 3, 11, "\x02", key))
			r.quiet(sec)
			require.Equal(r, map[client.DropReason]uint64{client.DropAuth: 2, client.DropReplay: 1, client.DropBadReconfigure: 1},
				r.client.Counters().Drops)

			send(11, key)
			m := r.expectAfter(asks, 0)
			require.Equal(r, asks != rebind, m.Options.ServerID() != nil)
			send(12, key)
			require.Equal(r, 1, r.dropped(client.DropBusy))
			r.answer(serverA, m, usual(m)...)
			r.wantStates(state + " bound")
			r.wantHeld(addr1)

			r.restart()
			r.answer(serverA, r.expect(confirm))
			send(12, key)
			require.Equal(r, 1, r.dropped(client.DropReplay))
			send(13, key)
			r.expectAfter(asks, 0)
		})
	}
	run(t, client.Config{}, func(r *rig) {
		r.start(common.Stateless)
		m := r.expect(inform)
		r.answer(serverA, m, withKey(m)...)
		r.inject(sign(reconfigure(m, renew), 3, 11, "\x02", key))
		r.quiet(time.Hour)
		r.inject(sign(reconfigure(m, inform), 3, 12, "\x02", key))
		run, _ := r.collect(inform, 12)
		require.Equal(r, serverA.duid(), run[0].Options.ServerID())
		require.Nil(r, run[11].Options.ServerID(), "a silent server is not waited on for ever")
	})
	run(t, client.Config{NoReconfigure: true}, func(r *rig) {
		last := r.bind(withKey)
		require.False(r, last.has(wire.OptionReconfAccept))
		r.inject(sign(reconfigure(last, renew), 3, 11, "\x02", key))
		r.quiet(999 * sec)
	})
}

func TestDelayedAuthentication(t *testing.T) {
	const label, otherLabel = "lab\x00\x00\x00\x02", "lab\x00\x00\x00\x01"
	keys := []dhcpv6.DelayedKey{{Realm: "lab", ID: 1, Secret: []byte("other")}, {Realm: "lab", ID: 2, Secret: []byte(key)}}
	run(t, client.Config{AuthKeys: keys}, func(r *rig) {
		r.start(common.Stateful)
		m := r.expect(solicit)
		require.Equal(r, authOption(2, 0, "").ToBytes(), m.GetOneOption(wire.OptionAuth).ToBytes())
		send := func(replay uint64, label, secret string) {
			r.inject(sign(serverA.answer(m, usual(m)...), 2, replay, label, secret))
		}
		r.answer(serverA, m, usual(m)...)
		send(5, label, "wrong")
		send(5, "lab\x00\x00\x00\x03", key)
		r.inject(append(sign(serverA.answer(m, usual(m)...), 2, 5, label, key), 0)) // The stray byte is not signed.
		m = r.expect(solicit)
		send(5, label, key)

		var replay uint64
		for i, kind := range []wire.MessageType{request, renew} {
			m = r.expect(kind)
			require.Equal(r, seal(m.Data, key), m.Data)
			auth := m.GetOneOption(wire.OptionAuth).ToBytes()
			require.Equal(r, label, string(auth[11:18]))
			require.Greater(r, binary.BigEndian.Uint64(auth[3:]), replay)
			replay = binary.BigEndian.Uint64(auth[3:])

			r.forget()
			send(uint64(5+i), label, key)
			send(100, otherLabel, "other") // Not this session's key.
			r.wantStates("")
			send(uint64(6+i), label, key)
			r.wantStates("bound")
		}
		require.Equal(r, []int{6, 2}, []int{r.dropped(client.DropAuth), r.dropped(client.DropReplay)})
		r.inject(sign(reconfigure(m, renew), 2, 8, label, key))
		r.expectAfter(renew, 0)
	})
}

func TestServerUnicast(t *testing.T) {
	const group = "ff02::1:2"
	for name, c := range map[string]struct {
		enabled bool
		body    func(r *rig, to func(want string) sent)
	}{
		"off by default": {false, func(_ *rig, to func(string) sent) { to(group) }},
		"ignored by the server": {true, func(r *rig, to func(string) sent) {
			to(addr3)
			m := to(group)
			r.answer(serverA, m, append(usual(m), generic(wire.OptionUnicast, net.ParseIP(addr3)...))...)
			to(group)
		}},
		"UseMulticast": {true, func(r *rig, to func(string) sent) {
			m := to(addr3)
			r.answer(serverA, m, status(iana.StatusUseMulticast))
			require.Equal(r, m.at, to(group).at)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, client.Config{ServerUnicast: c.enabled}, func(r *rig) {
				m := r.bind(func(m sent) []wire.Option {
					return append(usual(m), generic(wire.OptionUnicast, net.ParseIP(addr3)...))
				})
				require.Equal(r, group, m.To.Addr().String(), "it has no address to unicast from yet")
				r.link.SetAddrs(r.link.Addrs()[0], netip.MustParseAddr(addr1))
				c.body(r, func(want string) sent {
					m := r.expect(renew)
					require.Equal(r, want, m.To.Addr().String())
					return m
				})
			})
		})
	}
}

func TestTemporaryAddresses(t *testing.T) {
	run(t, client.Config{TemporaryAddresses: 1, NoAddress: true}, func(r *rig) {
		grant := func(m sent, addr string) wire.Option {
			require.Len(r, m.Options.IATA(), 1)
			return &wire.OptIATA{IaId: m.Options.OneIATA().IaId, Options: wire.IdentityOptions{Options: options(address(addr, 100, 100000))}}
		}
		last := r.bind(func(m sent) []wire.Option { return options(grant(m, addr1)) })
		require.True(r, r.current().Addresses[0].Temporary)
		for i := range 30 {
			m := r.expectAfter(request, 100*sec)
			require.NotEqual(r, last.Options.OneIATA().IaId, m.Options.OneIATA().IaId)
			r.answer(serverA, m, grant(m, fmt.Sprintf("2001:db8:1::%d", i+1)))
			require.Len(r, r.current().Addresses, min(i+2, 17))
			last = m
		}
	})
}

func TestMultipleServers(t *testing.T) {
	config := client.Config{Addresses: 2, MultipleServers: true, Store: new(client.MemoryStore), KeepLease: true}
	second := func(r *rig, s server) {
		first := r.bindFirst()
		m := r.expectBetween(solicit, 0, sec)
		require.Len(r, m.Options.IANA(), 1)
		require.NotEqual(r, first.Options.OneIANA().IaId, m.Options.OneIANA().IaId)
		r.answer(s, m, na(m, 500, 800, address(addr2, 2000, 3000)))
		m = r.expect(request)
		r.answer(s, m, na(m, 500, 800, address(addr2, 2000, 3000)))
		r.wantHeld(addr1, addr2)
	}
	run(t, config, func(r *rig) {
		second(r, serverB)
		r.config.KeepLease = false
		r.restart()
		for range 2 {
			r.answer(serverA, r.expect(confirm))
		}
		r.wantHeld(addr1, addr2)
		m := r.expect(renew)
		require.Equal(r, serverB.duid(), m.Options.ServerID())
		require.Equal(r, []string{addr2}, m.names())
		r.kill()
		require.Equal(r, serverA.duid(), r.expect(release).Options.ServerID())
		require.Equal(r, serverB.duid(), r.expect(release).Options.ServerID())
	})
	config.Store = nil
	run(t, config, func(r *rig) {
		second(r, serverA)
		require.ElementsMatch(r, []string{addr1, addr2}, r.expect(renew).names(), "one server, one exchange")
	})
}

// bindFirst fills only the first IA_NA.
func (r *rig) bindFirst() (m sent) {
	r.start(common.Stateful)
	for _, kind := range []wire.MessageType{solicit, request} {
		m = r.expect(kind)
		require.Len(r, m.Options.IANA(), 2)
		r.answer(serverA, m, usual(m)...)
	}
	return m
}

func TestWhatTheClientSaysOfItself(t *testing.T) {
	config := client.Config{
		NoAddress: true, Prefixes: 1, PrefixLen: 56, Hostname: "pc.example.org",
		RequestOptions: []dhcpv6.Code{dhcpv6.CodeBootFileURL, dhcpv6.CodeDNSServers, dhcpv6.CodeRefreshTime},
		SendOptions:    dhcpv6.Options{dhcpv6.UserClass{"lab"}, dhcpv6.VendorClass{Enterprise: 9, Classes: []string{"x"}}, dhcpv6.ClientArch{7}},
	}
	run(t, config, func(r *rig) {
		r.start(common.Stateful)
		m := r.expect(solicit)
		require.Empty(r, m.Options.IANA())
		require.Equal(r, []string{"::/56"}, m.names())
		require.Equal(r, wire.OptionCodes{23, 24, 39, 59, 67, 82}, m.Options.RequestedOptions())
		require.Equal(r, []byte("\x01\x02pc\x07example\x03org\x00"), m.Options.FQDN().ToBytes())
		require.Equal(r, [][]byte{[]byte("lab")}, m.Options.UserClasses())
		require.Equal(r, [][]byte{[]byte("x")}, m.Options.VendorClass(9))
		require.Equal(r, iana.Archs{7}, m.Options.ArchTypes())
	})
}

func TestNameFlags(t *testing.T) {
	for _, c := range []struct {
		update      client.DNSUpdate
		asked, told byte
		ignored     bool
	}{
		{client.ServerUpdates, 0x01, 0x01, false},
		{client.ClientUpdates, 0x00, 0x03, false},
		{client.NoServerUpdates, 0x04, 0x04, false},
		{client.NoDNS, 0x0c, 0x0c, false},
		{client.NoDNS, 0x0c, 0x04, true},
	} {
		run(t, client.Config{Hostname: "h", DNSUpdate: c.update}, func(r *rig) {
			grant := func(m sent) []wire.Option {
				return append(usual(m), generic(wire.OptionFQDN, c.told, 1, 'h', 1, 'x', 0))
			}
			require.Equal(r, []byte{c.asked, 1, 'h'}, r.bind(grant).Options.FQDN().ToBytes())
			m := r.expect(renew)
			r.answer(serverA, m, grant(m)...)
			want := client.NameEvent{Name: "h.x.", Flags: dhcpv6.FQDNFlags(c.told), NoDNSIgnored: c.ignored}
			require.Equal(r, []client.NameEvent{want}, eventsOf[client.NameEvent](r))
		})
	}
}

func TestRouterless(t *testing.T) {
	for on, bits := range map[bool]int{true: 64, false: 0} {
		run(t, client.Config{Routerless: on}, func(r *rig) {
			m := r.bind(func(m sent) []wire.Option { return options(na(m, 0, 0, address(addr1, 100, 100, generic(251, 64, 1)))) })
			require.Equal(r, on, m.Options.RequestedOptions().Contains(251))
			require.Equal(r, bits, r.current().Addresses[0].OnLinkBits)
		})
	}
}

type vendorLink struct{ common.Link }

func (vendorLink) HardwareAddr() net.HardwareAddr { return net.HardwareAddr{0, 0, 0x5e, 0, 0x53, 1} }

func TestAnonymous(t *testing.T) {
	store := new(client.MemoryStore)
	run(t, client.Config{Anonymous: true, Prefixes: 1, Store: store}, func(r *rig) {
		r.client.RequestConfig(vendorLink{r.link}, common.Stateful, r)
		first := r.bind(withKey)
		require.IsType(r, &wire.DUIDLLT{}, first.Options.ClientID())
		require.NotContains(r, string(first.Data), string(vendorLink{}.HardwareAddr()))
		require.Zero(r, first.Options.OneIAPD().IaId)
		require.Equal(r, [4]byte{0, 0, 0x5e, 0}, first.Options.OneIANA().IaId, "it tells the vendor, and not the host")
		require.False(r, first.has(wire.OptionReconfAccept))
		saved, _ := store.Load()
		require.Empty(r, saved.Links)

		r.client.LinkChanged("eth0", true)
		r.wantHeld()
		run, _ := r.collect(solicit, 10)
		require.NotEqual(r, first.Options.ClientID(), run[0].Options.ClientID())
		orders, lists := map[wire.OptionCode]bool{}, map[wire.OptionCode]bool{}
		for _, m := range run {
			require.Empty(r, m.names())
			orders[m.Options.Options[0].Code()], lists[m.Options.RequestedOptions()[0]] = true, true
		}
		require.Greater(r, min(len(orders), len(lists)), 1)
	})
	run(t, client.Config{Anonymous: true}, func(r *rig) {
		r.start(common.Stateless)
		m := r.expect(inform)
		require.Nil(r, m.Options.ClientID())
		r.answer(serverA, m, wire.OptClientID(serverB.duid()))
		require.Equal(r, 1, r.dropped(client.DropClientID))
		r.answer(serverA, m)
		r.wantStates("informing informed")
		// The rig's address is locally administered, as a randomized one is.
		require.Equal(r, server(1).duid(), r.bind(usual).Options.ClientID())
	})
}

func TestBadConfig(t *testing.T) {
	for want, config := range map[string]client.Config{
		"from 0 to 16":        {Prefixes: 17},
		"disagree":            {NoAddress: true, Addresses: 1},
		"nothing to lease":    {NoAddress: true},
		"1 to 128":            {PrefixLen: 129},
		"not a domain name":   {Hostname: "my pc"},
		"DNSUpdate":           {DNSUpdate: 9},
		"ParseDUID":           {DUID: "x"},
		"RateLimit":           {RateLimit: -1},
		"no secret":           {AuthKeys: []dhcpv6.DelayedKey{{}}},
		"cannot be requested": {RequestOptions: []dhcpv6.Code{dhcpv6.CodeIAPD}},
		"makes itself":        {SendOptions: dhcpv6.Options{dhcpv6.RapidCommit{}}},
		"list is empty":       {SendOptions: dhcpv6.Options{dhcpv6.DNSServers{}}},
		"appears twice":       {SendOptions: dhcpv6.Options{dhcpv6.VendorClass{Enterprise: 9, Classes: []string{"a"}}, dhcpv6.VendorClass{Enterprise: 9, Classes: []string{"b"}}}},
		"identify the host":   {Anonymous: true, Hostname: "h"},
	} {
		_, err := client.New(config)
		require.ErrorContains(t, err, want)
	}
}
