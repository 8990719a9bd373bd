package interop_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// clerk is a requester that knows nothing of DHCPv6. It notes each call.
type clerk struct {
	calls    chan string
	link     common.Link
	listener common.ConfigListener
}

func (c *clerk) RequestConfig(link common.Link, mode common.Mode, listener common.ConfigListener) {
	c.link, c.listener = link, listener
	c.calls <- fmt.Sprint(link.Name(), " wants ", mode)
}

func (c *clerk) LinkChanged(link string, up bool) { c.calls <- fmt.Sprint(link, " up ", up) }

func (c *clerk) AddressConflict(link string, a netip.Addr) {
	c.calls <- fmt.Sprint(link, " conflict ", a)
}

func (c *clerk) AddressRemoved(link string, a netip.Addr) {
	c.calls <- fmt.Sprint(link, " removed ", a)
}

func (c *clerk) Stop(context.Context) error {
	c.calls <- fmt.Sprint("stop, with addresses ", len(c.link.Addrs()))
	return nil
}

func (c *clerk) heard() (calls []string) {
	for synctest.Wait(); len(c.calls) > 0; {
		calls = append(calls, <-c.calls)
	}
	return calls
}

func TestStackWithAnotherRequester(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &clerk{calls: make(chan string, 16)}
		s := stack.New(stack.Config{Requester: c, Seed: 1})
		defer s.Close()
		wire, device := wiretest.NewLink(t, tun.Info{})
		iface, err := s.AddInterface(device, stack.InterfaceConfig{})
		require.NoError(t, err)
		wire.Sleep(wiretest.SettleTime)

		for _, step := range []struct {
			flags uint8
			calls []string
		}{
			{0, nil}, {wiretest.Other, []string{"eth0 wants stateless"}}, {wiretest.Other, nil},
			{wiretest.Managed, []string{"eth0 wants stateful"}}, {wiretest.Managed | wiretest.Other, nil}, {0, nil},
		} {
			wire.Send(wiretest.NewRouter(1).RouterAdvert(wiretest.AllNodes(), wiretest.RA{Flags: step.flags}))
			require.Equal(t, step.calls, c.heard())
		}

		t.Log("the lent link carries the requester's own protocol")
		socket, err := c.link.ListenUDP(4000)
		require.NoError(t, err)
		_, err = socket.WriteTo([]byte("anyone?"), &net.UDPAddr{IP: net.ParseIP("ff02::99"), Port: 4001})
		require.NoError(t, err)
		wire.Expect(0, wiretest.Port(4001), wiretest.From(c.link.Addrs()[0]))

		c.listener.ConfigFailed("eth0", errors.New("the clerk is out"))
		require.ErrorContains(t, s.WaitReady(patientContext(t)), "the clerk is out")

		t.Log("each address passes DAD, and one fails it")
		short, long, taken, unwanted := wiretest.Addr("2001:db8::1"), wiretest.Addr("2001:db8::2"), wiretest.Addr("2001:db8::3"), wiretest.Addr("2001:db8::4")
		wire.Alive(wiretest.NewNode(9).At(taken.String()))
		c.listener.Configured("eth0", common.Config{DNS: tapLabDNS, Addresses: []common.Address{
			{Addr: short, Lifetimes: common.Lifetimes{PreferredUntil: time.Now().Add(time.Minute), ValidUntil: time.Now().Add(time.Hour)}},
			{Addr: long}, {Addr: taken}, {Addr: unwanted}, {Addr: wiretest.Addr("ff02::5")},
		}})
		require.Len(t, iface.Addrs(), 1)
		require.NoError(t, s.WaitReady(patientContext(t)))
		require.NoError(t, iface.RemoveAddress(unwanted))
		require.Equal(t, []string{"eth0 conflict 2001:db8::3", "eth0 removed 2001:db8::4"}, c.heard())
		require.Equal(t, []netip.Addr{short, long}, iface.Addrs()[1:])
		require.Equal(t, tapLabDNS, s.Snapshot()[0].DNS)
		require.EqualValues(t, 1, s.Counters().Drops["dhcp.bad_lease"])

		t.Log("lifetimes run without the requester's help")
		wire.Sleep(time.Minute)
		require.Equal(t, nd.Deprecated, s.Snapshot()[0].Addresses[1].State)
		wire.Sleep(time.Hour)
		require.Equal(t, []netip.Addr{long}, iface.Addrs()[1:])

		device.SetCarrier(false)
		device.SetCarrier(true)
		require.Equal(t, []string{"eth0 up false"}, c.heard(), "not usable before DAD")
		wire.Sleep(wiretest.SettleTime)
		require.Equal(t, []string{"eth0 up true"}, c.heard())

		t.Log("what a snapshot leaves out is withdrawn")
		c.listener.Configured("eth0", common.Config{})
		require.Len(t, iface.Addrs(), 1)
		require.Empty(t, s.Snapshot()[0].DNS)

		require.NoError(t, s.Close())
		require.Equal(t, []string{"stop, with addresses 1"}, c.heard())
	})
}
