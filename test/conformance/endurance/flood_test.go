package endurance

import (
	"context"
	"encoding/binary"
	"flag"
	"io"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

var floodSize = flag.Int("flood", 50_000, "packets in each flood")

var (
	lanPrefix  = netip.MustParsePrefix("2001:db8::/64")
	victimAddr = netip.MustParseAddr("2001:db8::7")
	victimMAC  = net.HardwareAddr{2, 0, 0, 0, 0, 7}
	routerMAC  = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	rogueMAC   = net.HardwareAddr{2, 0, 0, 0, 0, 0x66}
)

// frame builds a packet, with its checksum if sumAt is not zero.
func frame(to net.HardwareAddr, src, dst netip.Addr, protocol ipv6.Protocol, sumAt int, payload []byte) []byte {
	if dst.IsMulticast() {
		to = append(net.HardwareAddr{0x33, 0x33}, dst.AsSlice()[12:]...)
	}
	if sumAt > 0 {
		binary.BigEndian.PutUint16(payload[sumAt:], max(^checksum.Sum(payload, checksum.Pseudo(src, dst, uint8(protocol), len(payload))), 1))
	}
	header := make(ipv6.Header, ipv6.HeaderLen)
	header.Encode(src, dst, ipv6.Fields{Protocol: protocol, HopLimit: 255}, len(payload))
	return join(to, rogueMAC, []byte{0x86, 0xdd}, header, payload)
}

func join(parts ...[]byte) (all []byte) {
	for _, part := range parts {
		all = append(all, part...)
	}
	return all
}

func word(n int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(n)) }

// stranger returns a new address for each n, behind the first 96 bits of base.
func stranger(base string, n int) netip.Addr {
	return netip.AddrFrom16([16]byte(append(netip.MustParseAddr(base).AsSlice()[:12], word(n)...)))
}

// flood makes the nth packet, and names a counter that must show the pressure.
type flood struct {
	name, counter string
	packet        func(n int) []byte
}

func floods() []flood {
	onLink, linkLocal, sourceMAC := "2001:db8::bad:0:0", "fe80::bad:0:0", join([]byte{1, 1}, rogueMAC)
	return []flood{
		{"solicitations", "nd.neighbor_limit", func(n int) []byte {
			return frame(nil, stranger(onLink, n), ipv6.SolicitedNode(victimAddr), ipv6.ProtoICMP, 2,
				join([]byte{135, 7: 0}, victimAddr.AsSlice(), sourceMAC))
		}},
		{"advertisements", "nd.address_limit", func(n int) []byte {
			prefix := join([]byte{3, 4, 64, 0xc0}, word(86400), word(86400), word(0), []byte{0x3f, 0xff, 0, 0}, word(n), make([]byte, 8))
			return frame(nil, stranger(linkLocal, n), netip.IPv6LinkLocalAllNodes(), ipv6.ProtoICMP, 2,
				join([]byte{134, 4: 64, 6: 7, 15: 0}, sourceMAC, prefix))
		}},
		{"fragments", "ipv6.fragment_limit", func(n int) []byte {
			return frame(victimMAC, stranger(onLink, n), victimAddr, ipv6.ProtoFragment, 0, join([]byte{17, 0, 0, 1}, word(n), make([]byte, 1024)))
		}},
		{"SYNs", "tcp.half_open_limit", func(n int) []byte {
			return frame(victimMAC, stranger(onLink, n), victimAddr, ipv6.ProtoTCP, 16,
				join([]byte{0x80, 0, 0, 7}, word(n), word(0), []byte{0x50, 2, 0xff, 0xff}, word(0)))
		}},
		{"Solicits", "nd.neighbor_limit", func(n int) []byte {
			solicit := join([]byte{1}, word(n)[1:], []byte{0, 1, 0, 10, 0, 3, 0, 1, 2, 0}, word(n), []byte{0, 8, 0, 2, 0, 0, 0, 3, 0, 12, 21: 0})
			return frame(nil, stranger(linkLocal, n), netip.MustParseAddr("ff02::1:2"), ipv6.ProtoUDP, 6,
				join([]byte{2, 0x22, 2, 0x23, 0, byte(8 + len(solicit)), 0, 0}, solicit))
		}},
	}
}

// siege is a link with a router, a victim that serves echo, a friend who is
// connected to it, and a rogue.
type siege struct {
	t              testing.TB
	link           *vswitch.Switch
	rogue          *vswitch.Port
	router         *sixstack.Router
	victim, friend *sixstack.Host
	conn           net.Conn
	sent           int
}

func newSiege(t testing.TB) *siege {
	s := &siege{t: t, link: vswitch.New(1)}
	var err error
	s.router, err = sixstack.OpenRouter(sixstack.RouterConfig{
		Prefixes: []netip.Prefix{lanPrefix}, LANs: []sixstack.LAN{{Device: s.link.Port("lan"), MAC: routerMAC}}, Config: sixstack.Config{Seed: 1},
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.router.Close()) })
	s.victim = s.host(sixstack.Config{Seed: 2, MAC: victimMAC, Addresses: []netip.Prefix{netip.PrefixFrom(victimAddr, 64)}})
	s.friend = s.host(sixstack.Config{Seed: 3})
	require.NoError(t, services.Start(s.victim, []string{"echo"}))
	s.ready(s.victim)
	s.ready(s.friend)
	s.conn, err = s.friend.Dial("tcp", "[2001:db8::7]:7")
	require.NoError(t, err)
	s.rogue = s.link.Port("rogue")
	s.rogue.SetFilter(func(d vswitch.Direction, _ []byte) bool { return d == vswitch.Sent }) // it reads nothing
	return s
}

func (s *siege) host(cfg sixstack.Config) *sixstack.Host {
	h, err := sixstack.Open(s.link.Port("eth0"), cfg)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { require.NoError(s.t, h.Close()) })
	return h
}

func (s *siege) ready(h *sixstack.Host) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	require.NoError(s.t, h.WaitReady(ctx))
}

func (s *siege) inject(b []byte) error {
	f := tun.FrameOf(b)
	defer f.Release()
	return s.rogue.Write(f)
}

// send floods at 10,000 packets a virtual second, and lets each be handled.
func (s *siege) send(f flood, packets int) {
	for range packets {
		s.sent++
		if err := s.inject(f.packet(s.sent)); err != nil {
			s.t.Fatal(err)
		}
		if s.sent%100 == 0 {
			time.Sleep(10 * time.Millisecond)
		}
	}
}

func echo(c net.Conn, size int) error {
	if err := c.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		return err
	}
	if _, err := c.Write(make([]byte, size)); err != nil {
		return err
	}
	_, err := io.ReadFull(c, make([]byte, size))
	return err
}

func memory() (heap, allocations uint64) {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the pools
	runtime.ReadMemStats(&m)
	return m.HeapAlloc, m.Mallocs
}

// TestFloods logs the heap and the processor time after each tenth of a flood.
// For a million packets: go test -run Floods -v -flood 1000000
func TestFloods(t *testing.T) {
	all := floods()
	if testing.Short() {
		all = all[3:4] // SYNs, which keep the most locks busy
	}
	for _, f := range all {
		t.Run(f.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, tenth := newSiege(t), *floodSize/10
				newcomer := s.host(sixstack.Config{Seed: 4, DHCP: stack.DHCPStateful})
				var heap, allocations [10]uint64
				for part := range heap {
					cpu := cpuTime()
					s.send(f, tenth)
					cpu = cpuTime() - cpu
					require.NoError(t, echo(s.conn, 5000))
					heap[part], allocations[part] = memory()
					t.Logf("%8d packets: heap %5.1f MB, %v each", s.sent, float64(heap[part])/1e6, cpu/time.Duration(tenth))
				}
				assert.Less(t, heap[9], heap[5]+heap[5]/4+1<<20, "the heap levels off")
				assert.Less(t, allocations[9]-allocations[8], (allocations[5]-allocations[4])*3/2, "so does the work")
				assert.NotZero(t, s.victim.Counters().Drops[f.counter]+s.router.Counters().Drops[f.counter])

				// With the flood still running, new clients are served too.
				for range 10 {
					if len(newcomer.Snapshot()[0].DHCP.Addresses) == 0 {
						s.send(f, 5000)
					}
				}
				assert.NotEmpty(t, newcomer.Snapshot()[0].DHCP.Addresses)
				for _, network := range []string{"tcp", "udp"} {
					s.send(f, 100)
					c, err := s.friend.Dial(network, "[2001:db8::7]:7")
					require.NoError(t, err)
					assert.NoError(t, echo(c, 3000), network)
				}
			})
		})
	}
}
