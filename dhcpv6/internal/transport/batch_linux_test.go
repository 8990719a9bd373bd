package transport_test

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

var (
	second = netip.MustParseAddrPort("[2001:db8::1:1]:547") // Linux would not choose it as a source.
	relay  = netip.MustParseAddrPort("[2001:db8::2]:547")
)

// burst is more than one batch, and fits in the sockets.
const burst = 100

func numbered(n int) []byte { return bytes.Repeat([]byte{byte(n)}, n) }

func listen(t *testing.T, near *netlab.Namespace) (socket transport.Socket) {
	near.Do(func() {
		link, err := kernel.OpenLink("eth0")
		require.NoError(t, err)
		socket, err = transport.Listen(link, dhcpv6.ServerPort)
		require.NoError(t, err)
	})
	t.Cleanup(func() { socket.Close() })
	return socket
}

// receiveBurst returns what a socket on Linux has read of a relay's burst, the last of which is too long.
func receiveBurst(t *testing.T) (near *netlab.Namespace, socket transport.Socket, peer net.PacketConn, got []transport.Datagram) {
	near, far := netlab.New(t), netlab.New(t)
	near.AddVeth("eth0", far, "eth0")
	near.AddAddress("eth0", "2001:db8::1:1/64")
	near.AddAddress("eth0", "2001:db8::1/64")
	far.AddAddress("eth0", "2001:db8::2/64")
	far.Run("ping", "-c1", second.Addr().String()) // Nothing is to wait for a neighbor.
	socket = listen(t, near)
	peer = far.ListenPacket("udp6", relay.String())
	for n := range burst + 1 {
		if n == burst {
			n = 2 * transport.MaxMessage
		}
		_, err := peer.WriteTo(numbered(n), net.UDPAddrFromAddrPort(second))
		require.NoError(t, err)
	}
	require.NoError(t, socket.SetReadDeadline(time.Now().Add(netlab.Patience)))
	require.Error(t, socket.ReadEach(func(d transport.Datagram) {
		d.Data = slices.Clone(d.Data)
		if got = append(got, d); len(got) > burst {
			require.NoError(t, socket.SetReadDeadline(time.Now()))
		}
	}))
	require.Len(t, got, burst+1)
	return near, socket, peer, got
}

func TestABurstIsReadWhole(t *testing.T) {
	t.Parallel()
	_, _, _, got := receiveBurst(t)
	want := make([]transport.Datagram, burst, burst+1)
	for n := range want {
		want[n] = transport.Datagram{Data: numbered(n), Peer: relay, Local: second.Addr()}
	}
	cutShort := numbered(2 * transport.MaxMessage)[:transport.MaxMessage+1]
	require.ElementsMatch(t, append(want, transport.Datagram{Data: cutShort, Peer: relay, Local: second.Addr()}), got)
}

func TestOneAnswerThatCannotLeaveCostsNoOther(t *testing.T) {
	t.Parallel()
	_, socket, peer, got := receiveBurst(t)
	answers, unreachable := got[:burst], []int{0, 30, 31, burst - 1}
	var want, arrived [][]byte
	for i := range answers {
		if slices.Contains(unreachable, i) {
			answers[i].Peer = netip.MustParseAddrPort("[2001:db8:ffff::1]:547")
		} else {
			want = append(want, answers[i].Data)
		}
	}
	var failed []int
	reports := 0
	socket.AnswerAll(answers, func(i int, err error) {
		require.Equal(t, reports, i)
		if reports++; err != nil {
			failed = append(failed, i)
		}
	})
	require.Equal(t, unreachable, failed)
	require.NoError(t, peer.SetReadDeadline(time.Now().Add(netlab.Patience)))
	for range want {
		buffer := make([]byte, transport.MaxMessage+1)
		n, from, err := peer.ReadFrom(buffer)
		require.NoError(t, err)
		require.Equal(t, second.String(), from.String())
		arrived = append(arrived, buffer[:n])
	}
	require.ElementsMatch(t, want, arrived)
}

func TestAnAnswerLeavesWhenTheAddressThatWasAskedIsGone(t *testing.T) {
	t.Parallel()
	near, socket, peer, got := receiveBurst(t)
	near.IP("addr del %v/64 dev eth0", second.Addr())
	socket.AnswerAll(got[:2], func(_ int, err error) { require.NoError(t, err) })
	require.NoError(t, peer.SetReadDeadline(time.Now().Add(netlab.Patience)))
	_, from, err := peer.ReadFrom(make([]byte, transport.MaxMessage))
	require.NoError(t, err)
	require.Equal(t, "[2001:db8::1]:547", from.String())
}

// Answers to peers that do not exist hold the socket's memory for seconds. One
// goroutine sends on all of a server's links, so it must not wait for that.
func TestAFullSocketLosesAnswersAndDoesNotWait(t *testing.T) {
	t.Parallel()
	near, far := netlab.New(t), netlab.New(t)
	near.AddVeth("eth0", far, "eth0")
	near.AddAddress("eth0", "2001:db8::1/64")
	near.Sysctl("net/ipv6/neigh/eth0/retrans_time_ms", "600000")
	near.Sysctl("net/ipv6/neigh/eth0/unres_qlen_bytes", "100000000")
	socket := listen(t, near)
	require.NoError(t, socket.SetWriteDeadline(time.Now().Add(netlab.Patience)))

	answers := slices.Repeat([]transport.Datagram{{Data: numbered(1400), Peer: relay}}, 10_000)
	var last error
	socket.AnswerAll(answers, func(_ int, err error) { last = err })
	require.ErrorIs(t, last, syscall.EAGAIN)
	require.ErrorIs(t, socket.Answer(numbered(1400), relay), syscall.EAGAIN)
	require.ErrorIs(t, socket.Write(numbered(1400), relay), syscall.EAGAIN)
}

// Equal lengths go down as one datagram. Either the receiver's Linux splits it, or ours does.
func TestARunArrivesAsItsDatagrams(t *testing.T) {
	t.Parallel()
	near, socket, peer, _ := receiveBurst(t)
	require.NoError(t, peer.SetReadDeadline(time.Now().Add(netlab.Patience)))
	for _, offload := range []string{"on", "off"} {
		near.Run("ethtool", "-K", "eth0", "tx", offload)
		var answers []transport.Datagram
		var want, arrived [][]byte
		for n := range burst {
			want = append(want, bytes.Repeat([]byte{byte(n)}, 100+n/70)) // a run of more than a batch, and another
			answers = append(answers, transport.Datagram{Data: want[n], Peer: relay})
		}
		socket.AnswerAll(answers, func(_ int, err error) { require.NoError(t, err) })
		for range want {
			buffer := make([]byte, transport.MaxMessage)
			n, from, err := peer.ReadFrom(buffer)
			require.NoError(t, err)
			require.Equal(t, second.String(), from.String())
			arrived = append(arrived, buffer[:n])
		}
		require.ElementsMatch(t, want, arrived, "checksum offload %s", offload)
	}
}
