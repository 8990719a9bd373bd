package pgstore

import (
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

func subnets(prefixes ...string) server.Config {
	network := server.Network{Name: "n", Link: "eth0"}
	for _, prefix := range prefixes {
		network.Subnets = append(network.Subnets, server.Subnet{Prefix: netip.MustParsePrefix(prefix)})
	}
	return server.Config{Networks: []server.Network{network}}
}

func TestPoolsOfGroupsNeverOverlap(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	reserve := func(s *Store, c server.Config) error {
		_, err := s.Reserve(t.Context(), c)
		return err
	}
	east, west := db.open("east", "e1"), db.open("west", "w1")
	require.NoError(t, reserve(east, subnets("2001:db8:1::/64", "2001:db8:3::/64")))
	require.NoError(t, reserve(west, subnets("2001:db8:2::/64", "2001:db8:3:1::/64")))

	delegates, pins := subnets(), subnets("2001:db8:3::/64")
	delegates.Networks[0].Delegations = []server.Delegation{{Prefix: netip.MustParsePrefix("2001:db8::/32"), Bits: 56}}
	pins.Networks[0].Subnets[0].StaticOnly = true
	require.NoError(t, reserve(db.open("stateless", ""), pins), "it leases nothing")
	pins.Networks[0].Hosts = []server.Host{{DUID: "\x00\x02a", Reservation: server.Reservation{Addr: netip.MustParseAddr("2001:db8:3::9")}}}
	for _, c := range []server.Config{subnets("2001:db8:1::ffff/128"), subnets("2001:db8:3::/48"), delegates, pins} {
		require.ErrorIs(t, reserve(west, c), ErrOverlap)
	}
	require.ErrorIs(t, reserve(east, subnets("2001:db8:2::/64")), ErrOverlap, "a refusal takes nothing from the group that asked")

	// A pool changes hands once no server lists it, and its last lease has ended.
	fill(t, east, stored{'M', server.Active, "2001:db8:3::5/128", time.Now().Unix() + 3600, "n", ""})
	second := db.open("east", "e2")
	unlike, err := second.Reserve(t.Context(), subnets("2001:db8:1::/64"))
	require.NoError(t, err)
	require.Equal(t, []string{"e1"}, unlike)
	require.ErrorIs(t, reserve(west, subnets("2001:db8:3::100/120")), ErrOverlap)
	unlike, err = east.Reserve(t.Context(), subnets("2001:db8:1::/64"))
	require.NoError(t, err)
	require.Empty(t, unlike)
	require.NoError(t, reserve(west, subnets("2001:db8:3::100/120")))
	require.ErrorContains(t, reserve(west, subnets("2001:db8:3::/64")), "has leases there")
	require.NoError(t, east.Commit([]server.Record{{Key: 1}}))
	require.NoError(t, reserve(west, subnets("2001:db8:3::/64")))

	// A server that was away for long comes back with a pool that has changed hands.
	require.NoError(t, reserve(second, subnets("2001:db8:1::/64", "2001:db8:4::/64")))
	db.SQL(`update sixstack.servers set seen = seen - interval '1 hour'`)
	require.ErrorIs(t, reserve(west, subnets("2001:db8:4::/64")), ErrOverlap, "a group that is stopped keeps its pools")
	require.NoError(t, reserve(east, subnets("2001:db8:1::/64")))
	require.NoError(t, reserve(west, subnets("2001:db8:4::/64")))
	second.reservation.seen = time.Now().Add(-time.Hour)
	_, err = second.Follow(t.Context())
	require.ErrorIs(t, err, ErrOverlap)

	db.SQL(`select sixstack.retire('east')`)
	require.NoError(t, reserve(west, subnets("2001:db8:1::/64")))
	_, err = east.Claim()
	require.ErrorIs(t, err, ErrNoGroup)
	require.Equal(t, "0", db.SQL(`select count(*) from sixstack.records`))
	db.SQL(`update sixstack.groups set holder = 'w1', expires = 'infinity' where name = 'west'`)
	_, err = west.reader.exec(t.Context(), answerWait, `select sixstack.retire('west')`)
	require.ErrorContains(t, err, "is being served by w1")
}

func TestOneOfSeveralGroupsGetsAPool(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	var starts sync.WaitGroup
	for _, s := range []*Store{db.open("a", ""), db.open("b", ""), db.open("c", ""), db.open("d", "")} {
		starts.Go(func() { s.Reserve(t.Context(), subnets("2001:db8::/64")) })
	}
	starts.Wait()
	require.Equal(t, "1", db.SQL(`select count(*) from sixstack.pools`))
}
