package pgstore

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// BenchmarkCommit stores new leases. One with a DUID-LLT and a MAC has about 72 bytes.
func BenchmarkCommit(b *testing.B) {
	for _, size := range []int{50, 4000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			ns := netlab.New(b)
			db := database{ns.StartPostgresOnDisk(), b, ns}
			s, changes, value, key := db.claimed("", ""), make([]server.Record, size), make([]byte, 72), uint64(0)
			for b.Loop() {
				for i := range changes {
					key++
					changes[i] = server.Record{Key: key, Value: value}
				}
				require.NoError(b, s.Commit(changes))
			}
			var bytes float64
			_, err := fmt.Sscan(db.SQL(`select pg_total_relation_size('sixstack.records')`), &bytes)
			require.NoError(b, err)
			b.ReportMetric(float64(key)/b.Elapsed().Seconds(), "leases/s")
			b.ReportMetric(bytes/float64(key), "bytes/lease")
		})
	}
}
