package server

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

func TestClientsWithOneHashStayApart(t *testing.T) {
	table := newTable()
	var first, second dhcpv6.DUID
	for seen, n := map[uint32]dhcpv6.DUID{}, 0; first == ""; n++ { // Some 80,000 are needed.
		second = duidOf(n)
		hash, _ := table.byClient.chain(second)
		first, seen[hash] = seen[hash], second
	}
	var records []*leaseRecord
	for n, client := range []dhcpv6.DUID{first, second, first} {
		records = append(records, &leaseRecord{first: u128{lo: uint64(n)}, bits: addrBits, client: client})
		table.insert(records[n])
	}
	require.Equal(t, []*leaseRecord{records[2], records[0]}, slices.Collect(table.ofClient(first)))
	require.Equal(t, records[1:2], slices.Collect(table.ofClient(second)))

	table.remove(records[2])
	table.remove(records[0])
	require.Empty(t, slices.Collect(table.ofClient(first)))
	require.Equal(t, records[1:2], slices.Collect(table.ofClient(second)))
}
