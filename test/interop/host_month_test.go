package interop_test

import (
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

const (
	day       = 24 * time.Hour
	oldPrefix = "2001:db8:1::/64"
	newPrefix = "2001:db8:2::/64"
)

// monthLab is a host, a scripted router and our server, on a switch in memory.
type monthLab struct {
	t            *testing.T
	host, office *sixstack.Host // the server runs on office
	officePort   *vswitch.Port
	server       *server.Server
	router       *wiretest.Link
	prefixes     []wiretest.Option

	mu      sync.Mutex
	changes map[client.LeaseChange]int
}

func newMonthLab(t *testing.T) *monthLab {
	sw := vswitch.New(1)
	l := &monthLab{t: t, officePort: sw.Port("office"), router: wiretest.Attach(t, sw.Port("router")), changes: map[client.LeaseChange]int{}}
	l.office = pair.Host(t, l.officePort, "2001:db8:1::1/64", sixstack.Config{
		Seed: 1, DHCP: stack.DHCPOff, Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8:2::1/64")},
	})
	var err error
	l.server, err = server.New(l.number(oldPrefix))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, l.server.Close()) })
	l.host, err = sixstack.Open(sw.Port("host"), sixstack.Config{Seed: 2, OnEvent: func(e stack.Event) {
		if lease, ok := e.Detail.(client.LeaseEvent); ok {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.changes[lease.Change]++
		}
	}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, l.host.Close()) })
	return l
}

// number makes the router advertise a prefix, and returns the server's settings for it.
func (l *monthLab) number(prefix string) server.Config {
	l.prefixes = []wiretest.Option{wiretest.Prefix(prefix, wiretest.OnLink|wiretest.Autonomous, day, day/2)}
	return server.Config{
		Links:     []common.Link{l.office.Interface("office")},
		Networks:  []server.Network{{Link: "office", Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix(prefix)}}}},
		Lifetimes: server.Lifetimes{Preferred: 4 * time.Hour, Valid: 8 * time.Hour},
	}
}

// pass lets time go by, with an advertisement every hour.
func (l *monthLab) pass(d time.Duration) {
	for range d / time.Hour {
		ra := wiretest.RA{Flags: wiretest.Managed, Lifetime: 2 * time.Hour}
		l.router.Send(wiretest.NewRouter(1).RouterAdvert(wiretest.AllNodes(), ra, l.prefixes...))
		l.router.Sleep(time.Hour)
	}
}

// want checks which global addresses the host has and that each answers a ping,
// and returns the lease changes since the last call.
func (l *monthLab) want(prefix string, origins ...nd.Origin) map[client.LeaseChange]int {
	l.t.Helper()
	var got []nd.Origin
	for _, a := range l.host.Snapshot()[0].Addresses[1:] {
		require.True(l.t, a.Usable() && netip.MustParsePrefix(prefix).Contains(a.Addr), "%+v", a)
		_, err := l.office.Ping(patientContext(l.t), a.Addr, nil)
		require.NoError(l.t, err)
		got = append(got, a.Origin)
	}
	require.ElementsMatch(l.t, origins, got)
	l.mu.Lock()
	defer l.mu.Unlock()
	changes := l.changes
	l.changes = map[client.LeaseChange]int{}
	return changes
}

func liveAMonth(t *testing.T) {
	type changes = map[client.LeaseChange]int
	l := newMonthLab(t)
	l.pass(10 * day)
	seen := l.want(oldPrefix, nd.SLAAC, nd.DHCP)
	require.InDelta(t, 120, seen[client.LeaseRenewed], 1, "one renewal at each T1")
	require.Equal(t, changes{client.LeaseBound: 1, client.LeaseRenewed: seen[client.LeaseRenewed]}, seen)

	// The server is deaf to DHCPv6 for a day; the lease lasts through the first hours.
	l.officePort.SetFilter(func(_ vswitch.Direction, frame []byte) bool { return frame[14+6] != 17 })
	l.pass(5 * time.Hour)
	require.Empty(t, l.want(oldPrefix, nd.SLAAC, nd.DHCP))
	l.pass(19 * time.Hour)
	require.Equal(t, changes{client.LeaseExpired: 1}, l.want(oldPrefix, nd.SLAAC))
	l.officePort.SetFilter(nil)
	l.pass(9 * day)
	require.Equal(t, 1, l.want(oldPrefix, nd.SLAAC, nd.DHCP)[client.LeaseBound])

	require.NoError(t, l.server.Update(l.number(newPrefix)))
	l.prefixes = append(l.prefixes, wiretest.Prefix(oldPrefix, wiretest.OnLink|wiretest.Autonomous, 0, 0))
	l.pass(3 * time.Hour)
	seen = l.want(newPrefix, nd.SLAAC, nd.DHCP)
	require.Equal(t, [2]int{1, 1}, [2]int{seen[client.LeaseWithdrawn], seen[client.LeaseBound]})
	l.pass(10*day - 3*time.Hour)
	require.InDelta(t, 119, l.want(newPrefix, nd.SLAAC, nd.DHCP)[client.LeaseRenewed], 1)
	require.Equal(t, 30*day, l.router.Now().Truncate(time.Hour))
}

func TestHostThroughThirtyDays(t *testing.T) { synctest.Test(t, liveAMonth) }
