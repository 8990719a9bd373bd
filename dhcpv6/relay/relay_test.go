package relay

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

var (
	addr      = netip.MustParseAddr
	allAgents = netip.AddrPortFrom(dhcpv6.AllRelaysAndServers(), dhcpv6.ServerPort)
	aClient   = netip.MustParseAddrPort("[fe80::ff:fe00:9]:546")
	aServer   = netip.MustParseAddrPort("[2001:db8::547]:547")
	upAddr    = netip.MustParseAddrPort("[2001:db8::1]:547")
	solicit   = []byte("\x01abc")
	advertise = []byte("\x02abc")
)

func start(t *testing.T, config Config) *Relay {
	r, err := New(config)
	require.NoError(t, err)
	t.Cleanup(func() { r.Close() })
	return r
}

// segment is a network that records what is sent on it.
type segment struct {
	linktest.Network
	sent chan linktest.Packet
}

func newSegment() *segment {
	s := &segment{sent: make(chan linktest.Packet, 16)}
	s.SetFilter(func(p linktest.Packet) bool { s.sent <- p; return false })
	return s
}

func (s *segment) hear(from, to netip.AddrPort, data []byte) {
	s.Inject(linktest.Packet{From: from, To: to, Data: data})
	synctest.Wait()
}

// vlans is a relay whose two downstream links have the same link-local address.
// Only the first has a global one.
func vlans(t *testing.T, config Config) (r *Relay, up, first, second *segment) {
	up, first, second = newSegment(), newSegment(), newSegment()
	config.Up = up.Attach("up", upAddr.Addr())
	config.Down = []Downstream{
		{Link: first.Attach("vlan1", addr("2001:db8:1::1")), Options: dhcpv6.Options{dhcpv6.RemoteID{Enterprise: 32473, ID: []byte("line 7")}}},
		{Link: second.Attach("vlan2")},
	}
	return start(t, config), up, first, second
}

func wrap(layer dhcpv6.RelayMessage, inner []byte) []byte {
	layer.Options = append(slices.Clip(layer.Options), dhcpv6.Relayed(inner))
	b, err := layer.Append(nil)
	if err != nil {
		panic(err)
	}
	return b
}

func outerLayer(t *testing.T, p linktest.Packet) dhcpv6.RelayMessage {
	layers, inner, err := dhcpv6.Unwrap(p.Data)
	require.NoError(t, err)
	require.Equal(t, solicit, inner)
	return layers[0]
}

func TestWhatServersAreTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		servers := []netip.Addr{aServer.Addr(), addr("2001:db8::548")}
		_, up, first, _ := vlans(t, Config{Servers: servers})
		first.hear(aClient, allAgents, solicit)
		for _, server := range servers {
			p := <-up.sent
			require.Equal(t, netip.AddrPortFrom(server, dhcpv6.ServerPort), p.To)
			layer := outerLayer(t, p)
			require.Equal(t, addr("2001:db8:1::1"), layer.LinkAddr)
			require.Equal(t, aClient.Addr(), layer.PeerAddr)
			remote, _ := dhcpv6.Get[dhcpv6.RemoteID](layer.Options)
			require.Equal(t, "line 7", string(remote.ID))
			mac, _ := dhcpv6.Get[dhcpv6.ClientLinkLayerAddr](layer.Options)
			require.Equal(t, "02:00:00:00:00:09", mac.Addr.String())
		}

		_, up, first, _ = vlans(t, Config{NoLinkLayerAddr: true})
		first.hear(aClient, allAgents, solicit)
		p := <-up.sent
		require.Equal(t, dhcpv6.AllServers(), p.To.Addr())
		require.False(t, outerLayer(t, p).Options.Has(dhcpv6.CodeClientLinkLayerAddr))
	})
}

func TestVLANsWithOneLinkLocalAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, up, first, second := vlans(t, Config{})
		for _, vlan := range []*segment{first, second} {
			vlan.hear(aClient, allAgents, solicit)
			id, _ := dhcpv6.Get[dhcpv6.InterfaceID](outerLayer(t, <-up.sent).Options)
			reply := dhcpv6.RelayMessage{Type: dhcpv6.RelayReply, LinkAddr: addr("fe80::1"), PeerAddr: aClient.Addr(), Options: dhcpv6.Options{id}}
			up.hear(aServer, upAddr, wrap(reply, advertise))
			require.Len(t, vlan.sent, 1)
			require.Equal(t, linktest.Packet{From: netip.MustParseAddrPort("[fe80::1]:547"), To: aClient, Data: advertise}, <-vlan.sent)
		}

		// Without the Interface-Id, only a global link-address tells them apart.
		for _, linkAddr := range []string{"fe80::1", "2001:db8:1::1"} {
			up.hear(aServer, upAddr, wrap(dhcpv6.RelayMessage{Type: dhcpv6.RelayReply, LinkAddr: addr(linkAddr), PeerAddr: aClient.Addr()}, advertise))
		}
		require.Len(t, first.sent, 1)
		require.Empty(t, second.sent)
		require.EqualValues(t, 1, r.Counters().Drops["no_link"])
	})
}

func TestDrops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, up, first, _ := vlans(t, Config{HopLimit: 3})
		hops := func(n uint8) []byte {
			return wrap(dhcpv6.RelayMessage{Type: dhcpv6.RelayForward, HopCount: n}, solicit)
		}
		for reason, data := range map[string][]byte{
			"malformed":  {1},
			"too_large":  append(solicit[:4:4], make([]byte, 9000)...),
			"wrong_type": advertise,
			"wrong_side": wrap(dhcpv6.RelayMessage{Type: dhcpv6.RelayReply, PeerAddr: aClient.Addr()}, advertise),
			"hop_limit":  hops(3),
		} {
			first.hear(aClient, allAgents, data)
			require.EqualValues(t, 1, r.Counters().Drops[reason], reason)
		}
		first.hear(aClient, netip.MustParseAddrPort("[fe80::1]:547"), solicit)
		require.EqualValues(t, 1, r.Counters().Drops["unicast"])
		require.Empty(t, up.sent)
		first.hear(aClient, allAgents, hops(2))
		require.EqualValues(t, 3, outerLayer(t, <-up.sent).HopCount)
	})
}

type ignore struct{}

func (ignore) Configured(string, common.Config) {}
func (ignore) ConfigFailed(string, error)       {}

// The lower relay sends from a port of its own, which the way back must find,
// also for a Reconfigure from a server that has restarted.
func TestChainToAServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var access, middle, core linktest.Network
		start(t, Config{Down: []Downstream{{Link: access.Attach("down", addr("2001:db8:1::1"))}}, Up: middle.Attach("up", addr("2001:db8:2::2")), Port: 5547})
		start(t, Config{Down: []Downstream{{Link: middle.Attach("down", addr("2001:db8:2::1"))}}, Up: core.Attach("up", upAddr.Addr())})
		subnet := netip.MustParsePrefix("2001:db8:1::/64")
		config := server.Config{
			Links: []common.Link{core.Attach("eth0", aServer.Addr())}, Store: new(server.MemoryStore),
			Networks: []server.Network{{Subnets: []server.Subnet{{Prefix: subnet}}}},
		}
		srv, err := server.New(config)
		require.NoError(t, err)
		c, err := client.New(client.Config{})
		require.NoError(t, err)
		c.RequestConfig(access.Attach("eth0"), common.Stateful, ignore{})
		time.Sleep(time.Minute)

		require.NoError(t, srv.Close())
		srv, err = server.New(config)
		require.NoError(t, err)
		defer srv.Close()
		require.True(t, subnet.Contains(slices.Collect(srv.Leases())[0].Prefix.Addr()))
		_, err = srv.Reconfigure(dhcpv6.Renew, nil)
		require.NoError(t, err)
		time.Sleep(time.Minute)
		require.EqualValues(t, 1, srv.Counters().Received[dhcpv6.Renew])
		require.NoError(t, c.Stop(context.Background()))
		require.Empty(t, slices.Collect(srv.Leases()))
	})
}

func TestLoopEndsAtTheHopLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var a, b linktest.Network
		one := start(t, Config{Down: []Downstream{{Link: a.Attach("a")}}, Up: b.Attach("b")})
		two := start(t, Config{Down: []Downstream{{Link: b.Attach("b")}}, Up: a.Attach("a")})
		a.Inject(linktest.Packet{From: aClient, To: allAgents, Data: solicit})
		synctest.Wait()
		require.EqualValues(t, dhcpv6.HopCountLimit+1, one.Counters().Forwarded+two.Counters().Forwarded)
	})
}

func TestOneLinkOnBothSides(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSegment()
		link := s.Attach("eth0", upAddr.Addr())
		start(t, Config{Down: []Downstream{{Link: link}}, Up: link, Servers: []netip.Addr{aServer.Addr()}})
		s.hear(aClient, allAgents, solicit)
		require.Equal(t, aServer, (<-s.sent).To)
		s.hear(aServer, upAddr, wrap(dhcpv6.RelayMessage{Type: dhcpv6.RelayReply, PeerAddr: aClient.Addr()}, advertise))
		require.Equal(t, aClient, (<-s.sent).To)
	})
}

func TestDeadSocketEndsTheRelay(t *testing.T) {
	r, _, _, _ := vlans(t, Config{})
	require.NoError(t, r.plan.Load().down[1].socket.get().Close())
	require.ErrorIs(t, r.Wait(), net.ErrClosed)
	require.ErrorContains(t, r.Close(), "vlan2")
}

func TestMistakes(t *testing.T) {
	var n linktest.Network
	up, busy, down := n.Attach("up"), n.Attach("busy"), []Downstream{{Link: n.Attach("down")}}
	_, err := busy.ListenUDP(dhcpv6.ServerPort)
	require.NoError(t, err)
	for want, config := range map[string]Config{
		"at least one downstream": {Up: up},
		"too high":                {Up: up, Down: down, HopLimit: 32},
		"cannot be a server":      {Up: up, Down: down, Servers: []netip.Addr{addr("192.0.2.1")}},
		"listed twice":            {Up: up, Down: slices.Repeat(down, 2)},
		"cannot be the link-addr": {Up: up, Down: []Downstream{{Link: up, LinkAddr: addr("ff02::1")}}},
		"relay on busy":           {Up: busy, Down: down},
	} {
		_, err := New(config)
		require.ErrorContains(t, err, want)
	}
	start(t, Config{Up: up, Down: down}) // No socket was left open.
}

// FuzzRelay shows that each datagram is either counted as dropped or passed on
// whole, to the other side only.
func FuzzRelay(f *testing.F) {
	f.Add(solicit, false)
	f.Add(wrap(dhcpv6.RelayMessage{Type: dhcpv6.RelayForward, Options: dhcpv6.Options{dhcpv6.RelayPort(0)}}, solicit), false)
	reply := dhcpv6.RelayMessage{Type: dhcpv6.RelayReply, PeerAddr: aClient.Addr(), Options: dhcpv6.Options{dhcpv6.InterfaceID("vlan1"), dhcpv6.RelayPort(9)}}
	f.Add(wrap(reply, wrap(reply, advertise)), true)
	f.Fuzz(func(t *testing.T, data []byte, fromAbove bool) {
		r, up, first, second := vlans(t, Config{})
		socket := socketKey{"vlan1", dhcpv6.ServerPort}
		if fromAbove {
			socket.link = "up"
		}
		if r.handle(socket, data, aClient, allAgents.Addr()) != relayed {
			require.Zero(t, len(up.sent)+len(first.sent)+len(second.sent))
			return
		}
		require.Equal(t, 1, len(up.sent)+len(first.sent)+len(second.sent))
		require.Equal(t, fromAbove, len(up.sent) == 0)
		var outer, inner []byte
		select {
		case p := <-up.sent:
			outer, inner = p.Data, data
		case p := <-first.sent:
			outer, inner = data, p.Data
		case p := <-second.sent:
			outer, inner = data, p.Data
		}
		layer, err := dhcpv6.ParseRelay(outer)
		require.NoError(t, err)
		carried, _ := layer.Options.Data(dhcpv6.CodeRelayed)
		require.Equal(t, inner, carried)
	})
}
