package relay

import (
	"net/netip"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

// A client knows its own exchange, and can have any host that reaches the relay answer it.
func TestOnlyAServerTeachesARoute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEdge(t, DelegationConfig{})
		config := e.plan.Load().Config
		config.Servers = []netip.Addr{aServer.Addr()}
		require.NoError(t, e.Update(config))
		e.ask(dhcpv6.Request, "vlan1", "a")
		for n, source := range []string{"[2001:db8:bad::1]:547", aServer.String(), "[fe80::547]:547"} {
			e.up.hear(netip.MustParseAddrPort(source), upAddr, e.relayReply("vlan1", "a", lease(n+1, 100)))
			<-e.segments["vlan1"].sent
		}
		e.expect(2, 3)
		require.EqualValues(t, 1, e.Counters().Untracked["unknown_server"])
	})
}

// The server has freed the prefix by the time its earlier Reply passes.
func TestAReplyDoesNotUndoALaterRelease(t *testing.T) {
	for name, test := range map[string]struct {
		released []dhcpv6.Option
		left     []int
	}{
		"one prefix":   {[]dhcpv6.Option{lease(1, 0)}, []int{2}},
		"the whole IA": {},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e := newEdge(t, DelegationConfig{})
				e.ask(dhcpv6.Renew, "vlan1", "a")
				late := e.relayReply("vlan1", "a", lease(1, dhcpv6.Infinity), lease(2, 100))
				e.ask(dhcpv6.Release, "vlan1", "a", test.released...)
				e.up.hear(aServer, upAddr, late)
				<-e.segments["vlan1"].sent
				e.expect(test.left...)

				e.delegate("vlan1", "a", lease(1, 100), lease(2, 100))
				e.expect(1, 2)
			})
		})
	}
}
