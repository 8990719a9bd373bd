package udp_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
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
