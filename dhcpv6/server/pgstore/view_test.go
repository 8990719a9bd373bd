package pgstore

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/storetest"
)

// stored is a lease in the format of docs/dhcpv6-server.md, on a lease clock that is Unix time.
type stored struct {
	tag           byte
	state         server.State
	prefix        string
	until         int64
	network, name string
}

func (l stored) record(key uint64) server.Record {
	text := func(b []byte, s string) []byte { return append(binary.AppendUvarint(b, uint64(len(s))), s...) }
	prefix, iaType := netip.MustParsePrefix(l.prefix), dhcpv6.IANA
	if !prefix.IsSingleIP() {
		iaType = dhcpv6.IAPD
	}
	b := append([]byte{l.tag, byte(l.state), byte(iaType), byte(prefix.Bits())}, prefix.Addr().AsSlice()...)
	numbers := []int64{math.MaxUint32 - int64(key), min(l.until, 2e9) - 60, l.until}
	if l.tag == 'M' {
		numbers = append(numbers, 1e9, -1)
	}
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	b = text(text(b, strings.Repeat(fmt.Sprint(key), 130)), l.network)
	if l.name != "" {
		b = append(text(append(b, 0), l.name), 0)
		if l.tag == 'M' {
			b = text(b, "")
		}
	}
	return server.Record{Key: key, Value: b}
}

// fill gives a group an identity, and leases.
func fill(t *testing.T, s *Store, leases ...stored) {
	srv, err := server.New(server.Config{Store: s})
	require.NoError(t, err)
	require.NoError(t, srv.Close())
	for i, l := range leases {
		require.NoError(t, s.Commit([]server.Record{l.record(uint64(i + 1))}))
	}
}

func TestViewShowsWhatTheServerReads(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	const ended = server.Revoked + 1
	s, soon := db.open("east", ""), time.Now().Unix()+3600
	fill(t, s,
		stored{'M', server.Active, "2001:db8::1/128", soon, "Büro", "laptop.example"},
		stored{'M', server.Quarantined, "2001:db8::2/128", soon, "eth0", ""},
		stored{'L', server.Active, "2001:db8::3/128", soon, "eth0", "old.example"},
		stored{'M', ended, "2001:db8::4/128", soon, "eth0", ""},
		stored{'M', server.Revoked, "2001:db8:ff00::/40", math.MaxInt64, "eth0", ""})
	fill(t, db.open("west", ""), stored{'M', server.Active, "2001:db9::1/128", soon, "\x00\xff", ""})
	require.Equal(t, `\000\377`, db.SQL(`select network from sixstack.leases where group_name = 'west'`))

	leases, err := server.ReadLeases(s)
	require.NoError(t, err)
	seconds := func(at time.Time) string {
		if at.IsZero() {
			return "Infinity"
		}
		return fmt.Sprint(at.Unix())
	}
	var want []string
	for l := range leases {
		want = append(want, fmt.Sprintf("%v|%v|%s|%x|%v|%d|%s|%s|%s",
			l.Prefix, l.State, l.Network, string(l.Client), l.Type, l.IAID, seconds(l.PreferredUntil), seconds(l.ValidUntil), l.Name))
	}
	require.Len(t, want, 4)
	require.Equal(t, strings.Join(want, "\n"), db.SQL(`select address::text, state, network, encode(duid, 'hex'), type, iaid,
		date_part('epoch', preferred_until), date_part('epoch', valid_until), name from sixstack.leases where group_name = 'east' order by address`))

	// The view is all that a reader needs to be granted. It shows no keys.
	db.AdminSQL(`create user reader`, `grant usage on schema sixstack to reader`, `grant select on sixstack.leases to reader`)
	require.Equal(t, "2001:db8:ff00::/40", db.AdminSQL(`set role reader`, `select address from sixstack.leases where address >>= '2001:db8:ff01::9'`))
}

func TestClocksThatDiffer(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	s, soon := db.open("", ""), time.Now().Unix()+3600
	fill(t, s, stored{'M', server.Active, "2001:db8::1/128", soon, "eth0", ""})
	// The database's clock is made to read differently, by a function that hides the real one.
	db.SQL(`create table public.skew as select interval '0' as skew`,
		`create function public.clock_timestamp() returns timestamptz language sql as 'select pg_catalog.clock_timestamp() + skew from public.skew'`,
		`alter database dhcp set search_path = public, pg_catalog`)
	endsAt := func() (here, there int64) {
		leases, err := server.ReadLeases(db.open("", ""))
		require.NoError(t, err)
		_, err = fmt.Sscan(db.SQL(`select date_part('epoch', valid_until) from sixstack.leases`), &there)
		require.NoError(t, err)
		return slices.Collect(leases)[0].ValidUntil.Unix(), there
	}
	const day, slack = 24 * 60 * 60, 30

	// This machine is a day ahead of the one that granted the lease, and of the database.
	identity := storetest.Contents(t, s)[0].ShiftClock(-day * time.Second)
	db.SQL(fmt.Sprintf(`update sixstack.records set value = '\x%x' where key = 0`, identity.Value), `update public.skew set skew = '-1 day'`)
	srv, err := server.New(server.Config{Store: db.open("", "")})
	require.NoError(t, err)
	defer srv.Close()
	require.InDelta(t, soon, slices.Collect(srv.Leases())[0].ValidUntil.Unix(), slack)
	here, there := endsAt()
	require.InDelta(t, soon, here, slack)
	require.InDelta(t, soon-day, there, slack)

	// The database's clock is set two days forward. A successor must not find the lease over.
	db.SQL(`update public.skew set skew = '1 day'`)
	netlab.Eventually(t, "the step to be noticed", func() bool {
		return db.SQL(`select valid_until > now() + interval '23 hours' from sixstack.leases`) == "t"
	})
	here, there = endsAt()
	require.InDelta(t, soon, here, slack)
	require.InDelta(t, soon+day, there, slack)
}
