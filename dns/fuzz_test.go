package dns

import (
	"net/netip"
	"testing"

	"github.com/miekg/dns"
	"github.com/stretchr/testify/require"
)

// FuzzServer wants any reply to be well formed, small and no query.
func FuzzServer(f *testing.F) {
	addr := netip.MustParseAddr("2001:db8::1")
	zone, err := NewZone(ZoneConfig{Domains: []string{"home.arpa"}})
	require.NoError(f, err)
	require.NoError(f, zone.Add(Binding{Name: "nas.home.arpa", Addr: addr}))
	zone.SetPrefixes([]netip.Prefix{netip.PrefixFrom(addr, 62)})
	for _, name := range []string{"nas.home.arpa.", reverseName(addr, 128), reverseName(addr, 64), "x.ip6.arpa.", "ip6.arpa.", "."} {
		packet, err := new(dns.Msg).SetQuestion(name, dns.TypeANY).SetEdns0(4096, true).Pack()
		require.NoError(f, err)
		f.Add(packet)
		f.Add(packet[:len(packet)-3])
	}
	s := NewServer(ServerConfig{Zone: zone})
	f.Fuzz(func(t *testing.T, packet []byte) {
		if r := s.receive(packet, addr, false); r != nil {
			require.NoError(t, s.finish(t.Context(), r, func(b []byte) (int, error) {
				var reply dns.Msg
				require.NoError(t, reply.Unpack(b))
				require.True(t, reply.Response)
				require.LessOrEqual(t, len(b), udpSize)
				return len(b), nil
			}))
		}
	})
}
