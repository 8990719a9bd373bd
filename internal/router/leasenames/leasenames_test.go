package leasenames

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

// site is a server whose names go to a zone, and whose removals are noted.
type site struct {
	*dns.Zone
	t       *testing.T
	network linktest.Network
	config  server.Config
	server  *server.Server

	mu      sync.Mutex
	removed []string
	refused []error
}

func withSite(t *testing.T, body func(t *testing.T, s *site)) {
	synctest.Test(t, func(t *testing.T) {
		s := &site{t: t}
		s.config = server.Config{
			Links: []common.Link{s.network.Attach("lan")}, Store: new(server.MemoryStore), HonorNoDNS: true,
			Networks: []server.Network{{Link: "lan", Domain: "home.arpa", Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}}}},
		}
		s.start()
		body(t, s)
	})
}

// start begins with an empty zone, as a new process does.
func (s *site) start() {
	var err error
	s.Zone, err = dns.NewZone(dns.ZoneConfig{Domains: []string{"home.arpa"}})
	require.NoError(s.t, err)
	s.server, err = NewServer(s.config, func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.refused = append(s.refused, err)
	}, s)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { s.server.Close() })
}

func (s *site) Remove(b dns.Binding) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.removed = append(s.removed, b.Name)
	s.Zone.Remove(b)
}

type deaf struct{}

func (deaf) Configured(string, common.Config) {}
func (deaf) ConfigFailed(string, error)       {}

func (s *site) join(cfg client.Config) (leave func()) {
	c, err := client.New(cfg)
	require.NoError(s.t, err)
	c.RequestConfig(s.network.Attach("eth0"), common.Stateful, deaf{})
	time.Sleep(5 * time.Second)
	leave = func() { require.NoError(s.t, c.Stop(context.Background())) }
	s.t.Cleanup(leave)
	return leave
}

func (s *site) names() (names []string) {
	synctest.Wait()
	for _, b := range s.Bindings() {
		names = append(names, fmt.Sprint(b.Name, " AAAA=", !b.PTROnly))
	}
	return names
}

func TestFlagsAreHonoured(t *testing.T) {
	withSite(t, func(t *testing.T, s *site) {
		leave := s.join(client.Config{Hostname: "s"})
		s.join(client.Config{Hostname: "own", DNSUpdate: client.ClientUpdates})
		s.join(client.Config{Hostname: "n", DNSUpdate: client.NoServerUpdates})
		s.join(client.Config{Hostname: "d", DNSUpdate: client.NoDNS})
		s.join(client.Config{})
		time.Sleep(48 * time.Hour)
		require.ElementsMatch(t, []string{"s.home.arpa. AAAA=true", "own.home.arpa. AAAA=false"}, s.names())
		require.Empty(t, s.removed, "renewals remove nothing")
		leave()
		require.Equal(t, []string{"own.home.arpa. AAAA=false"}, s.names())
	})
}

func TestARenewalCanRenameAndBeRefused(t *testing.T) {
	withSite(t, func(t *testing.T, s *site) {
		s.join(client.Config{Hostname: "old"})
		rename := func(name string) {
			s.config.DNSUpdates = true
			s.config.Policy = func(server.Request, server.Reservation) (server.Reservation, bool) {
				return server.Reservation{Name: name}, true
			}
			require.NoError(t, s.server.Update(s.config))
			time.Sleep(31 * time.Minute)
		}
		rename("new")
		require.Equal(t, []string{"new.home.arpa. AAAA=true"}, s.names())
		require.Equal(t, []string{"old.home.arpa"}, s.removed)
		rename("elsewhere.example.")
		require.Empty(t, s.names())
		require.ErrorIs(t, s.refused[0], dns.ErrOutside)
	})
}

func TestARestartRestoresNamesAndRemovesThoseThatEnded(t *testing.T) {
	withSite(t, func(t *testing.T, s *site) {
		s.join(client.Config{Hostname: "gone", KeepLease: true})()
		time.Sleep(90 * time.Minute)
		s.join(client.Config{Hostname: "stays", KeepLease: true})()
		require.NoError(t, s.server.Close())
		time.Sleep(time.Hour)
		s.start()
		require.Len(t, s.Bindings(), 1, "before any event")
		require.Equal(t, []string{"stays.home.arpa. AAAA=true"}, s.names())
		require.Equal(t, []string{"gone.home.arpa"}, s.removed)
	})
}

func TestLostEventsAreMadeUpFor(t *testing.T) {
	withSite(t, func(t *testing.T, s *site) {
		zone, err := dns.NewZone(dns.ZoneConfig{Domains: []string{"home.arpa"}})
		require.NoError(t, err)
		f := &feed{publishers: []Publisher{zone}, offered: map[netip.Addr]dns.Binding{}} // which hears nothing
		leave := s.join(client.Config{Hostname: "a"})
		s.join(client.Config{Hostname: "b"})
		f.sync(s.server.Leases())
		require.Len(t, zone.Bindings(), 2)
		leave()
		s.join(client.Config{Hostname: "a"})
		f.sync(s.server.Leases())
		require.Len(t, zone.Bindings(), 2)
		require.Equal(t, s.Bindings(), zone.Bindings())
	})
}

func TestAStuckReportStopsNoName(t *testing.T) {
	withSite(t, func(t *testing.T, s *site) {
		stuck := make(chan struct{})
		defer close(stuck)
		require.NoError(t, s.server.Close())
		s.config.OnEvent = func(server.Event) { <-stuck }
		s.config.Networks[0].Domain = "" // so that a bare name is refused
		srv, err := NewServer(s.config, func(error) { <-stuck }, s)
		require.NoError(t, err)
		defer srv.Close()
		s.join(client.Config{Hostname: "bare"})
		s.join(client.Config{Hostname: "b.home.arpa."})
		require.Equal(t, []string{"b.home.arpa. AAAA=true"}, s.names())
	})
}
