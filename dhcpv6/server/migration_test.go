package server

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

// formatOne returns a store of format 1 in which client n+1 holds the nth address
// of a small pool until ends[n].
func formatOne(t *testing.T, startedAt time.Time, ends ...time.Time) Store {
	identity := binary.AppendUvarint([]byte{1}, uint64(startedAt.Unix()))
	records := []Record{{identityKey, appendText(append(identity, make([]byte, 32)...), duidOf(0))}}
	for n, end := range ends {
		b := appendU128([]byte{'L', byte(Active), byte(dhcpv6.IANA), addrBits}, u128Of(addr("2001:db8::100")).add(u128{lo: uint64(n)}))
		for _, v := range []int64{int64(na.ID), end.Unix(), end.Unix()} {
			b = binary.AppendUvarint(b, uint64(v))
		}
		records = append(records, Record{uint64(n + 1), appendText(appendText(b, duidOf(n+1)), "eth0")})
	}
	store := new(MemoryStore)
	require.NoError(t, store.Commit(records))
	return store
}

func TestUpgradeUnderAWrongClock(t *testing.T) {
	start, in1970 := time.Unix(1e9, 0), time.Unix(30, 0)
	end := start.Add(2 * time.Hour)
	for name, c := range map[string]struct {
		lastStart time.Time
		starts    []time.Time
	}{
		"the first start is in 1970":     {start, []time.Time{in1970}},
		"the second start is in 1970":    {start.Add(-300 * day), []time.Time{start, in1970}},
		"an old start was in the future": {start.Add(300 * day), []time.Time{start}},
	} {
		t.Run(name, func(t *testing.T) {
			m, now := bare{store: formatOne(t, c.lastStart, end)}, start
			for _, now = range c.starts {
				m = newBare(t, smallPool(1), m.store, now)
			}
			require.Empty(t, m.request(t, 2, now.Add(2*time.Hour-time.Second)), "the address is live")
			require.Len(t, m.request(t, 2, now.Add(2*time.Hour)), 1, "it lasts no longer than was granted")
		})
	}
}

// Each commit is whole or absent, so these are all the states that a crash can leave.
func TestCrashDuringUpgradeLosesNothing(t *testing.T) {
	start := time.Unix(1e9, 0)
	end := start.Add(time.Hour)
	store := formatOne(t, start, end, end, end)
	for renewed := range 4 {
		m := newBare(t, smallPool(3), store, start)
		leases := m.table.leases(u128{}, 4)
		require.Len(t, leases, 3)
		for n, l := range leases {
			want := end
			if n < renewed {
				want = start.Add(2 * time.Hour)
			}
			require.Equal(t, duidOf(n+1), l.Client)
			require.Equal(t, want, l.ValidUntil)
		}
		m.request(t, renewed+1, start)
		m.checkTable(t)
	}
}
