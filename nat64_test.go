package sixstack_test

import (
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	mdns "github.com/miekg/dns"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// serveNames answers from records. It ignores AAAA questions about "deaf.example.".
func serveNames(t *testing.T, h *sixstack.Host, address string, records ...string) {
	c, err := h.ListenPacket("udp", address)
	require.NoError(t, err)
	answer := func(query *mdns.Msg) []byte {
		reply, q := new(mdns.Msg).SetRcode(query, mdns.RcodeNameError), query.Question[0]
		reply.RecursionAvailable = true
		for _, text := range records {
			if rr, _ := mdns.NewRR(text); strings.EqualFold(rr.Header().Name, q.Name) {
				reply.Rcode = mdns.RcodeSuccess
				if rr.Header().Rrtype == q.Qtype {
					reply.Answer = append(reply.Answer, rr)
				}
			}
		}
		b, _ := reply.Pack()
		return b
	}
	go func() {
		b := make([]byte, 1500)
		for n, from, err := c.ReadFrom(b); err == nil; n, from, err = c.ReadFrom(b) {
			var query mdns.Msg
			if query.Unpack(b[:n]) == nil && query.Question[0] != (mdns.Question{Name: "deaf.example.", Qtype: mdns.TypeAAAA, Qclass: mdns.ClassINET}) {
				_, _ = c.WriteTo(answer(&query), from)
			}
		}
	}()
}

func requireDials(t *testing.T, h *sixstack.Host, network, address, want string) {
	t.Helper()
	c, err := h.Dial(network, address)
	require.NoError(t, err, address)
	require.Equal(t, want, c.RemoteAddr().String())
}

func TestNAT64PrefixComesFromThreePlaces(t *testing.T) {
	pref64 := wiretest.RawOption(38, []byte{0x07, 0x08 | 3}, netip.MustParseAddr("2001:db8:48::").AsSlice()[:12])
	for name, c := range map[string]struct {
		configured netip.Prefix
		options    []wiretest.Option
		want       string
	}{
		"name server":   {want: "[2001:db8:96::c633:6401]:9"},
		"advertisement": {options: []wiretest.Option{pref64}, want: "[2001:db8:48:c633:64:100::]:9"},
		"configuration": {netip.MustParsePrefix("64:ff9b::/96"), []wiretest.Option{pref64}, "[64:ff9b::c633:6401]:9"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				// The program's own name server knows nothing of the network's NAT64.
				p := pair.New(t, sixstack.Config{Seed: 1, NAT64: c.configured, DNS: []netip.Addr{wiretest.Addr("2001:db8::b")}})
				require.NoError(t, p.B.Interface("b").AddAddress(netip.MustParsePrefix("2001:db8::53/64")))
				serveNames(t, p.B, "[2001:db8::b]:53", "old.example. A 198.51.100.1", "new.example. AAAA 2001:db8::b", "new.example. A 198.51.100.2")
				serveNames(t, p.B, "[2001:db8::53]:53", "ipv4only.arpa. AAAA 2001:db8:96::192.0.0.170")
				link, router := wiretest.Attach(t, p.Switch.Port("router", vswitch.Promiscuous())), wiretest.NewRouter(1)
				link.Alive(router)
				link.Send(router.RouterAdvert(wiretest.AllNodes(), wiretest.RA{Lifetime: time.Hour}, append(c.options, wiretest.RDNSS(time.Hour, "2001:db8::53"))...))

				for _, address := range []string{"198.51.100.1:9", "[::ffff:198.51.100.1]:9", "old.example:9"} {
					requireDials(t, p.A, "udp", address, c.want)
					requireDials(t, p.A, "udp4", address, c.want)
				}
				requireDials(t, p.A, "udp", "new.example:9", "[2001:db8::b]:9")
				_, err := p.A.Dial("udp6", "old.example:9")
				require.ErrorContains(t, err, "no IPv6 address")
				_, err = p.A.Dial("udp", "127.0.0.1:9")
				require.ErrorIs(t, err, syscall.EAFNOSUPPORT)

				far := router.At(netip.MustParseAddrPort(c.want).Addr().String())
				link.Respond(func(s *wiretest.Seen) []wiretest.Packet { return []wiretest.Packet{far.EchoReply(s)} }, wiretest.EchoRequest, wiretest.To(far.Addr))
				_, err = p.A.Ping(t.Context(), wiretest.Addr("198.51.100.1"), nil)
				require.NoError(t, err)
			})
		})
	}
}

func TestWithoutNAT64IPv4IsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1, DNS: []netip.Addr{wiretest.Addr("2001:db8::b")}})
		serveNames(t, p.B, ":53", "old.example. A 198.51.100.1", "ipv4only.arpa. A 192.0.0.170")
		_, err := p.A.Dial("tcp", "198.51.100.1:80")
		require.ErrorIs(t, err, syscall.EAFNOSUPPORT)
		require.ErrorAs(t, err, new(*os.SyscallError))
		_, err = p.A.Dial("tcp", "old.example:80")
		require.ErrorContains(t, err, "no IPv6 address")

		_, err = sixstack.Open(p.Switch.Port("c"), sixstack.Config{NAT64: netip.MustParsePrefix("2001:db8::/80")})
		require.ErrorContains(t, err, "not a NAT64 prefix")
	})
}

func TestNamesInATunnelWithBothFamilies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wire := vswitch.New(1, vswitch.Bare())
		cfg := sixstack.Config{Static: true, DNS: []netip.Addr{wiretest.Addr("10.0.0.2")}}
		a, b := pair.Host(t, wire.Port("a"), "2001:db8::1/64", cfg), pair.Host(t, wire.Port("b"), "2001:db8::2/64", cfg)
		require.NoError(t, a.Interface("a").AddAddress(netip.MustParsePrefix("10.0.0.1/24")))
		require.NoError(t, b.Interface("b").AddAddress(netip.MustParsePrefix("10.0.0.2/24")))
		serveNames(t, b, "10.0.0.2:53", "both.example. A 10.0.0.2", "both.example. AAAA 2001:db8::2", "old.example. A 10.0.0.2", "deaf.example. A 10.0.0.2",
			"broken.example. AAAA 2001:db8::7", "broken.example. AAAA 2001:db8::8", "broken.example. AAAA 2001:db8::9", "broken.example. A 10.0.0.2")
		var listeners []net.Listener
		for _, network := range []string{"tcp4", "tcp6"} {
			l, err := b.Listen(network, ":80")
			require.NoError(t, err)
			listeners = append(listeners, l)
		}
		require.Equal(t, "0.0.0.0:80", listeners[0].Addr().String())

		requireDials(t, a, "tcp", "both.example:80", "[2001:db8::2]:80")
		requireDials(t, a, "tcp4", "both.example:80", "10.0.0.2:80")
		requireDials(t, a, "tcp", "old.example:80", "10.0.0.2:80")
		requireDials(t, b, "tcp4", "localhost:80", "127.0.0.1:80")
		for name, wait := range map[string]time.Duration{"broken.example:80": 250 * time.Millisecond, "deaf.example:80": 500 * time.Millisecond} {
			start := time.Now()
			requireDials(t, a, "tcp", name, "10.0.0.2:80")
			require.Equal(t, wait, time.Since(start), name)
		}
	})
}

func TestIPv4ThatNoNAT64CouldServeIsRefusedWithoutAsking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := sixstack.Config{Static: true, DNS: []netip.Addr{wiretest.Addr("2001:db8::53")}}
		h := pair.Host(t, vswitch.New(1, vswitch.Bare()).Port("a"), "2001:db8::1/64", cfg)
		for _, address := range []string{"127.0.0.1:9", ":9", "224.0.0.251:9", "255.255.255.255:9"} {
			_, err := h.Dial("udp4", address)
			require.ErrorIs(t, err, syscall.EAFNOSUPPORT)
		}
		_, err := h.Listen("tcp4", "localhost:80")
		require.ErrorIs(t, err, syscall.EAFNOSUPPORT)
		require.Zero(t, h.Counters().FramesOut)
	})
}

func TestSilentNameServerCostsOneWaitAndNoPrefix(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wire := vswitch.New(1, vswitch.Bare())
		cfg := sixstack.Config{Static: true, DNS: []netip.Addr{wiretest.Addr("2001:db8::53")}}
		port := wire.Port("server")
		h, server := pair.Host(t, wire.Port("a"), "2001:db8::1/64", cfg), pair.Host(t, port, "2001:db8::53/64", cfg)
		serveNames(t, server, ":53", "ipv4only.arpa. 60 AAAA 2001:db8:96::192.0.0.170")

		port.SetCable(false)
		require.Empty(t, h.NAT64(t.Context()))
		start := time.Now()
		_, err := h.Dial("udp", "198.51.100.1:9")
		require.ErrorIs(t, err, syscall.EAFNOSUPPORT)
		require.Zero(t, time.Since(start))

		for _, answers := range []bool{true, false} {
			port.SetCable(answers)
			time.Sleep(time.Hour)
			requireDials(t, h, "udp", "198.51.100.1:9", "[2001:db8:96::c633:6401]:9")
		}
	})
}
