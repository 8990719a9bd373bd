package stack_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func openEnd(t *testing.T, device tun.Device, tracer stack.Tracer, addresses ...string) *sixstack.Host {
	h, err := sixstack.Open(device, sixstack.Config{Static: true, Addresses: prefixes(addresses...), Tracer: tracer})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	return h
}

// newTunnel returns both ends of a tunnel that carries both families.
func newTunnel(t *testing.T) (a, b *sixstack.Host) {
	wire := vswitch.New(1, vswitch.Bare())
	return openEnd(t, wire.Port("a"), nil, "10.0.0.1/24", "fd00::1/64"), openEnd(t, wire.Port("b"), nil, "10.0.0.2/24", "fd00::2/64")
}

// sizes notes the largest packet of each IP version that passes a device.
type sizes struct {
	sync.Mutex
	largest map[byte]int
}

func (*sizes) Event(stack.Event) {}

func (s *sizes) Frame(c stack.Captured) {
	s.Lock()
	defer s.Unlock()
	s.largest[c.Data[0]>>4] = max(s.largest[c.Data[0]>>4], len(c.Data))
}

func TestIPv4CarriesEveryProtocol(t *testing.T) {
	data := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for name, options := range map[string][]vswitch.Option{"plain": {vswitch.Bare()}, "offloads": {vswitch.Bare(), vswitch.Offloads()}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				wire, seen := vswitch.New(1, options...), &sizes{largest: map[byte]int{}}
				a := openEnd(t, wire.Port("a", vswitch.MTU(1420)), seen, "10.0.0.1/24")
				b := openEnd(t, wire.Port("b", vswitch.MTU(1420)), nil, "10.0.0.2/24")
				exchangeTCP(t, a, b, data)
				exchangeUDP(t, a, b, data[:65507])
				_, err := a.Ping(t.Context(), netip.MustParseAddr("10.0.0.2"), data[:65507])
				require.NoError(t, err)
				_, err = a.Ping(t.Context(), netip.MustParseAddr("10.0.0.2"), data[:65508])
				require.ErrorIs(t, err, syscall.EMSGSIZE)

				seen.Lock()
				defer seen.Unlock()
				require.NotContains(t, seen.largest, byte(6))
				if name == "plain" {
					require.Equal(t, 1420, seen.largest[4], "packets fill the MTU")
				}
			})
		})
	}
}

func exchangeTCP(t *testing.T, a, b *sixstack.Host, data []byte) {
	listener, err := b.Listen("tcp", ":80")
	require.NoError(t, err)
	client, err := a.Dial("tcp4", "10.0.0.2:80")
	require.NoError(t, err)
	server, err := listener.Accept()
	require.NoError(t, err)
	require.Equal(t, client.LocalAddr(), server.RemoteAddr())
	require.Equal(t, netip.MustParseAddrPort("10.0.0.2:80"), client.RemoteAddr().(*net.TCPAddr).AddrPort())
	go func() { _, _ = client.Write(data); client.Close() }()
	got, err := io.ReadAll(server)
	require.NoError(t, err)
	require.True(t, bytes.Equal(data, got))
}

func exchangeUDP(t *testing.T, a, b *sixstack.Host, data []byte) {
	server, err := b.ListenPacket("udp4", "0.0.0.0:53")
	require.NoError(t, err)
	client, err := a.Dial("udp", "10.0.0.2:53")
	require.NoError(t, err)
	_, err = client.Write(data)
	require.NoError(t, err)
	got := make([]byte, 1<<16)
	n, from, err := server.ReadFrom(got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(data, got[:n]))
	require.Equal(t, client.LocalAddr(), from)

	require.NoError(t, server.Close())
	_, err = client.Write(nil)
	require.NoError(t, err)
	_, err = client.Read(got)
	require.ErrorIs(t, err, syscall.ECONNREFUSED)
	require.ErrorContains(t, err, "ICMP from 10.0.0.2")
}

func TestIPv4PathMTU(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wire := vswitch.New(1, vswitch.Bare())
		host, router := openEnd(t, wire.Port("a"), nil, "10.0.0.1/24"), wire.Port("router")
		defer router.Close()
		next := func() []byte {
			f, err := router.Read()
			require.NoError(t, err)
			return f.Bytes()
		}
		c, err := host.Dial("udp", "203.0.113.1:9")
		require.NoError(t, err)
		send := func() { _, err := c.Write(make([]byte, 1472)); require.NoError(t, err) }
		send()
		first := next()
		require.Len(t, first, 1500)

		out := gopacket.NewSerializeBuffer()
		require.NoError(t, gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
			&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolICMPv4, SrcIP: net.IP{10, 0, 0, 254}, DstIP: net.IP{10, 0, 0, 1}},
			&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(3, 4), Seq: 1300}, gopacket.Payload(first[:28])))
		events := make(chan stack.Event, 1)
		defer host.Subscribe(func(e stack.Event) { events <- e })()
		require.NoError(t, router.Write(tun.FrameOf(out.Bytes())))
		require.Equal(t, stack.PathMTUEvent{Dst: netip.MustParseAddr("203.0.113.1"), MTU: 1300}, (<-events).Detail)
		send()
		require.Len(t, next(), 1300)
	})
}

func TestIPv4IsRefusedWhereItCannotWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, err := sixstack.Open(vswitch.New(1).Port("eth0"), sixstack.Config{Addresses: prefixes("10.0.0.1/24")})
		require.ErrorContains(t, err, "no ARP")
		a, _ := newTunnel(t)
		for _, bad := range []string{"224.0.0.1/4", "127.0.0.1/8", "0.0.0.0/0", "255.255.255.255/32"} {
			require.ErrorContains(t, a.Interface("a").AddAddress(netip.MustParsePrefix(bad)), "not a unicast IPv4 address")
		}
		for _, dst := range []string{"224.0.0.251:5353", "255.255.255.255:67", "127.0.0.2:1"} {
			_, err = a.Dial("udp", dst)
			require.ErrorIs(t, err, syscall.ENETUNREACH, dst)
		}
		_, err = a.Dial("tcp6", "10.0.0.2:80")
		require.ErrorIs(t, err, syscall.EAFNOSUPPORT)
		_, err = a.UDP().Dial(netip.MustParseAddrPort("[fd00::1]:0"), netip.MustParseAddrPort("10.0.0.2:9"))
		require.ErrorIs(t, err, syscall.EAFNOSUPPORT)
	})
}

func TestMappedAddressesNeverCrossTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := wiretest.NewLab(t, tun.Info{Bare: true}, sixstack.Config{Static: true, Addresses: prefixes("10.0.0.1/24", "fd00::1/64")})
		peer := wiretest.NewNode(2)
		lab.Send(peer.At("::ffff:10.0.0.2").Echo(peer.At("::ffff:10.0.0.1"), "disguised"))
		lab.Send(peer.At("fd00::2").Echo(peer.At("::ffff:10.0.0.1"), "half"))
		require.Equal(t, map[string]uint64{"ipv6.bad_source": 1, "ipv6.bad_destination": 1}, lab.Host.Counters().Drops)
		require.Zero(t, lab.Host.Counters().FramesOut)
	})
}

func TestIPv4ChoosesAmongTunnels(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := newTunnel(t)
		other, err := a.AddInterface(vswitch.New(2, vswitch.Bare()).Port("other"), stack.InterfaceConfig{
			Static: true, Addresses: prefixes("172.16.0.1/24", "172.17.0.1/24"), Routes: []ipv6.Route{{Prefix: netip.MustParsePrefix("192.168.0.0/16")}},
		})
		require.NoError(t, err)
		sourceFor := func(dst string) string {
			c, err := a.Dial("udp", dst+":9")
			require.NoError(t, err)
			return c.LocalAddr().(*net.UDPAddr).IP.String()
		}
		for dst, want := range map[string]string{
			"10.0.0.9": "10.0.0.1", "203.0.113.1": "10.0.0.1", "172.17.0.9": "172.17.0.1", "192.168.1.1": "172.16.0.1", "127.0.0.1": "127.0.0.1",
		} {
			require.Equal(t, want, sourceFor(dst), dst)
		}
		require.NoError(t, other.RemoveRoute(ipv6.Route{Prefix: netip.MustParsePrefix("192.168.0.0/16")}))
		require.Equal(t, "10.0.0.1", sourceFor("192.168.1.1"))

		c, err := a.Dial("udp", "10.0.0.2:9")
		require.NoError(t, err)
		require.NoError(t, a.Interface("a").RemoveAddress(netip.MustParseAddr("10.0.0.1")))
		require.NoError(t, c.SetReadDeadline(time.Now().Add(time.Second)))
		_, err = c.Read(nil)
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL)
		require.NoError(t, a.RemoveInterface("other"))
		require.False(t, a.HasIPv4())
	})
}

func TestTunnelWithOnlyIPv4RefusesIPv6AtOnce(t *testing.T) {
	for _, static := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			lab := wiretest.NewLab(t, tun.Info{Bare: true}, sixstack.Config{Static: static, Addresses: prefixes("10.0.0.1/32")})
			lab.Sleep(5 * time.Second) // for DAD
			for _, network := range []string{"udp", "tcp"} {
				_, err := lab.Host.Dial(network, "[2001:db8::1]:80")
				require.ErrorIs(t, err, syscall.EADDRNOTAVAIL, "and not a packet from the link-local address")
			}
			_, err := lab.Host.Dial("udp", "[fe80::1]:9")
			require.NoError(t, err)
		})
	}
}

func TestIPv4NeedsNoZone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newTunnel(t)
		require.NoError(t, b.Interface("b").AddAddress(netip.MustParsePrefix("169.254.1.2/16")))
		require.NoError(t, a.Attach(vswitch.New(2, vswitch.Bare()).Port("other")))
		_, err := a.Ping(t.Context(), netip.MustParseAddr("169.254.1.2"), nil)
		require.NoError(t, err)
	})
}

func TestIPv4GroupIsRefusedAsItWasGiven(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := newTunnel(t)
		_, err := a.ListenPacket("udp4", "224.0.0.251:5353")
		require.ErrorContains(t, err, ": 224.0.0.251 is not an IPv6 multicast address")
	})
}

func TestIPv4LoopbackOutlivesTheTunnel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := newTunnel(t)
		listener, err := a.Listen("tcp", "127.0.0.1:7")
		require.NoError(t, err)
		client, err := a.Dial("tcp", "127.0.0.1:7")
		require.NoError(t, err)
		server, err := listener.Accept()
		require.NoError(t, err)

		require.NoError(t, a.RemoveInterface("a"))
		require.NoError(t, server.SetDeadline(time.Now().Add(time.Second)))
		_, err = client.Write([]byte("x"))
		require.NoError(t, err)
		_, err = server.Read(make([]byte, 1))
		require.NoError(t, err)
		_, err = a.Dial("tcp", "127.0.0.1:7")
		require.NoError(t, err)
		_, err = a.Dial("tcp", "10.0.0.2:7")
		require.ErrorIs(t, err, syscall.EAFNOSUPPORT)
	})
}

func TestICMPv6SaysNothingOfAnIPv4Path(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := wiretest.NewLab(t, tun.Info{Bare: true}, sixstack.Config{Static: true, Addresses: prefixes("10.0.0.1/24", "fd00::1/64")})
		peer, self := wiretest.NewNode(2).At("fd00::2"), wiretest.NewNode(1).At("fd00::1")
		reply := self.ICMP(peer.At("::ffff:10.0.0.2"), 129, 0, make(gopacket.Payload, 4))
		lab.Send(peer.ICMP(self, 2, 0, gopacket.Payload(append([]byte{0, 0, 5, 20}, reply.Bytes()...))))
		require.Equal(t, 1, lab.Drops("icmpv6.unmatched"))
	})
}
