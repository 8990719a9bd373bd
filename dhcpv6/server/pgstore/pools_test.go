package pgstore

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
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

func reserve(s *Store, c server.Config) error {
	_, err := s.Reserve(context.Background(), c)
	return err
}

func TestPoolsOfGroupsNeverOverlap(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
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
	var winners atomic.Int32
	for _, s := range []*Store{db.open("a", ""), db.open("b", ""), db.open("c", ""), db.open("d", "")} {
		starts.Go(func() {
			if _, err := s.Reserve(t.Context(), subnets("2001:db8::/64")); err == nil {
				winners.Add(1)
			}
		})
	}
	starts.Wait()
	require.EqualValues(t, 1, winners.Load())
	require.Equal(t, "1", db.SQL(`select count(*) from sixstack.pools`))
}

// After an outage of the database, another of the group may reach it first.
func TestHolderKeepsItsPoolsThroughAnOutage(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	holder := db.claimed("east", "holder")
	require.NoError(t, reserve(holder, subnets("2001:db8:1::/64")))
	freeze(t, holder)
	db.expire()
	db.SQL(`update sixstack.servers set seen = seen - interval '1 hour'`)
	require.NoError(t, reserve(db.open("east", "restarted"), subnets("2001:db8:2::/64")))
	require.ErrorIs(t, reserve(db.open("west", ""), subnets("2001:db8:1::/64")), ErrOverlap)
}

func TestPoolsAreReservedAgainInADatabaseThatWentBack(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	east := db.open("east", "")
	require.NoError(t, reserve(east, subnets("2001:db8:1::/64")))
	db.SQL(`create table old_pools as table sixstack.pools`, `create table old_servers as table sixstack.servers`)
	require.NoError(t, reserve(east, subnets("2001:db8:2::/64")))
	db.SQL(`truncate sixstack.pools, sixstack.servers`,
		`insert into sixstack.pools table old_pools`, `insert into sixstack.servers table old_servers`)
	_, err := east.Follow(t.Context())
	require.NoError(t, err)
	require.ErrorIs(t, reserve(db.open("west", ""), subnets("2001:db8:2::/64")), ErrOverlap)
}

// With a million leases, the search takes longer than a start may.
func TestPoolThatHasChangedHandsIsNotSearchedAgain(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	east, west := db.open("east", ""), db.open("west", "")
	require.NoError(t, reserve(east, subnets("2001:db8:1::/64")))
	require.NoError(t, reserve(east, subnets("2001:db8:2::/64")))
	require.NoError(t, reserve(west, subnets("2001:db8:1::100/120")))
	db.SQL(`drop view sixstack.leases`)
	require.NoError(t, reserve(west, subnets("2001:db8:1::100/120", "2001:db8:3::/64")))
	require.ErrorContains(t, reserve(west, subnets("2001:db8:1::/119")), "sixstack.leases", "the rest of it is searched")
}

// One server refuses this too. The link's hosts may have their addresses from SLAAC.
func TestNoGroupDelegatesTheSubnetOfAnother(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	link, delegates, pins := subnets("2001:db8:1::/64"), subnets(), subnets()
	link.Networks[0].Subnets[0].StaticOnly = true
	delegates.Networks[0].Delegations = []server.Delegation{{Prefix: netip.MustParsePrefix("2001:db8::/40"), Bits: 56}}
	pins.Networks[0].Hosts = []server.Host{{DUID: "\x00\x02a", Reservation: server.Reservation{Prefix: netip.MustParsePrefix("2001:db8:1::/56")}}}
	east, west := db.open("east", ""), db.open("west", "")
	for _, c := range []server.Config{delegates, pins} {
		require.NoError(t, reserve(east, link))
		require.ErrorIs(t, reserve(west, c), ErrOverlap)
		require.NoError(t, reserve(west, link), "groups may share a subnet")
		require.NoError(t, reserve(east, subnets()))
		require.NoError(t, reserve(west, c))
		require.ErrorContains(t, reserve(east, link), `"west" delegates from the subnet 2001:db8:1::/64 of "east"`)
		require.NoError(t, reserve(west, subnets()))
	}
}
