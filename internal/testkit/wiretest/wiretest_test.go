package wiretest

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/tun"
)

// complaints records failures instead of failing.
type complaints struct {
	testing.TB
	said []string
}

func (c *complaints) Errorf(format string, args ...any) {
	c.said = append(c.said, fmt.Sprintf(format, args...))
}

func (c *complaints) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

func TestEveryCheckCanFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &complaints{TB: t}
		link, device := NewLink(c, tun.Info{})
		a, b := NewNode(1), NewNode(2)
		write := func(p Packet) { require.NoError(t, device.Write(tun.FrameOf(p.Frame()))) }

		time.AfterFunc(time.Second, func() { write(a.Echo(b, "data")) })
		require.Panics(t, func() { link.Expect(time.Second-1, EchoRequest) })
		require.Equal(t, time.Second, link.Expect(time.Hour, EchoRequest, From(a.Addr), Via(b)).At)
		require.Panics(t, func() { link.Expect(0, EchoRequest) }, "a packet is taken once")
		write(a.Echo(b, "data"))
		link.ExpectNone(0, EchoRequest, To(a.Addr))
		require.Panics(t, func() { link.ExpectNone(0, EchoRequest) })
		require.Empty(t, c.said)

		for _, p := range []Packet{a.Echo(b, "data"), a.UDP(b, 1, 2, "data")} {
			p.Payload[8]++
			write(p)
		}
		write(a.Echo(b, string(make([]byte, 1500))))
		require.Len(t, c.said, 3)
	})
}
