package pgstore

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/storetest"
)

func TestMirrorAgreesWithAModel(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	model, random := new(server.MemoryStore), rand.New(rand.NewPCG(1, 2))
	writer, standby := db.open("", ""), db.open("", "")
	for step := range 100 {
		changes := make([]server.Record, random.IntN(20))
		for i := range changes {
			changes[i].Key = random.Uint64N(30) << (59 * random.UintN(2))
			if random.IntN(3) > 0 {
				changes[i].Value = fmt.Append(nil, step, i)[:random.IntN(4)]
			}
		}
		require.NoError(t, model.Commit(changes))
		require.NoError(t, writer.Commit(changes))
		if random.IntN(2) == 0 {
			_, err := standby.Follow(t.Context())
			require.NoError(t, err)
		}
		if step%7 == 0 {
			require.Equal(t, storetest.Contents(t, model), storetest.Contents(t, standby), "step %d", step)
		}
	}
}

func TestMirrorReadsOnlyChangesUnlessItIsFarBehind(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	writer, near, far := db.claimed("", "writer"), db.open("", ""), db.open("", "")
	require.NoError(t, writer.Commit(put(1, "as first read")))
	for _, s := range []*Store{near, far} {
		holder, err := s.Follow(t.Context())
		require.NoError(t, err)
		require.Equal(t, "writer", holder)
	}
	db.SQL(`update sixstack.records set value = 'read again'`)
	require.NoError(t, writer.Commit(put(2, "two")))
	require.Equal(t, append(put(1, "as first read"), put(2, "two")...), storetest.Contents(t, near))

	thaw := freeze(t, writer)
	writer.claim.Load().attempted += keptChanges
	thaw()
	require.NoError(t, writer.Commit(put(2, "later")))
	netlab.Eventually(t, "the log to be trimmed", func() bool { return db.SQL(`select count(*) from sixstack.changes`) == "1" })
	require.Equal(t, append(put(1, "read again"), put(2, "later")...), storetest.Contents(t, far))
}
