package router

import (
	"io"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func TestNoHostTakesTheRoutersName(t *testing.T) {
	virtual(t, nil, func(n *network) {
		n.host(n.lan, "Router", sixstack.Config{})
		require.NoError(n, n.home.Close())
		n.startHome()
		time.Sleep(time.Minute)
		found, err := n.host(n.lan, "laptop", sixstack.Config{}).Resolver().LookupAddrs(n.Context(), "router")
		require.NoError(n, err)
		assert.Contains(n, found, n.home.Prefixes()[0].Prefix.Addr().Next())
	})
}

func TestDelegationIsRetiredWhenTheWANIsTakenAway(t *testing.T) {
	virtual(t, nil, func(n *network) {
		laptop := n.host(n.lan, "laptop", sixstack.Config{})
		require.NoError(n, n.home.Close())
		alone := n.router(sixstack.RouterConfig{
			LANs: []sixstack.LAN{{Device: n.lan.Port("lan")}}, Prefixes: []netip.Prefix{newBlock}, StateFile: n.homeConfig.StateFile,
		})
		time.Sleep(time.Minute)
		assert.Equal(n, []common.Prefix{{Prefix: newBlock}}, alone.Prefixes())
		assert.Equal(n, nd.Deprecated, addresses(laptop, oldBlock)[nd.SLAAC].State)
	})
}

func TestDeprecatedDelegationDoesNotHideTheOneThatReplacesIt(t *testing.T) {
	virtual(t, nil, func(n *network) {
		require.NoError(n, n.home.Close())
		require.NoError(n, n.provider.Close())
		wider := netip.MustParsePrefix("2001:db8:100::/48")
		require.NoError(n, subnets.State{Delegated: []common.Prefix{
			{Prefix: netip.PrefixFrom(wider.Addr(), 56), Lifetimes: common.Lifetimes{PreferredUntil: time.Now()}}, {Prefix: wider},
		}}.Save(n.homeConfig.StateFile))
		n.homeConfig.Client.Store = new(client.MemoryStore)
		n.startHome()
		assert.Equal(n, []common.Prefix{{Prefix: wider}}, n.home.Prefixes())
	})
}

func TestRoutesOutlastAPulledCable(t *testing.T) {
	virtual(t, func(n *network) { n.homeConfig.LANs[0].Delegate = 64 }, func(n *network) {
		attic := vswitch.New(5)
		n.router(sixstack.RouterConfig{WAN: n.lan.Port("wan"), LANs: []sixstack.LAN{{Device: attic.Port("attic")}}})
		pi := n.host(attic, "pi", sixstack.Config{})
		for _, plugged := range []bool{false, true} {
			n.wan.SetCable(plugged)
			n.homeConfig.LANs[0].Device.(*vswitch.Port).SetCable(plugged)
			time.Sleep(30 * time.Second)
		}
		assert.NoError(n, reach(pi, "tcp", wwwEcho))
		assert.Contains(n, n.home.Interface("wan").State().Routes, ipv6.Route{Prefix: n.home.Prefixes()[0].Prefix, Reject: true})
	})
}

// fragilePort fails in the middle of a batch.
type fragilePort struct {
	*vswitch.Port
	broken atomic.Bool
}

func (p *fragilePort) TryRead() (*tun.Frame, error) {
	if p.broken.Load() {
		return nil, io.ErrUnexpectedEOF
	}
	return p.Port.TryRead()
}

func TestDataThatCameBeforeADeviceFailedIsRead(t *testing.T) {
	virtual(t, nil, func(n *network) {
		attic := vswitch.New(5)
		port := &fragilePort{Port: attic.Port("attic")}
		r := n.router(sixstack.RouterConfig{
			Prefixes: []netip.Prefix{newBlock}, LANs: []sixstack.LAN{{Device: vswitch.New(6).Port("cellar")}, {Device: port}},
		})
		listener, err := r.Listen("tcp", ":7")
		require.NoError(n, err)
		// The address is the other LAN's, so the connection outlives the device.
		sender := n.dial(n.host(attic, "pi", sixstack.Config{}), "tcp", "[2001:db8:200::1]:7")
		receiver, err := listener.Accept()
		require.NoError(n, err)
		time.Sleep(10 * time.Second) // until no timer of the handshake is left to wake the reader
		port.broken.Store(true)
		time.AfterFunc(time.Second, func() { _, _ = sender.Write(make([]byte, 3000)) })
		require.NoError(n, receiver.SetReadDeadline(time.Now().Add(5*time.Second)))
		_, err = receiver.Read(make([]byte, 1))
		assert.NoError(n, err)
	})
}
