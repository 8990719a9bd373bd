package stack_test

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

var errUnplugged = errors.New("unplugged")

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func TestDeviceTakesTheDeadOnesPlace(t *testing.T) {
	wiretest.Run(t, sixstack.Config{Addresses: prefixes("2001:db8:1::1/64")}, func(t *testing.T, lab *wiretest.Lab) {
		settings := stack.InterfaceConfig{Addresses: prefixes("2001:db8:2::1/64")}
		old := lab.AddLink(tun.Info{Name: "eth1"}, settings)
		lab.AddLink(tun.Info{Name: "eth2"}, stack.InterfaceConfig{Addresses: prefixes("2001:db8:3::1/64")})
		old.Boot()
		handle, self, sent := lab.Host.Interface("eth1"), old.Self(), lab.Host.Counters().FramesOut
		group := wiretest.Group("ff02::1:2")
		socket, err := handle.ListenUDP(547, group.Addr)
		require.NoError(t, err)

		_, twin := wiretest.NewLink(t, tun.Info{Name: "eth1"})
		_, err = lab.Host.AddInterface(twin, settings)
		require.ErrorContains(t, err, "has an interface of that name", "while the first works")

		old.Device.Fail(errUnplugged)
		require.ErrorIs(t, lab.Host.WaitReady(t.Context()), errUnplugged)
		fresh := lab.AddLink(tun.Info{Name: "eth1", MTU: 1400}, settings)
		require.NoError(t, lab.Host.WaitReady(t.Context()))

		require.Same(t, handle, lab.Host.Interface("eth1"))
		require.Equal(t, self, fresh.Self())
		require.Equal(t, "eth1", lab.Host.Snapshot()[1].Name)
		require.Equal(t, 1400, lab.Host.Snapshot()[1].MTU)
		require.Greater(t, lab.Host.Counters().FramesOut, sent)

		fresh.Send(wiretest.NewNode(2).UDP(group, 546, 547, "still there?"))
		n, _, err := socket.ReadFrom(make([]byte, 64))
		require.NoError(t, err)
		require.Len(t, "still there?", n)
	})
}

// blockingPort is a device whose Write can be made to wait.
type blockingPort struct {
	*vswitch.Port
	blocking  atomic.Bool
	unblock   func()
	unblocked chan struct{}
	deaf      bool // to Close
}

func newBlockingPort(port *vswitch.Port, deaf bool) *blockingPort {
	p := &blockingPort{Port: port, unblocked: make(chan struct{}), deaf: deaf}
	p.unblock = sync.OnceFunc(func() { close(p.unblocked) })
	return p
}

func (p *blockingPort) Write(f *tun.Frame) error {
	if p.blocking.Load() {
		<-p.unblocked
	}
	return p.Port.Write(f)
}

func (p *blockingPort) Close() error {
	if !p.deaf {
		p.unblock()
	}
	return p.Port.Close()
}

func TestCloseOutlastsABlockedWrite(t *testing.T) {
	senders := map[string]func(*sixstack.Host, net.Conn){
		"Close itself":       func(*sixstack.Host, net.Conn) {},
		"a download":         func(_ *sixstack.Host, c net.Conn) { _, _ = c.Write(make([]byte, 8<<20)) },
		"Neighbor Discovery": func(h *sixstack.Host, _ net.Conn) { _, _ = h.Dial("tcp", "[2001:db8::99]:80") },
	}
	for name, send := range senders {
		for kind, deaf := range map[string]bool{"until Close": false, "for ever": true} {
			t.Run(name+" "+kind, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { closeWhileBlocked(t, deaf, send) })
			})
		}
	}
}

func closeWhileBlocked(t *testing.T, deaf bool, send func(*sixstack.Host, net.Conn)) {
	wire := vswitch.New(1)
	port := newBlockingPort(wire.Port("eth0"), deaf)
	host, err := sixstack.Open(port, sixstack.Config{Addresses: prefixes("2001:db8::1/64"), DADProbes: -1})
	require.NoError(t, err)
	peer, err := sixstack.Open(wire.Port("eth0"), sixstack.Config{Addresses: prefixes("2001:db8::2/64"), DADProbes: -1})
	require.NoError(t, err)
	_, err = peer.Listen("tcp", ":80")
	require.NoError(t, err)
	conn, err := host.Dial("tcp", "[2001:db8::2]:80")
	require.NoError(t, err)
	listener, err := host.Listen("tcp", ":80")
	require.NoError(t, err)

	port.blocking.Store(true)
	go send(host, conn)
	synctest.Wait()
	start := time.Now()
	err = host.Close()
	require.LessOrEqual(t, time.Since(start), 5*time.Second)
	if deaf {
		require.ErrorContains(t, err, "Write does not return")
	} else {
		require.NoError(t, err)
	}
	<-host.Done()
	require.ErrorIs(t, host.Err(), net.ErrClosed)
	_, err = listener.Accept()
	require.ErrorIs(t, err, net.ErrClosed)

	port.unblock()
	require.NoError(t, peer.Close())
	time.Sleep(10 * time.Second) // for what Close had to leave behind
}

func TestRemoveInterfaceSparesASlowNeighbor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := newBlockingPort(vswitch.New(1).Port("slow"), false)
		host, err := sixstack.Open(slow, sixstack.Config{Addresses: prefixes("2001:db8::1/64"), DADProbes: -1})
		require.NoError(t, err)
		defer host.Close()
		_, err = host.AddInterface(vswitch.New(2).Port("other"), stack.InterfaceConfig{})
		require.NoError(t, err)

		slow.blocking.Store(true)
		go host.Dial("tcp", "[2001:db8::99]:80") //nolint:errcheck // it only has to solicit.
		synctest.Wait()
		time.AfterFunc(5*time.Second, slow.unblock)
		require.NoError(t, host.RemoveInterface("other"))
		synctest.Wait()
		require.True(t, host.Interface("slow").State().Up)
	})
}
