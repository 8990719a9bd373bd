package gateway

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/services"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

var (
	prefix   = netip.MustParsePrefix("2001:db8:64::/96")
	shared   = netip.MustParseAddr("192.0.2.1")
	server4  = netip.MustParseAddr("192.0.2.80")
	server6  = netip.MustParseAddr("2001:db8:64::192.0.2.80")
	clientAt = netip.MustParseAddr("2001:db8::a")
	otherAt  = netip.MustParseAddr("2001:db8::b")
)

// network has a client with two addresses, and a server that echoes.
type network struct {
	*testing.T
	*Gateway
	client, server *sixstack.Host
}

func onNetwork(t *testing.T, body func(*network)) {
	synctest.Test(t, func(t *testing.T) {
		near, far := vswitch.New(1, vswitch.Bare()), vswitch.New(2, vswitch.Bare())
		open := func(port *vswitch.Port, addrs ...netip.Prefix) *sixstack.Host {
			h, err := sixstack.Open(port, sixstack.Config{Static: true, Addresses: addrs, Seed: 1})
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, h.Close()) })
			return h
		}
		g, err := Open(Config{IPv6: near.Port("6"), IPv4: far.Port("4", vswitch.MTU(1480)), Prefix: prefix, Addr: shared})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, g.Close()) })
		n := &network{T: t, Gateway: g}
		n.client = open(near.Port("tun0"), netip.PrefixFrom(clientAt, 64), netip.PrefixFrom(otherAt, 64))
		n.server = open(far.Port("tun0", vswitch.MTU(1480)), netip.PrefixFrom(server4, 24))
		require.NoError(t, services.Start(n.server, []string{"echo"}))
		body(n)
	})
}

func (n *network) dialUDP(from netip.Addr, port uint16) net.Conn {
	c, err := n.client.UDP().Dial(netip.AddrPortFrom(from, 5000), netip.AddrPortFrom(server6, port))
	require.NoError(n, err)
	return c
}

func (n *network) read(c net.Conn) (string, error) {
	require.NoError(n, c.SetReadDeadline(time.Now().Add(time.Second)))
	b := make([]byte, 100)
	size, err := c.Read(b)
	return string(b[:size]), err
}

func (n *network) write(c net.Conn, text string) {
	_, err := io.WriteString(c, text)
	require.NoError(n, err)
}

func TestTCPAndPingsCross(t *testing.T) {
	onNetwork(t, func(n *network) {
		_, err := n.client.Ping(n.Context(), server6, []byte("odd"))
		require.NoError(n, err)
		c, err := n.client.DialContext(n.Context(), "tcp", netip.AddrPortFrom(server6, 7).String())
		require.NoError(n, err)
		sent := bytes.Repeat([]byte("0123456789"), 20_000)
		go func() { _, _ = c.Write(sent) }() // the echo shows whether it worked
		got := make([]byte, len(sent))
		_, err = io.ReadFull(c, got)
		require.NoError(n, err)
		require.True(n, bytes.Equal(sent, got))
		require.Empty(n, n.Drops())
	})
}

func TestClientsWithOnePortAreToldApart(t *testing.T) {
	onNetwork(t, func(n *network) {
		a, b := n.dialUDP(clientAt, 7), n.dialUDP(otherAt, 7)
		n.write(a, "a")
		n.write(b, "b")
		for want, c := range map[string]net.Conn{"a": a, "b": b} {
			got, err := n.read(c)
			require.NoError(n, err)
			require.Equal(n, want, got)
		}
	})
}

func TestErrorsCrossBothWays(t *testing.T) {
	onNetwork(t, func(n *network) {
		n.write(n.dialUDP(otherAt, 7), "takes port 5000")
		closed := n.dialUDP(clientAt, 9)
		n.write(closed, "anyone?")
		_, err := n.read(closed)
		require.ErrorIs(n, err, syscall.ECONNREFUSED)

		require.NoError(n, closed.Close())
		back, err := n.server.DialContext(n.Context(), "udp", "192.0.2.1:5001")
		require.NoError(n, err)
		n.write(back, "still there?")
		_, err = n.read(back)
		require.ErrorIs(n, err, syscall.ECONNREFUSED)
	})
}

func TestOnlyAClientOpensTheWay(t *testing.T) {
	onNetwork(t, func(n *network) {
		back, err := n.server.UDP().Dial(netip.AddrPortFrom(server4, 53), netip.AddrPortFrom(shared, 5000))
		require.NoError(n, err)
		c := n.dialUDP(clientAt, 53)
		arrives := func() bool {
			n.write(back, "news")
			_, err := n.read(c)
			return err == nil
		}
		require.False(n, arrives())
		n.write(c, "hello")
		time.Sleep(4 * time.Minute)
		require.True(n, arrives())
		time.Sleep(time.Minute)
		require.False(n, arrives())
		require.Equal(n, map[string]uint64{errNoBinding.Error(): 2}, n.Drops())
	})
}

func TestWhatCannotCrossIsCounted(t *testing.T) {
	onNetwork(t, func(n *network) {
		for target, size := range map[netip.Addr]int{server6: 2000, w.Addr("2001:db8:64::127.0.0.1"): 1, w.Addr("2001:db8:65::1"): 1} {
			ctx, cancel := context.WithTimeout(n.Context(), time.Second)
			_, err := n.client.Ping(ctx, target, make([]byte, size))
			cancel()
			require.Error(n, err)
		}
		require.Equal(n, map[string]uint64{errFragment.Error(): 2, errNoServer.Error(): 2}, n.Drops())
	})
}

func TestFragmentsFromTheServerAreCounted(t *testing.T) {
	onNetwork(t, func(n *network) {
		c, err := n.server.Dial("udp4", "192.0.2.1:5000")
		require.NoError(n, err)
		_, err = c.Write(make([]byte, 2000))
		require.NoError(n, err)
		time.Sleep(time.Second)
		require.Equal(n, map[string]uint64{errFragment.Error(): 2}, n.Drops())
	})
}

func TestTheTableIsBoundedAndEmpties(t *testing.T) {
	tr, now := translator{prefix: prefix, addr: shared}, time.Now()
	send := func(port uint16) error {
		return tr.toIPv4(now, tun.FrameOf(w.Node{Addr: clientAt}.UDP(w.Node{Addr: server6}, port, 7, "").Bytes()))
	}
	for port := range uint16(maxBindings) {
		require.NoError(t, send(port+1))
	}
	require.ErrorIs(t, send(9999), errFull)
	require.NoError(t, send(1))
	now = now.Add(5 * time.Minute)
	require.NoError(t, send(9999))
}

func TestAClosedConnectionSoonFreesItsBinding(t *testing.T) {
	onNetwork(t, func(n *network) {
		var last net.Conn
		for range 2 {
			var err error
			last, err = n.client.DialContext(n.Context(), "tcp", netip.AddrPortFrom(server6, 7).String())
			require.NoError(n, err)
		}
		require.NoError(n, last.Close())
		synctest.Wait()
		n.mu.Lock()
		defer n.mu.Unlock()
		n.translator.bindings.expire(time.Now().Add(5 * time.Minute))
		require.Len(n, n.translator.bindings, 1)
	})
}

func TestARoutersPacketTooBigReachesTheServer(t *testing.T) {
	tr, now := translator{prefix: prefix, addr: shared}, time.Now()
	client, server, router := w.Node{Addr: clientAt}, w.Node{Addr: server6}, w.Node{Addr: w.Addr("2001:db8::1")}
	require.NoError(t, tr.toIPv4(now, tun.FrameOf(client.UDP(server, 5000, 7, "").Bytes())))
	f := tun.FrameOf(router.Echo(server, "").Edit(func([]byte) []byte {
		return icmpv6.New(icmpv6.PacketTooBig, 0, 1280, server.UDP(client, 7, 5000, "data").Bytes())
	}).Bytes())
	require.NoError(t, tr.toIPv4(now, f))

	outer := gopacket.NewPacket(f.Bytes(), layers.LayerTypeIPv4, gopacket.Default)
	message := outer.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4)
	require.Equal(t, "192.0.2.1->192.0.2.80", outer.NetworkLayer().NetworkFlow().String())
	require.Equal(t, "DestinationUnreachable(FragmentationNeeded)", message.TypeCode.String())
	require.EqualValues(t, 1260, message.Seq, "the MTU")
	quote := gopacket.NewPacket(message.Payload, layers.LayerTypeIPv4, gopacket.Default)
	require.Equal(t, "192.0.2.80->192.0.2.1", quote.NetworkLayer().NetworkFlow().String())
	require.Equal(t, "7->5000", quote.TransportLayer().TransportFlow().String())
}

func FuzzTranslate(f *testing.F) {
	client, server := w.Node{Addr: clientAt}, w.Node{Addr: server6}
	request := client.UDP(server, 5000, 7, "data").Bytes()
	answer := tun.FrameOf(request)
	require.NoError(f, (&translator{prefix: prefix, addr: shared}).toIPv4(time.Now(), answer))
	refusal := client.Echo(server, "").Edit(func([]byte) []byte {
		return icmpv6.New(icmpv6.PacketTooBig, 0, 1280, server.UDP(client, 7, 5000, "data").Bytes())
	})
	for _, seed := range [][]byte{request, answer.Bytes(), refusal.Bytes(), client.Echo(server, "x").Bytes()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		tr, now := translator{prefix: prefix, addr: shared}, time.Now()
		require.NoError(t, tr.toIPv4(now, tun.FrameOf(request)))
		if frame := tun.FrameOf(b); tr.toIPv4(now, frame) == nil {
			require.Equal(t, shared.AsSlice(), frame.Bytes()[12:16])
		}
		if frame := tun.FrameOf(b); tr.toIPv6(now, frame) == nil {
			require.Equal(t, clientAt, packet(frame.Bytes()).addr(destination))
		}
	})
}
