package udp_test

import (
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/udp"
)

var (
	peer       = w.NewNode(1)
	globalPeer = peer.At("2001:db8::1")
)

// run calls body with a host at 2001:db8::a and 2001:db8::b.
func run(t *testing.T, body func(t *testing.T, lab *w.Lab, a, b w.Node)) {
	cfg := sixstack.Config{Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8::a/64"), netip.MustParsePrefix("2001:db8::b/64")}}
	w.Run(t, cfg, func(t *testing.T, lab *w.Lab) {
		lab.Boot(peer, globalPeer)
		body(t, lab, lab.In("2001:db8::a/128"), lab.In("2001:db8::b/128"))
	})
}

func listen(t *testing.T, lab *w.Lab, address string) *udp.Conn {
	t.Helper()
	c, err := lab.Host.ListenPacket("udp", address)
	require.NoError(t, err)
	return c.(*udp.Conn)
}

// unread empties a socket, and returns "data from address" for each datagram.
func unread(t *testing.T, c *udp.Conn) (all []string) {
	t.Helper()
	require.NoError(t, c.SetReadDeadline(time.Now().Add(time.Millisecond)))
	for b := make([]byte, 16); ; {
		n, from, err := c.ReadFrom(b)
		if err != nil {
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			return all
		}
		all = append(all, string(b[:n])+" from "+from.String())
	}
}

func send(c *udp.Conn, to string) error {
	_, err := c.WriteToUDPAddrPort([]byte("data"), netip.MustParseAddrPort(to))
	return err
}

func TestDatagramsKeepTheirBounds(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, b w.Node) {
		c := listen(t, lab, ":7")
		padded := globalPeer.UDP(b, 3, 7, "padded")
		padded.Payload = append(padded.Payload, "beyond the UDP length"...)
		lab.Send(globalPeer.UDP(a, 1, 7, ""), peer.UDP(lab.Self(), 2, 7, "sixteen bytes fit the buffer"), padded)
		require.Equal(t, []string{" from [2001:db8::1]:1", "sixteen bytes fi from [fe80::1%eth0]:2", "padded from [2001:db8::1]:3"}, unread(t, c))

		lab.Send(globalPeer.UDP(b, 1, 7, "to b"))
		require.NoError(t, c.SetDeadline(time.Time{}))
		_, from, to, err := c.ReadFromTo(nil)
		require.NoError(t, err)
		_, err = c.WriteFromTo([]byte("from b"), to, from)
		require.NoError(t, err)
		require.Equal(t, "from b", string(lab.Expect(0, w.Port(1), w.From(b.Addr)).UDP.Payload))
	})
}

func TestMalformedDatagrams(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, _ w.Node) {
		c := listen(t, lab, ":7")
		with := func(at int, values ...byte) w.Packet {
			p := globalPeer.UDP(a, 1, 7, "data")
			copy(p.Payload[at:], values)
			return p
		}
		lab.Send(with(4, 0, 7), with(4, 0, 13), with(6, 0, 0), with(8, 'D'), with(0))
		lab.ExpectNone(0)
		require.Len(t, unread(t, c), 1)
		require.Equal(t, map[string]uint64{"udp.length": 2, "udp.checksum": 2}, lab.Host.Counters().Drops)
	})
}

func TestAChecksumOfZeroIsSentAsOnes(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, _, _ w.Node) {
		c := listen(t, lab, "[2001:db8::a]:7")
		sum := []byte{0, 0}
		for range 2 { // a datagram that holds its own checksum sums to zero
			_, err := c.WriteToUDPAddrPort(sum, netip.AddrPortFrom(globalPeer.Addr, 9))
			require.NoError(t, err)
			sum = lab.Expect(0, w.UDP).UDP.Contents[6:]
		}
		require.Equal(t, []byte{0xff, 0xff}, sum)
	})
}

func TestBinding(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, b w.Node) {
		onA, onB := listen(t, lab, "[2001:db8::a]:7"), listen(t, lab, "[2001:db8::b]:7")
		for address, want := range map[string]error{
			":7": syscall.EADDRINUSE, "[2001:db8::a]:7": syscall.EADDRINUSE, "[2001:db8::c]:7": syscall.EADDRNOTAVAIL,
			"[fe80::1%eth9]:7": syscall.ENODEV,
		} {
			_, err := lab.Host.ListenPacket("udp", address)
			require.ErrorIs(t, err, want, address)
		}
		lab.Send(globalPeer.UDP(a, 1, 7, "a"), globalPeer.UDP(b, 1, 7, "b"))
		require.Equal(t, []string{"a from [2001:db8::1]:1"}, unread(t, onA))
		require.Equal(t, []string{"b from [2001:db8::1]:1"}, unread(t, onB))
		require.NoError(t, onA.Close())
		lab.Send(globalPeer.UDP(a, 1, 7, "a"))
		lab.Expect(0, w.Unreachable)
		listen(t, lab, "[2001:db8::a]:7")
	})
}

func TestConnectedSocket(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, _ w.Node) {
		c, err := lab.Host.UDP().Dial(netip.AddrPortFrom(a.Addr, 7), netip.AddrPortFrom(globalPeer.Addr, 9))
		require.NoError(t, err)
		lab.Send(globalPeer.UDP(a, 8, 7, "port"), peer.UDP(a, 9, 7, "address"), globalPeer.UDP(a, 9, 7, "peer"))
		require.Equal(t, []string{"peer from [2001:db8::1]:9"}, unread(t, c))
		require.ErrorIs(t, send(c, "[2001:db8::1]:9"), net.ErrWriteToConnected)

		require.NoError(t, c.SetDeadline(time.Time{}))
		_, err = c.Write(nil)
		require.NoError(t, err)
		refusal := globalPeer.Error(lab.Expect(0, w.UDP), 1, 4, 0)
		time.AfterFunc(time.Second, func() { lab.Inject(refusal) })
		_, err = c.Read(nil)
		require.ErrorIs(t, err, syscall.ECONNREFUSED, "an error wakes the reader")

		require.NoError(t, lab.Host.Interface("eth0").RemoveAddress(a.Addr))
		_, err = c.Read(nil)
		require.ErrorIs(t, err, syscall.EADDRNOTAVAIL)
	})
}

func TestWriteErrors(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, _, _ w.Node) {
		c := listen(t, lab, ":7")
		for to, want := range map[string]error{
			"[2001:db8:f::1]:9": syscall.ENETUNREACH, "[2001:db8::1]:0": syscall.EINVAL, "192.0.2.1:9": syscall.EAFNOSUPPORT,
			"[::]:9": syscall.EDESTADDRREQ, "[fe80::1%eth9]:9": syscall.ENODEV, "[ff00::1]:9": syscall.EINVAL,
		} {
			var op *net.OpError
			require.ErrorAs(t, send(c, to), &op, to)
			require.ErrorIs(t, op, want, to)
		}
		for size, want := range map[int]error{udp.MaxDatagram: nil, udp.MaxDatagram + 1: syscall.EMSGSIZE} {
			_, err := c.WriteToUDPAddrPort(make([]byte, size), netip.MustParseAddrPort("[::1]:7"))
			require.ErrorIs(t, err, want)
		}
		require.Len(t, unread(t, c), 1)
		lab.ExpectNone(0, w.UDP)
	})
}

func TestDeadlinesAndClose(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, _ w.Node) {
		c, results := listen(t, lab, ":7"), make(chan error, 3)
		read := func() {
			_, err := c.Read(nil)
			results <- err
		}
		start := time.Now()
		require.NoError(t, c.SetReadDeadline(start.Add(time.Second)))
		go read()
		synctest.Wait()
		require.NoError(t, c.SetReadDeadline(start.Add(time.Minute)), "moved while a call waits")
		var timeout net.Error
		require.ErrorAs(t, <-results, &timeout)
		require.True(t, timeout.Timeout())
		require.Equal(t, time.Minute, time.Since(start))

		lab.Send(globalPeer.UDP(a, 1, 7, "kept"))
		read()
		require.ErrorIs(t, <-results, os.ErrDeadlineExceeded, "even with data waiting")
		require.NoError(t, send(c, "[2001:db8::1]:9"))
		require.Len(t, unread(t, c), 1)
		require.NoError(t, c.SetWriteDeadline(start))
		require.ErrorIs(t, send(c, "[2001:db8::1]:9"), os.ErrDeadlineExceeded)

		for _, closer := range []func() error{c.Close, lab.Host.Close} {
			require.NoError(t, c.SetDeadline(time.Time{}))
			go read()
			go read()
			synctest.Wait()
			next := listen(t, lab, ":0")
			require.NoError(t, closer())
			require.ErrorIs(t, <-results, net.ErrClosed)
			require.ErrorIs(t, <-results, net.ErrClosed)
			require.ErrorIs(t, c.Close(), net.ErrClosed)
			c = next
		}
	})
}

func TestASlowReaderLosesTheNewest(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, _ w.Node) {
		c := listen(t, lab, ":7")
		require.NoError(t, c.SetReadBuffer(16<<10))
		for port := range uint16(100) {
			lab.Send(globalPeer.UDP(a, 1+port, 7, strings.Repeat("x", 1000)))
		}
		kept := unread(t, c)
		require.LessOrEqual(t, len(kept), 17)
		require.Contains(t, kept[0], "]:1")
		require.Equal(t, 100, len(kept)+lab.Drops("udp.queue_limit"))
		lab.Send(globalPeer.UDP(a, 1, 7, "room again"))
		require.Len(t, unread(t, c), 1)
	})
}

func TestGroups(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, _, _ w.Node) {
		group := w.Group("ff05::5")
		one, two, wildcard := listen(t, lab, "[ff05::5]:7"), listen(t, lab, "[ff05::5]:7"), listen(t, lab, ":7")
		heard := func() [3]int { return [3]int{len(unread(t, one)), len(unread(t, two)), len(unread(t, wildcard))} }
		lab.Send(globalPeer.UDP(group, 1, 7, ""))
		require.Equal(t, [3]int{1, 1, 0}, heard())
		lab.Send(peer.UDP(w.AllNodes(), 1, 7, ""))
		require.Equal(t, [3]int{0, 0, 1}, heard())

		require.NoError(t, wildcard.JoinGroup(group.Addr))
		require.NoError(t, two.LeaveGroup(group.Addr))
		require.ErrorIs(t, two.LeaveGroup(group.Addr), syscall.EADDRNOTAVAIL)
		require.ErrorIs(t, two.JoinGroup(peer.Addr), syscall.EINVAL)
		require.NoError(t, send(wildcard, "[ff05::5%eth0]:7"))
		require.Equal(t, [3]int{1, 0, 1}, heard(), "members on this host hear it too")
		require.EqualValues(t, 1, lab.Expect(0, w.UDP, w.Via(group)).IP.HopLimit)

		require.NoError(t, one.SetMulticastHopLimit(8))
		require.NoError(t, one.SetHopLimit(9))
		for to, hops := range map[string]uint8{"[ff05::6]:7": 8, "[ff02::6]:7": 1, "[2001:db8::1]:7": 9} {
			require.NoError(t, send(one, to))
			require.Equal(t, hops, lab.Expect(0, w.UDP).IP.HopLimit, to)
		}
	})
}

func TestZones(t *testing.T) {
	run(t, func(t *testing.T, eth0 *w.Lab, _, _ w.Node) {
		eth1 := eth0.AddLink(tun.Info{Name: "eth1"}, stack.InterfaceConfig{Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8:1::a/64")}})
		eth1.Boot(peer, peer.At("2001:db8:1::1")) // both links have a fe80::1
		c := listen(t, eth0, ":7")
		require.ErrorContains(t, send(c, "[fe80::1]:9"), "needs a zone")
		for to, link := range map[string]*w.Lab{"[fe80::1%eth0]:9": eth0, "[fe80::1%eth1]:9": eth1, "[2001:db8::1]:9": eth0, "[2001:db8:1::1]:9": eth1} {
			require.NoError(t, send(c, to))
			link.Expect(0, w.UDP)
			eth0.ExpectNone(0, w.UDP)
			eth1.ExpectNone(0, w.UDP)
		}

		eth0.Send(peer.UDP(eth0.Self(), 1, 7, "a"), peer.UDP(eth0.Self().At(eth1.Self().Addr.String()), 1, 7, "the other link's address"))
		eth1.Send(peer.UDP(eth1.Self(), 1, 7, "b"))
		require.Equal(t, []string{"a from [fe80::1%eth0]:1", "b from [fe80::1%eth1]:1"}, unread(t, c))

		require.ErrorContains(t, c.JoinGroup(w.Addr("ff02::5")), "needs a zone")
		require.NoError(t, c.JoinGroup(w.Addr("ff02::5%eth1")))
		for _, link := range []*w.Lab{eth0, eth1} {
			link.Send(peer.UDP(w.Group("ff02::5"), 1, 7, "group"))
		}
		require.Equal(t, []string{"group from [fe80::1%eth1]:1"}, unread(t, c))

		var tied [2]*udp.Conn
		for i, zone := range []string{"eth0", "eth1"} {
			var err error
			tied[i], err = eth0.Host.UDP().Listen(netip.AddrPortFrom(netip.IPv6Unspecified(), 546), zone)
			require.NoError(t, err)
		}
		eth1.Send(peer.UDP(eth1.Self(), 1, 546, "tied"))
		require.Empty(t, unread(t, tied[0]))
		require.Len(t, unread(t, tied[1]), 1)
		require.ErrorIs(t, send(tied[0], "[2001:db8:1::1]:9"), syscall.ENETUNREACH)
	})
}
