package server

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

// BenchmarkExchange is the protocol's share of one Solicit and one Request, each
// time from a new client, without sockets or a disk.
func BenchmarkExchange(b *testing.B) {
	config := Config{
		DUID: "\x00\x02server", MaxLeases: 1 << 30,
		Networks: []Network{{Link: "eth0", Subnets: []Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}}}},
	}
	p, err := compile(config)
	require.NoError(b, err)
	m, err := load(new(MemoryStore))
	require.NoError(b, err)
	require.NoError(b, m.initIdentityAndEpoch(config, time.Now()))
	m.setPlan(p)
	common := dhcpv6.Options{dhcpv6.ClientID("\x00\x02...."), dhcpv6.ElapsedTime(0), dhcpv6.OptionRequest{23, 24}, dhcpv6.IA{ID: 1}}
	solicit, _ := dhcpv6.Message{Type: dhcpv6.Solicit, Options: common}.Append(nil)
	request, _ := dhcpv6.Message{Type: dhcpv6.Request, Options: append(common, dhcpv6.ServerID(config.DUID))}.Append(nil)
	from, now := netip.MustParseAddrPort("[fe80::2]:546"), time.Now()

	b.ReportAllocs()
	for i := uint32(0); b.Loop(); i++ {
		for _, data := range [][]byte{solicit, request} {
			binary.BigEndian.PutUint32(data[10:], i)
			d := &datagram{link: "eth0", from: from}
			if d.unwrap(data) != accepted || m.handle(d, now) != accepted {
				b.Fatal("dropped")
			}
		}
		m.out, m.batch.records, m.batch.replies = m.out[:0], m.batch.records[:0], m.batch.replies[:0]
	}
}
