package dns_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dns"
)

// lease binds name to 2001:db8::n for an hour.
func lease(name string, n int, owner string) dns.Binding {
	b := dns.Binding{Name: name, Addr: netip.MustParseAddr(fmt.Sprintf("2001:db8::%x", n)), Owner: owner}
	b.ValidUntil = time.Now().Add(time.Hour)
	return b
}

func newZone(t *testing.T, limit int) *dns.Zone {
	z, err := dns.NewZone(dns.ZoneConfig{Domains: []string{"Home.arpa"}, MaxBindings: limit})
	require.NoError(t, err)
	return z
}

func TestZoneValidatesNames(t *testing.T) {
	z := newZone(t, 0)
	for _, host := range []string{"", "*", "_ldap._tcp", "a b", "a\nb", `a\.b`, "-a", "a-", "a.", "\u212a", strings.Repeat("a", 64), strings.Repeat("a.", 122) + "a"} {
		require.ErrorIs(t, z.Add(lease(host+".home.arpa", 1, "x")), dns.ErrBadName, "%q", host)
	}
	for _, name := range []string{"printer", "home.arpa", "myhome.arpa", "bank.example."} {
		require.ErrorIs(t, z.Add(lease(name, 1, "x")), dns.ErrOutside, name)
	}
	require.ErrorContains(t, z.Add(dns.Binding{Name: "a.home.arpa"}), "not an IPv6 unicast address")
	require.Empty(t, z.Bindings())
	require.NoError(t, z.Add(lease("3-D.Home.Arpa", 1, "x")))
	require.Equal(t, "3-d.home.arpa.", z.Bindings()[0].Name)

	for _, bad := range []dns.ZoneConfig{{}, {Domains: []string{"."}}, {Domains: []string{"a"}, TTL: -1}} {
		_, err := dns.NewZone(bad)
		require.Error(t, err)
	}
}

func TestZoneKeepsANameForItsFirstOwner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		z := newZone(t, 0)
		first := lease("nas.home.arpa", 1, "first")
		require.NoError(t, z.Add(first))
		time.Sleep(30 * time.Minute)
		require.NoError(t, z.Add(lease("nas.home.arpa", 2, "first")))
		z.Remove(first)
		z.Remove(lease("nas.home.arpa", 2, "second"))
		time.Sleep(time.Hour - time.Second)
		require.ErrorIs(t, z.Add(lease("NAS.home.arpa.", 3, "second")), dns.ErrNameTaken)
		time.Sleep(time.Second)
		require.NoError(t, z.Add(lease("nas.home.arpa", 3, "second")))
		require.Len(t, z.Bindings(), 1)
	})
}

func TestZoneIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		z := newZone(t, 129)
		for n := range 128 {
			require.NoError(t, z.Add(lease("many.home.arpa", n, "x")))
		}
		require.ErrorIs(t, z.Add(lease("many.home.arpa", 200, "x")), dns.ErrFull)
		require.NoError(t, z.Add(lease("a.home.arpa", 200, "x")))
		require.ErrorIs(t, z.Add(lease("b.home.arpa", 201, "x")), dns.ErrFull)
		require.NoError(t, z.Add(lease("b.home.arpa", 200, "x")), "a new name for an address takes no more room")
		time.Sleep(time.Hour)
		require.NoError(t, z.Add(lease("c.home.arpa", 201, "x")))
	})
}
