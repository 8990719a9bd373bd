package server

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

func TestClientKeepsItsLeasesThroughAMonthOfRestarts(t *testing.T) {
	config := oneLink()
	config.Networks[0].Delegations = []Delegation{{Prefix: prefix("2001:db8:100::/40"), Bits: 56}}
	run(t, config, func(t *testing.T, l *lab) {
		h := l.host(common.Stateful, client.Config{Prefixes: 1})
		first, duid := h.has(), l.DUID()
		for range 30 {
			time.Sleep(24 * time.Hour)
			l.restart()
			require.Equal(t, duid, l.DUID())
			require.Equal(t, first.Addresses[0].Addr, h.has().Addresses[0].Addr)
			require.Equal(t, first.Prefixes[0].Prefix, h.has().Prefixes[0].Prefix)
		}
		require.NotContains(t, l.happened()[2:], Assigned)
		require.NoError(t, h.Stop(t.Context()))
		require.Empty(t, l.leases())
	})
}

func TestReconfigureMovesClients(t *testing.T) {
	key := dhcpv6.DelayedKey{Realm: "example.org", ID: 1, Secret: []byte("secret")}
	for name, keys := range map[string][]dhcpv6.DelayedKey{"reconfigure key": nil, "delayed authentication": {key}} {
		t.Run(name, func(t *testing.T) {
			config := oneLink()
			config.Networks[0].Keys = keys
			run(t, config, func(t *testing.T, l *lab) {
				willing := l.host(common.Stateful, client.Config{AuthKeys: keys})
				unwilling := l.host(common.Stateful, client.Config{AuthKeys: keys, NoReconfigure: true})
				l.restart() // The keys and the replay counter outlive it.
				l.reload(Config{Networks: []Network{{Link: "eth0", Keys: keys, Subnets: []Subnet{{Prefix: prefix("fd00::/64")}}}}})
				told, err := l.Reconfigure(dhcpv6.Renew, nil)
				require.NoError(t, err)
				require.Equal(t, 1, told)
				time.Sleep(time.Minute)
				require.Len(t, willing.has().Addresses, 1)
				require.True(t, willing.has().Addresses[0].Addr.IsPrivate())
				require.True(t, subnet.Contains(unwilling.has().Addresses[0].Addr))
				require.EqualValues(t, 1, l.Counters().Sent[dhcpv6.Reconfigure])
				require.Contains(t, l.happened(), Withdrawn)
			})
		})
	}
}

func TestReconfigureOfAStatelessClient(t *testing.T) {
	serving := func(dns string) Config {
		return Config{Networks: []Network{{Link: "eth0", Options: dhcpv6.Options{dhcpv6.DNSServers{addr(dns)}}}}}
	}
	run(t, serving("2001:db8::53"), func(t *testing.T, l *lab) {
		h := l.host(common.Stateless, client.Config{})
		require.Equal(t, []netip.Addr{addr("2001:db8::53")}, h.has().DNS)
		l.reload(serving("2001:db8::54"))
		_, err := l.Reconfigure(dhcpv6.Renew, nil)
		require.NoError(t, err)
		time.Sleep(5 * time.Second)
		require.Equal(t, []netip.Addr{addr("2001:db8::54")}, h.has().DNS)
	})
}

func TestReconfigureGivesUp(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		l.peer().get(na, dhcpv6.ReconfigureAccept{})
		_, err := l.Reconfigure(dhcpv6.Solicit, nil)
		require.ErrorContains(t, err, "cannot ask for Solicit")
		told, _ := l.Reconfigure(dhcpv6.Rebind, func(dhcpv6.DUID, string) bool { return false })
		require.Zero(t, told)
		_, err = l.Reconfigure(dhcpv6.Rebind, nil)
		require.NoError(t, err)
		time.Sleep(time.Hour)
		require.EqualValues(t, recMaxRC, l.Counters().Sent[dhcpv6.Reconfigure])
		require.EqualValues(t, 1, l.Counters().Drops["reconfigure"])
	})
}

func TestDelayedAuthentication(t *testing.T) {
	key, config := dhcpv6.DelayedKey{Realm: "example.org", ID: 1, Secret: []byte("secret")}, oneLink()
	config.Networks[0].Keys = []dhcpv6.DelayedKey{key}
	run(t, config, func(t *testing.T, l *lab) {
		p := l.peer()
		answered := func(key dhcpv6.DelayedKey, replay uint64) bool {
			request, err := key.Sign(nil, message(dhcpv6.Request, p.duid, l.DUID(), na), replay)
			require.NoError(t, err)
			p.write(request)
			_, err = key.Verify(p.read())
			return err == nil
		}
		require.Nil(t, p.try(dhcpv6.Request, na))
		require.False(t, answered(dhcpv6.DelayedKey{Realm: key.Realm, ID: 1, Secret: []byte("wrong")}, 1))
		require.Empty(t, l.leases())
		require.True(t, answered(key, 5))
		l.restart()
		require.False(t, answered(key, 5))
		require.True(t, answered(key, 6))
		require.EqualValues(t, 1, l.Counters().Drops["replay"])
	})
}

func TestObsoleteAndNonStandardFeaturesAreOptional(t *testing.T) {
	for _, on := range []bool{false, true} {
		config := oneLink()
		if n := &config.Networks[0]; on {
			n.Temporary, n.Routerless, n.Unicast = true, true, addr("2001:db8::1")
		}
		run(t, config, func(t *testing.T, l *lab) {
			has := l.host(common.Stateful, client.Config{TemporaryAddresses: 1, Routerless: true}).has()
			require.Equal(t, on, len(has.Addresses) == 2)
			require.Equal(t, on, has.Addresses[0].OnLinkBits == 64)

			l.network.Inject(linktest.Packet{
				From: netip.MustParseAddrPort("[2001:db8::99]:546"), To: netip.MustParseAddrPort("[2001:db8::1]:547"),
				Data: encode(message(dhcpv6.Request, duidOf(9), l.DUID(), na)),
			})
			time.Sleep(time.Second)
			require.Equal(t, on, l.Counters().Drops["unicast"] == 0)
		})
	}
}

func TestClientHoldsLeasesFromTwoServers(t *testing.T) {
	run(t, smallPool(1), func(t *testing.T, l *lab) {
		other := oneLink()
		other.Networks[0].Subnets[0].Pools = []Range{{addr("2001:db8::200"), addr("2001:db8::200")}}
		other.Links = []common.Link{l.network.Attach("eth0")}
		second, err := New(other)
		require.NoError(t, err)
		defer second.Close()
		h := l.host(common.Stateful, client.Config{Addresses: 2, MultipleServers: true})
		time.Sleep(24 * time.Hour)
		require.Len(t, h.has().Addresses, 2)
	})
}

func TestOptionsFromServerToHost(t *testing.T) {
	zone := func(name string) dhcpv6.Options { return dhcpv6.Options{dhcpv6.TimeZoneName(name)} }
	config := oneLink()
	config.Options = append(zone("server"), dhcpv6.NISDomain("nis"), dhcpv6.SIPDomains{"unasked.example"})
	n := &config.Networks[0]
	n.Options = zone("network")
	n.Classes = []Class{{Match{Enterprise: 343, VendorClass: "PXE*", Arch: []uint16{7}}, zone("class")}}
	n.Hosts = []Host{{DUID: duidOf(2), Reservation: Reservation{Options: zone("host")}}}
	run(t, config, func(t *testing.T, l *lab) {
		anyone, listed := l.peer(), l.peer()
		vendor := dhcpv6.VendorClass{Enterprise: 343, Classes: []string{"PXEClient"}}
		zoneOf := func(p *peer, opts ...dhcpv6.Option) string {
			reply := p.ask(dhcpv6.InformationRequest, append(opts, dhcpv6.OptionRequest{dhcpv6.CodeTimeZoneName, dhcpv6.CodeNISDomain})...)
			require.True(t, reply.Has(dhcpv6.CodeNISDomain))
			require.False(t, reply.Has(dhcpv6.CodeSIPDomains))
			name, _ := dhcpv6.Get[dhcpv6.TimeZoneName](reply)
			return string(name)
		}
		require.Equal(t, "network", zoneOf(anyone, vendor, dhcpv6.ClientArch{9}))
		require.Equal(t, "class", zoneOf(anyone, vendor, dhcpv6.ClientArch{7}))
		require.Equal(t, "host", zoneOf(listed, vendor, dhcpv6.ClientArch{7}))
	})
}

func TestNames(t *testing.T) {
	const s, o, n, d = dhcpv6.FQDNServerUpdates, dhcpv6.FQDNOverridden, dhcpv6.FQDNNoServerUpdates, dhcpv6.FQDNNoDNS
	type fqdn = dhcpv6.FQDN
	for name, c := range map[string]struct {
		updates, honor bool
		asked, want    fqdn
	}{
		"server updates":  {true, false, fqdn{Flags: s, Name: "PC"}, fqdn{Flags: s, Name: "pc.lan."}},
		"client updates":  {true, false, fqdn{Name: "pc.lan."}, fqdn{Name: "pc.lan."}},
		"no updates":      {true, false, fqdn{Flags: n, Name: "pc"}, fqdn{Flags: n, Name: "pc.lan."}},
		"server cannot":   {false, false, fqdn{Flags: s, Name: "pc"}, fqdn{Flags: n | o, Name: "pc.lan."}},
		"D honoured":      {true, true, fqdn{Flags: d, Name: "pc"}, fqdn{Flags: d | n, Name: "pc.lan."}},
		"D not known":     {true, false, fqdn{Flags: d | n, Name: "pc"}, fqdn{Flags: n, Name: "pc.lan."}},
		"another domain":  {true, false, fqdn{Flags: s, Name: "www.bank.example."}, fqdn{Flags: s, Name: "www.lan."}},
		"no name":         {true, false, fqdn{Flags: s}, fqdn{Flags: n | o}},
		"not a host name": {true, false, fqdn{Flags: s, Name: "_ldap._tcp.lan."}, fqdn{Flags: n | o}},
		"reserved name":   {true, false, fqdn{Flags: s, Name: "Printer"}, fqdn{Flags: n | o}},
	} {
		t.Run(name, func(t *testing.T) {
			config := oneLink()
			config.DNSUpdates, config.HonorNoDNS, config.Networks[0].Domain = c.updates, c.honor, "LAN."
			config.Networks[0].Hosts = []Host{{DUID: duidOf(99), Reservation: Reservation{Name: "printer"}}}
			run(t, config, func(t *testing.T, l *lab) {
				got, _ := dhcpv6.Get[fqdn](l.peer().ask(dhcpv6.Request, na, c.asked, dhcpv6.OptionRequest{dhcpv6.CodeFQDN}))
				require.Equal(t, c.want, got)
				l.restart()
				require.Equal(t, c.want.Flags, l.leases()[0].NameFlags)
			})
		})
	}
}

func TestNameStaysWithItsFirstHolder(t *testing.T) {
	config := oneLink()
	config.DNSUpdates, config.Networks[0].Domain = true, "lan"
	run(t, config, func(t *testing.T, l *lab) {
		first, second := l.peer(), l.peer()
		name, other := dhcpv6.FQDN{Flags: dhcpv6.FQDNServerUpdates, Name: "pc"}, dhcpv6.IA{ID: 2}
		nameOfSecond := func() string {
			got, _ := dhcpv6.Get[dhcpv6.FQDN](second.ask(dhcpv6.Request, na, name, dhcpv6.OptionRequest{dhcpv6.CodeFQDN}))
			return got.Name
		}
		for _, ia := range []dhcpv6.IA{naming(na, first.get(na, name)), naming(other, first.get(other, name))} {
			require.Empty(t, nameOfSecond())
			l.restart()
			require.Empty(t, nameOfSecond())
			first.ask(dhcpv6.Release, ia)
		}
		require.Equal(t, "pc.lan.", nameOfSecond())
	})
}
