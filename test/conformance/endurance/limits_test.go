package endurance

import (
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/ipv6"
)

// Each table takes as many entries as docs/limits.md says, and counts the rest.
func TestCaps(t *testing.T) {
	const over = 10
	rogue, far := netip.MustParseAddr("fe80::66"), "3fff::"
	advertise := func(src netip.Addr, lifetime byte, option ...[]byte) []byte {
		return frame(victimMAC, src, victimAddr, ipv6.ProtoICMP, 2, join(append([][]byte{{134, 6: lifetime, 15: 0}}, option...)...))
	}
	for _, c := range []struct {
		name, counter string
		room          int // less what the real router has taken
		packet        func(s *siege, n int) []byte
	}{
		{"routers", "nd.route_limit", 16 - 1, func(_ *siege, n int) []byte { return advertise(stranger("fe80::", n), 1) }},
		{"on-link prefixes", "nd.route_limit", 64 - 1, func(_ *siege, n int) []byte {
			return advertise(rogue, 0, []byte{3, 4, 128, 0x80}, word(99), word(99), word(0), stranger(far, n).AsSlice())
		}},
		{"routes", "nd.route_limit", 64, func(_ *siege, n int) []byte {
			return advertise(rogue, 0, []byte{24, 3, 128, 0}, word(99), stranger(far, n).AsSlice())
		}},
		{"NAT64 prefixes", "nd.route_limit", 16, func(_ *siege, n int) []byte {
			return advertise(rogue, 0, []byte{38, 2, 1, 0, 0x3f, 0xff, 11: 0}, word(n))
		}},
		{"name servers", "nd.dns_limit", 16 - 1, func(_ *siege, n int) []byte {
			return advertise(rogue, 0, []byte{25, 3, 0, 0}, word(99), stranger(far, n).AsSlice())
		}},
		{"redirects", "nd.redirect_limit", 256, func(s *siege, n int) []byte {
			router := s.victim.Snapshot()[0].DNS[0].WithZone("")
			return frame(victimMAC, router, victimAddr, ipv6.ProtoICMP, 2, join([]byte{137, 7: 0}, rogue.AsSlice(), stranger(far, n).AsSlice()))
		}},
		{"path MTUs", "ipv6.path_mtu_limit", 4096, func(_ *siege, n int) []byte {
			sent := frame(victimMAC, victimAddr, stranger(far, n), ipv6.ProtoUDP, 6, []byte{0, 7, 9, 9, 0, 8, 0, 0})[14:]
			return frame(victimMAC, rogue, victimAddr, ipv6.ProtoICMP, 2, join([]byte{2, 3: 0}, word(1300), sent))
		}},
		{"anycast answers", "nd.answer_limit", 64, func(*siege, int) []byte {
			return frame(routerMAC, rogue, lanPrefix.Addr(), ipv6.ProtoICMP, 2, join([]byte{135, 7: 0}, lanPrefix.Addr().AsSlice()))
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSiege(t)
				for n := range c.room + over {
					require.NoError(t, s.inject(c.packet(s, n+1)))
					synctest.Wait()
				}
				require.EqualValues(t, over, s.victim.Counters().Drops[c.counter]+s.router.Counters().Drops[c.counter])
				require.NoError(t, echo(s.conn, 10))
			})
		})
	}
}

func TestGroupCap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, err := newSiege(t).victim.UDP().Listen(netip.AddrPort{}, "")
		require.NoError(t, err)
		for n := range 1024 {
			require.NoError(t, c.JoinGroup(stranger("ff05::", n)))
		}
		require.ErrorIs(t, c.JoinGroup(stranger("ff05::", 1024)), syscall.ENOBUFS)
	})
}
