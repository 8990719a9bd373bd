package udp_test

import (
	"errors"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/udp"
)

// accept sends the first datagram of a flow, and accepts that.
func accept(t *testing.T, lab *w.Lab, i *udp.Interceptor, first w.Packet) (*udp.Request, *udp.Conn) {
	t.Helper()
	lab.Send(first)
	defer time.AfterFunc(time.Second, func() { _ = i.Close() }).Stop() // rather than wait for ever
	r, err := i.Next()
	require.NoError(t, err)
	c, err := r.Accept()
	require.NoError(t, err)
	return r, c
}

func intercept(t *testing.T, lab *w.Lab) *udp.Interceptor {
	t.Helper()
	i, err := lab.Host.UDP().Intercept()
	require.NoError(t, err)
	return i
}

// drain empties a socket, and returns how many bytes it held.
func drain(t *testing.T, c *udp.Conn) (total int) {
	require.NoError(t, c.SetReadDeadline(time.Now().Add(time.Millisecond)))
	for b := make([]byte, udp.MaxDatagram); ; {
		n, err := c.Read(b)
		if err != nil {
			return total
		}
		total += n
	}
}

func TestUnreadFlowsShareOneCap(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, _ w.Node) {
		const frame = 72 << 10 // what holds such a datagram
		i, far, data := intercept(t, lab), a.At("2001:db8:f::1"), strings.Repeat("x", 16<<10)
		var flows []*udp.Conn
		for port := range uint16(100) {
			packet := globalPeer.UDP(far, 1+port, 9, data)
			_, c := accept(t, lab, i, packet)
			flows = append(flows, c)
			lab.Send(slices.Repeat([]w.Packet{packet}, 5)...)
		}
		dns := listen(t, lab, ":53")
		lab.Send(globalPeer.UDP(a, 1, 53, data))
		require.Equal(t, len(data), drain(t, dns), "another socket still has room")
		held := 0
		for _, c := range flows {
			held += drain(t, c) / len(data)
		}
		require.Less(t, held*frame, 32<<20)
		require.Greater(t, held*frame, 16<<20)
		require.Equal(t, 600-held, lab.Drops("udp.memory_limit"))
	})
}

func TestAnAnswerComesFromTheAddressThatWasAsked(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, b w.Node) {
		c := listen(t, lab, ":443")
		answers := func(to string, from w.Node) {
			t.Helper()
			require.NoError(t, send(c, to))
			lab.Expect(0, w.UDP, w.From(from.Addr))
		}
		lab.Send(globalPeer.UDP(a, 1, 443, ""), globalPeer.UDP(b, 2, 443, ""), globalPeer.UDP(w.AllNodes(), 2, 443, ""))
		require.Len(t, unread(t, c), 3)
		answers("[2001:db8::1]:1", a)
		answers("[2001:db8::1]:2", b)

		lab.Send(globalPeer.UDP(b, 1, 443, ""))
		require.Len(t, unread(t, c), 1)
		answers("[2001:db8::1]:1", b)

		intercept(t, lab) // which must not make the lost address a foreign one
		require.NoError(t, lab.Host.Interface("eth0").RemoveAddress(b.Addr))
		answers("[2001:db8::1]:1", a)
	})
}

func TestOnlyHardErrorsFailACall(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, _, _ w.Node) {
		c, err := lab.Host.Dial("udp", "[2001:db8::1]:9")
		require.NoError(t, err)
		for message, want := range map[[2]uint8]error{
			{3, 0}: nil, {3, 1}: nil, {1, 0}: nil, {1, 2}: nil, {1, 3}: nil,
			{1, 1}: syscall.EACCES, {1, 4}: syscall.ECONNREFUSED, {1, 5}: syscall.EACCES, {1, 6}: syscall.EACCES, {4, 1}: syscall.EPROTO,
		} {
			_, err = c.Write(nil)
			require.NoError(t, err)
			lab.Send(globalPeer.Error(lab.Expect(0, w.UDP), message[0], message[1], 0))
			_, err = c.Write(nil)
			require.ErrorIs(t, err, want, message)
			if want != nil {
				failure, ok := errors.AsType[*os.SyscallError](err)
				require.True(t, ok)
				require.Equal(t, want, failure.Err)
				require.ErrorContains(t, err, "from 2001:db8::1")
			}
		}
	})
}

func TestAClientFollowsARenumbering(t *testing.T) {
	w.Run(t, sixstack.Config{}, func(t *testing.T, lab *w.Lab) {
		const server = "[2001:db8:f::1]:123"
		router := w.NewRouter(1)
		lab.Boot(router)
		lab.Advertise(router, w.RA{Lifetime: time.Hour}, w.SLAAC("2001:db8:1::/64"))
		c, old := listen(t, lab, ":7"), lab.In("2001:db8:1::/64")
		require.NoError(t, send(c, server))
		lab.Expect(time.Second, w.UDP, w.From(old.Addr))
		lab.Send(router.At("2001:db8:f::1").UDP(old, 123, 7, "answer"), router.At("2001:db8:f::2").UDP(old, 123, 7, "question"))
		require.Len(t, unread(t, c), 2)

		lab.Advertise(router, w.RA{Lifetime: time.Hour}, w.Prefix("2001:db8:1::/64", w.OnLink|w.Autonomous, 2*time.Hour, 0), w.SLAAC("2001:db8:2::/64"))
		require.NoError(t, send(c, server))
		lab.Expect(time.Second, w.UDP, w.From(lab.In("2001:db8:2::/64").Addr))
		require.NoError(t, send(c, "[2001:db8:f::2]:123"))
		lab.Expect(time.Second, w.UDP, w.From(old.Addr)) // this peer chose it
	})
}

func TestAnOutageLosesNoAddressThatWasAsked(t *testing.T) {
	run(t, func(t *testing.T, lab *w.Lab, a, b w.Node) {
		c, eth0, far := listen(t, lab, ":443"), lab.Host.Interface("eth0"), peer.At("2001:db8:f::1")
		lab.Send(far.UDP(a, 1, 443, ""), far.UDP(b, 2, 443, ""))
		require.Len(t, unread(t, c), 2)
		require.ErrorIs(t, send(c, "[2001:db8:f::1]:1"), syscall.ENETUNREACH)
		require.ErrorIs(t, send(c, "[2001:db8:f::1]:2"), syscall.ENETUNREACH)

		require.NoError(t, eth0.AddRoute(ipv6.Route{Prefix: netip.MustParsePrefix("::/0"), Router: peer.Addr}))
		require.NoError(t, errors.Join(send(c, "[2001:db8:f::1]:1"), send(c, "[2001:db8:f::1]:2")))
		lab.Expect(time.Second, w.Port(1), w.From(a.Addr))
		lab.Expect(time.Second, w.Port(2), w.From(b.Addr))
	})
}
