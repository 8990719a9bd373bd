package udp

import (
	"net"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// loop is a network on which every address of both families is ours.
type loop struct {
	Network
	udp      *Protocol
	lastDrop error
	asked    int // for a device
}

func newLoop(t *testing.T, cfg Config) *loop {
	l := &loop{}
	l.udp = NewWithConfig(l, cfg)
	t.Cleanup(func() {
		l.udp.Close(net.ErrClosed)
		require.Zero(t, l.udp.budget.used.Load())
		require.Zero(t, l.udp.budget.holders.Load())
	})
	return l
}

func (l *loop) CheckLocal(a netip.Addr) (netip.Addr, error) { return a, nil }
func (l *loop) Random() uint64                              { return 4 }
func (l *loop) Turns(string) *ingress.Turns                 { l.asked++; return nil }

func (l *loop) Route(f ipv6.Flow) (ipv6.Path, error) {
	if f.Src.Is4() || f.Dst.Is4() || f.Dst.Zone() != "" {
		return nil, syscall.EINVAL
	}
	if !f.Src.IsValid() {
		f.Src = f.Dst
	}
	return loopPath{loop: l, flow: f}, nil
}

type loopPath struct {
	ipv6.Path
	loop *loop
	flow ipv6.Flow
}

func (p loopPath) Src() netip.Addr { return p.flow.Src }
func (p loopPath) Dst() netip.Addr { return p.flow.Dst }
func (p loopPath) Current() bool   { return true }

func (p loopPath) Send(f *tun.Frame, fields ipv6.Fields, _ string) error {
	length := f.Len()
	ipv6.Header(f.Prepend(ipv6.HeaderLen)).Encode(p.Src(), p.Dst(), fields, length)
	packet, err := ipv6.Parse(f, "eth0")
	p.loop.lastDrop = p.loop.udp.Receive(&packet)
	return err
}

func (l *loop) dial(t *testing.T, remote string) *Conn {
	c, err := l.udp.Dial(netip.AddrPort{}, netip.MustParseAddrPort(remote))
	require.NoError(t, err)
	return c
}

func (l *loop) listen(t *testing.T, local string) *Conn {
	c, err := l.udp.ListenFamily(netip.MustParseAddrPort(local), "")
	require.NoError(t, err)
	return c
}

func write(t *testing.T, c *Conn, size int) {
	_, err := c.Write(make([]byte, size))
	require.NoError(t, err)
}

func TestProgramsSeePlainIPv4(t *testing.T) {
	l := newLoop(t, Config{})
	four, six := l.listen(t, "0.0.0.0:7"), l.listen(t, "[::]:7")
	_, err := l.udp.Listen(netip.MustParseAddrPort("0.0.0.0:7"), "")
	require.ErrorIs(t, err, syscall.EADDRINUSE)
	require.Equal(t, "0.0.0.0:7", four.LocalAddr().String())

	c := l.dial(t, "[::ffff:192.0.2.1%eth0]:7")
	require.Equal(t, &net.UDPAddr{IP: net.IP{192, 0, 2, 1}, Port: 7}, c.RemoteAddr())
	write(t, c, 65507)
	_, err = c.Write(make([]byte, 65508))
	require.ErrorIs(t, err, syscall.EMSGSIZE)
	require.Equal(t, [2]int{1, 0}, [2]int{four.queue.Len(), six.queue.Len()})

	_, from, to, err := four.ReadFromTo(nil)
	require.NoError(t, err)
	require.Equal(t, c.LocalAddr().(*net.UDPAddr).AddrPort(), from)
	require.Equal(t, netip.MustParseAddr("192.0.2.1"), to)
	_, err = six.WriteToUDPAddrPort(nil, from)
	require.ErrorIs(t, err, syscall.EAFNOSUPPORT)

	control := controlWriter{oob: make([]byte, 96)}
	control.describe(arrival{to: c.remote.Addr(), hopLimit: 5, trafficClass: 6})
	_, _, err = four.WriteMsgUDPAddrPort(nil, control.oob[:control.n], from)
	require.NoError(t, err)
	require.Equal(t, arrival{c.remote, c.local.Addr(), 5, 6}, c.queue.Items()[0].arrival)
}

func TestASocketThatIsReadOutlivesThoseThatAreNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLoop(t, Config{MaxMemory: 1})
		for port := range uint16(200) {
			address := netip.AddrPortFrom(netip.IPv6Loopback(), 1+port).String()
			l.listen(t, address)
			c := l.dial(t, address)
			write(t, c, 1000)
			write(t, c, 1000)
		}
		require.ErrorIs(t, l.lastDrop, drop.UDPMemory)
		require.LessOrEqual(t, l.udp.budget.used.Load(), int64(minMemory))

		server := l.listen(t, "[::1]:546")
		go func() { _, _ = server.Read(nil) }()
		synctest.Wait()
		write(t, l.dial(t, "[::1]:546"), 1000)
		require.NoError(t, l.lastDrop)
	})
}

func TestASocketWithoutTurnsLooksForANewDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLoop(t, Config{})
		server, c := l.listen(t, "[::1]:7"), l.dial(t, "[::1]:7")
		for range 2 + 2*askAgainAfter {
			go func() { _, _ = server.Read(nil) }()
			synctest.Wait()
			write(t, c, 1)
			synctest.Wait()
		}
		require.Equal(t, 3, l.asked)
	})
}

func TestPeersAreBoundedAndTheActiveOnesKept(t *testing.T) {
	var p peers
	local, active := netip.IPv6Loopback(), netip.MustParseAddrPort("[2001:db8::1]:1")
	for port := range uint16(5 * peersPerGeneration) {
		if port%peersPerGeneration == 0 {
			p.heard(active, local)
		}
		p.heard(netip.AddrPortFrom(local, port), local)
		require.Equal(t, source{local, true}, p.sourceFor(active))
		require.LessOrEqual(t, len(p.recent)+len(p.older), 2*peersPerGeneration)
	}
	require.Zero(t, p.sourceFor(netip.AddrPortFrom(local, 0)))
}

func FuzzControlMessages(f *testing.F) {
	control := controlWriter{oob: make([]byte, 96)}
	control.describe(arrival{to: netip.IPv6Loopback(), hopLimit: 1})
	f.Add(control.oob)
	f.Fuzz(func(t *testing.T, oob []byte) {
		if o, err := parseControl(oob); err == nil && o.hopLimit.set {
			require.NotZero(t, o.hopLimit.value)
		}
	})
}
