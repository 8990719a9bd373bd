package stack_test

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// twoLANs is a router with a host on each side, and no default route.
type twoLANs struct {
	left, right  *wiretest.Lab
	router, a, b wiretest.Node
	// toB and faraway are addresses as a reaches them, through the router.
	toB, faraway wiretest.Node
}

func newTwoLANs(t *testing.T) *twoLANs {
	n := &twoLANs{a: wiretest.NewNode(1).At("2001:db8:1::a"), b: wiretest.NewNode(2).At("2001:db8:2::b")}
	n.left = wiretest.NewStackLab(t, stack.Config{Forward: true}, stack.InterfaceConfig{Addresses: prefixes("2001:db8:1::1/64")})
	n.right = n.left.AddLink(tun.Info{Name: "eth1"}, stack.InterfaceConfig{Addresses: prefixes("2001:db8:2::1/64")})
	n.left.Boot(n.a)
	n.right.Boot(n.b)
	n.router = n.left.In("2001:db8:1::/64")
	n.toB, n.faraway = n.router.At("2001:db8:2::b"), n.router.At("2001:db8:f::1")
	return n
}

func TestRouterForwardsBesideAnInterceptor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newTwoLANs(t)
		forwards := func() {
			t.Helper()
			n.left.Send(n.a.UDP(n.toB, 1000, 9, "between LANs"), n.a.Echo(n.toB, "too"))
			n.right.Expect(time.Second, wiretest.Port(9))
			n.right.Expect(time.Second, wiretest.EchoRequest)
		}
		flows, err := n.left.Host.UDP().Intercept()
		require.NoError(t, err)
		forwards()

		n.left.Send(n.a.UDP(n.faraway, 1000, 9, "first"))
		request, err := flows.Next()
		require.NoError(t, err)
		require.Equal(t, n.faraway.Addr, request.Destination().Addr(), "what has no route is intercepted")
		flow, err := request.Accept()
		require.NoError(t, err)
		n.left.Send(n.a.Echo(n.faraway, "no interceptor for this"))
		n.left.Expect(0, wiretest.Unreachable, wiretest.From(n.router.Addr))

		require.NoError(t, flows.Close())
		forwards()
		n.left.Send(n.a.UDP(n.faraway, 1000, 9, "second"), n.a.UDP(n.faraway, 1001, 9, "new flow"))
		require.Len(t, n.left.Collect(0, wiretest.Unreachable, wiretest.From(n.router.Addr)), 1)
		for _, want := range []string{"first", "second"} {
			b := make([]byte, 16)
			size, err := flow.Read(b)
			require.NoError(t, err)
			require.Equal(t, want, string(b[:size]))
		}
	})
}

func TestSmallestMTUOfAGroupCounts(t *testing.T) {
	wiretest.Run(t, sixstack.Config{Addresses: prefixes("2001:db8::2/64")}, func(t *testing.T, lab *wiretest.Lab) {
		router, group := wiretest.NewRouter(1), netip.MustParseAddr("ff1e::1")
		lab.Boot(router)
		ping := func() {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, _ = lab.Host.Ping(ctx, group, make([]byte, 1452))
		}
		go ping()
		request := lab.Expect(0, wiretest.EchoRequest)
		lab.Send(router.Error(request, 2, 0, 1400))
		lab.Send(router.Error(request, 2, 0, 1360))
		ping()
		require.Len(t, lab.Expect(0, wiretest.Fragment).Bytes, 1360)

		lab.Sleep(2 * time.Minute)
		lab.Send(router.Error(request, 2, 0, 1280))
		require.Equal(t, 1, lab.Drops("icmpv6.unmatched"), "an old ping is forgotten")
	})
}
