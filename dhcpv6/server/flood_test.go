package server

import (
	"flag"
	"net/netip"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

var flood = flag.Bool("flood", false, "flood with a million messages")

func memory() (stats runtime.MemStats) {
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats
}

// Each Solicit is from a new client. Cost is counted in allocations, which do
// not depend on the machine's load; BenchmarkExchange has the time.
func TestFloodOfSolicits(t *testing.T) {
	const rounds, burst = 4, 500
	each := 5000
	if *flood {
		each = 1_000_000 / rounds
	}
	config := oneLink()
	config.Lifetimes.Valid = 20 * time.Second
	run(t, config, func(t *testing.T, l *lab) {
		resident := l.host(common.Stateful, client.Config{})
		address := resident.has().Addresses[0].Addr
		var heap, cost [rounds]float64
		for round := range rounds {
			newcomer, err := client.New(client.Config{})
			require.NoError(t, err)
			joined := &host{Client: newcomer}
			newcomer.RequestConfig(l.network.Attach("eth0"), common.Stateful, joined)
			before := memory()
			for i := range each {
				n := round*each + i
				l.network.Inject(linktest.Packet{
					From: netip.AddrPortFrom(u128{0xfe80 << 48, 1<<32 + uint64(n)}.addr(), dhcpv6.ClientPort), To: allAgents,
					Data: encode(message(dhcpv6.Solicit, duidOf(1000+n), "", na, dhcpv6.ReconfigureAccept{})),
				})
				if i%burst == burst-1 {
					time.Sleep(time.Second)
				}
			}
			synctest.Wait()
			after := memory()
			heap[round], cost[round] = float64(after.HeapAlloc), float64(after.Mallocs-before.Mallocs)/float64(each)
			require.Len(t, joined.has().Addresses, 1)
			require.NoError(t, newcomer.Stop(t.Context()))
			require.Equal(t, address, resident.has().Addresses[0].Addr)
			require.NotContains(t, l.happened(), Expired)
		}
		t.Logf("after each %d Solicits: heap %.0f bytes, allocations each %.1f", each, heap, cost)
		require.GreaterOrEqual(t, l.Counters().Sent[dhcpv6.Advertise], uint64(rounds*each))
		require.Less(t, heap[rounds-1]-heap[0], 128e3, "that is under 9 bytes a client, even in the short run")
		require.InEpsilon(t, cost[0], cost[rounds-1], 0.05)
	})
}

func TestStatelessClientsCannotCrowdOutLeasedOnes(t *testing.T) {
	m := newBare(t, oneLink(), new(MemoryStore), fuzzStart)
	for i := range spareContacts + 10 {
		m.receive(encode(message(dhcpv6.InformationRequest, duidOf(i), "", dhcpv6.ReconfigureAccept{})), fuzzStart)
		m.out, m.batch = nil, batch{}
	}
	require.Len(t, m.contacts.byClient, spareContacts)
	require.EqualValues(t, 10, m.counters.dropped[dropContact].Load())
	m.receive(encode(message(dhcpv6.Request, duidOf(-1), m.duid, na, dhcpv6.ReconfigureAccept{})), fuzzStart)
	require.Contains(t, m.contacts.byClient, duidOf(-1))
}
