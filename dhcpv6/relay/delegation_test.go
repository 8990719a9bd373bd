package relay

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// edge is a relay that tracks delegations, and what it has told its program.
type edge struct {
	*Relay
	t        *testing.T
	up       *segment
	segments map[string]*segment
	id       byte

	mu     sync.Mutex
	routes map[string]bool
}

func newEdge(t *testing.T, config DelegationConfig) *edge {
	e := &edge{t: t, routes: map[string]bool{}, segments: map[string]*segment{}}
	config.OnChange = func(d Delegation, active bool) {
		e.mu.Lock()
		defer e.mu.Unlock()
		if e.routes[d.Prefix.String()] = true; !active {
			delete(e.routes, d.Prefix.String())
		}
	}
	e.Relay, e.up, e.segments["vlan1"], e.segments["vlan2"] = vlans(t, Config{Delegations: &config})
	return e
}

func lease(n int, valid dhcpv6.Seconds) dhcpv6.IAPrefix {
	return dhcpv6.IAPrefix{Prefix: netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::/48", n)), Valid: valid}
}

func (e *edge) message(kind dhcpv6.MessageType, client string, leases ...dhcpv6.Option) []byte {
	b, err := dhcpv6.Message{Type: kind, ID: dhcpv6.TransactionID{e.id}, Options: dhcpv6.Options{
		dhcpv6.ClientID(dhcpv6.NewDUIDEN(32473, []byte(client))), dhcpv6.IA{Type: dhcpv6.IAPD, ID: 1, Options: leases},
	}}.Append(nil)
	require.NoError(e.t, err)
	return b
}

func (e *edge) relayReply(link, client string, leases ...dhcpv6.Option) []byte {
	layer := dhcpv6.RelayMessage{Type: dhcpv6.RelayReply, PeerAddr: aClient.Addr(), Options: dhcpv6.Options{dhcpv6.InterfaceID(link)}}
	return wrap(layer, e.message(dhcpv6.Reply, client, leases...))
}

func (e *edge) ask(kind dhcpv6.MessageType, link, client string, leases ...dhcpv6.Option) {
	e.id++
	e.segments[link].hear(aClient, allAgents, e.message(kind, client, leases...))
	<-e.up.sent
}

func (e *edge) delegate(link, client string, leases ...dhcpv6.Option) {
	e.ask(dhcpv6.Request, link, client)
	e.up.hear(aServer, upAddr, e.relayReply(link, client, leases...))
	require.Equal(e.t, e.message(dhcpv6.Reply, client, leases...), (<-e.segments[link].sent).Data, "RFC 8987 G-1")
}

func (e *edge) expect(numbers ...int) {
	e.t.Helper()
	synctest.Wait()
	var want []string
	for _, n := range numbers {
		want = append(want, lease(n, 0).Prefix.String())
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	require.Equal(e.t, want, slices.Sorted(maps.Keys(e.routes)))
	require.Len(e.t, e.Delegations(), len(want))
}

func TestDelegationsFollowRepliesReleasesAndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEdge(t, DelegationConfig{})
		e.delegate("vlan1", "a", lease(1, 100), lease(2, 200), lease(3, dhcpv6.Infinity))
		e.delegate("vlan2", "a", lease(4, 100), lease(5, 500), lease(6, 500))
		time.Sleep(99 * time.Second)
		e.delegate("vlan1", "a", lease(1, 300))
		e.expect(1, 2, 3, 4, 5, 6)
		time.Sleep(time.Second)
		e.expect(1, 2, 3, 5, 6)

		e.ask(dhcpv6.Release, "vlan1", "b", lease(2, 0))
		e.ask(dhcpv6.Release, "vlan2", "a", lease(2, 0), lease(5, 0))
		e.delegate("vlan1", "b", lease(1, 0))
		e.expect(1, 2, 3, 6)
		e.delegate("vlan1", "a", lease(1, 0))
		e.delegate("vlan2", "b", lease(2, 900))
		e.ask(dhcpv6.Release, "vlan1", "a")
		e.expect(2, 6)
		require.Equal(t, "vlan2", e.Delegations()[0].Link)
	})
}

func TestRepliesThatTeachNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEdge(t, DelegationConfig{PerClient: 2, PerLink: 3})
		e.ask(dhcpv6.Request, "vlan1", "a")
		e.segments["vlan1"].hear(aClient, allAgents, e.relayReply("vlan1", "a", lease(1, 100)))
		e.segments["vlan1"].hear(aClient, allAgents, e.message(dhcpv6.Reply, "a", lease(1, 100)))
		e.up.hear(aServer, upAddr, e.relayReply("vlan2", "a", lease(1, 100)))
		<-e.segments["vlan2"].sent
		e.delegate("vlan1", "a", dhcpv6.IAPrefix{Prefix: netip.MustParsePrefix("::/0"), Valid: 100})
		e.expect()

		e.delegate("vlan1", "a", lease(1, 100), lease(2, 100), lease(3, 100))
		e.delegate("vlan1", "b", lease(4, 100), lease(5, 100))
		e.delegate("vlan1", "a", lease(1, 200))
		e.expect(1, 2, 4)
		require.Equal(t, map[string]uint64{"unasked": 1, "unknown_server": 0, "invalid": 1, "client_limit": 1, "link_limit": 1}, e.Counters().Untracked)
	})
}

func TestUpdateAndRestartKeepDelegations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEdge(t, DelegationConfig{})
		e.delegate("vlan1", "a", lease(1, 100))
		e.delegate("vlan2", "a", lease(2, 200))
		saved, config := e.Delegations(), e.plan.Load().Config

		config.MoreUp = []common.Link{config.Down[1].Link}
		require.ErrorContains(t, e.Update(config), "could forge")
		config.Down = config.Down[:1]
		require.NoError(t, e.Update(config))
		e.expect(1)
		e.delegate("vlan1", "b", lease(3, 100))
		require.Len(t, e.segments["vlan2"].sent, 1, "it is upstream now")

		time.Sleep(150 * time.Second)
		restarted := newEdge(t, DelegationConfig{Restore: saved})
		require.Equal(t, saved[1:], restarted.Delegations())
		time.Sleep(50 * time.Second)
		restarted.expect()
	})
}
