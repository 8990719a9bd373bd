package compat

import (
	"encoding/json"
	"fmt"
	"iter"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// outlive is longer than the stored leases last, and shorter than the quarantine.
const outlive = 3 * time.Hour

var clientFiles = []string{"laptop/host-host0.json", "printer/host-host1.json", "router/router-identity.json"}

// copyState copies the release's files, since opening them writes to them.
func copyState(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/state")))
	return dir
}

// lease is a line of the release's "sixstack leases --json".
type lease struct {
	Address, Prefix, State, Network, DUID, Type, Name, Router string
	IAID                                                      uint32

	PreferredUntil time.Time `json:"preferred_until"`
	ValidUntil     time.Time `json:"valid_until"`
}

func listedLeases(t *testing.T, dir string) (list []lease) {
	t.Helper()
	for _, line := range lines(readFile(t, filepath.Join(dir, "leases.jsonl"))) {
		var l lease
		require.NoError(t, json.Unmarshal([]byte(line), &l))
		list = append(list, l)
	}
	require.NotEmpty(t, list)
	return list
}

func collect(leases iter.Seq[server.Lease]) (list []lease) {
	for l := range leases {
		row := lease{
			State: l.State.String(), Network: l.Network, DUID: l.Client.String(), Type: l.Type.String(), Name: l.Name,
			IAID: l.IAID, PreferredUntil: l.PreferredUntil.UTC(), ValidUntil: l.ValidUntil.UTC(),
		}
		if l.Type == dhcpv6.IAPD {
			row.Prefix, row.Router = l.Prefix.String(), l.Router.String()
		} else {
			row.Address = l.Prefix.Addr().String()
		}
		list = append(list, row)
	}
	return list
}

func timeless(leases []lease) (list []string) {
	for _, l := range leases {
		l.PreferredUntil, l.ValidUntil = time.Time{}, time.Time{}
		list = append(list, fmt.Sprintf("%+v", l))
	}
	return list
}

func openLeases(t *testing.T, dir string) *boltstore.Store {
	t.Helper()
	store, err := boltstore.Open(filepath.Join(dir, "leases.db"))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, store.Close()) })
	return store
}

func openClient(t *testing.T, path string) *client.FileStore {
	t.Helper()
	store, err := client.OpenFileStore(path)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, store.Close()) })
	return store
}

func TestLeaseDatabasesOpenWhole(t *testing.T) {
	state := copyState(t)
	for _, name := range []string{"server", "router", "forever"} {
		dir := filepath.Join(state, name)
		leases, err := server.ReadLeases(openLeases(t, dir))
		require.NoError(t, err)
		assert.Equal(t, listedLeases(t, dir), collect(leases), name)
	}
}

// leaves lists the values of a JSON document by their paths.
func leaves(path string, value any) (list []string) {
	switch v := value.(type) {
	case map[string]any:
		for key, inner := range v {
			list = append(list, leaves(path+"."+key, inner)...)
		}
	case []any:
		for i, inner := range v {
			list = append(list, leaves(fmt.Sprint(path, ".", i), inner)...)
		}
	default:
		list = []string{fmt.Sprint(path, "=", v)}
	}
	return list
}

// contentOf leaves out the version, which a later format may raise.
func contentOf(t *testing.T, path string) []string {
	t.Helper()
	var document map[string]any
	require.NoError(t, json.Unmarshal([]byte(readFile(t, path)), &document))
	delete(document, "version")
	return leaves("", document)
}

// lostOnSaving returns what a client's file loses by being loaded and saved.
func lostOnSaving(t *testing.T, path string) []string {
	t.Helper()
	before, store := contentOf(t, path), openClient(t, path)
	saved, err := store.Load()
	require.NoError(t, err)
	require.NoError(t, store.Save(saved))
	return lost(before, contentOf(t, path))
}

func TestClientFilesOpenWhole(t *testing.T) {
	state := copyState(t)
	for _, name := range clientFiles {
		assert.Empty(t, lostOnSaving(t, filepath.Join(state, name)), name)
	}
}

// doctor makes a file look as it would to code that has renamed one of its fields.
func doctor(t *testing.T, path, field string) {
	t.Helper()
	text := strings.ReplaceAll(readFile(t, path), `"`+field+`"`, `"unknown"`)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

func TestClientFilesCanFail(t *testing.T) {
	path := filepath.Join(copyState(t), clientFiles[0])
	doctor(t, path, "reconfigure_key")
	assert.Len(t, lostOnSaving(t, path), 1)
}

// network is that of testdata/make-state, in memory and run by today's code.
type network struct {
	t              *testing.T
	state          string
	upstream, home *vswitch.Switch

	mu      sync.Mutex
	granted []string // the leases that were given out anew, and not renewed
}

// newNetwork moves the clock of a synctest bubble on to when the files were written.
func newNetwork(t *testing.T) *network {
	n := &network{t: t, state: copyState(t), upstream: vswitch.New(1), home: vswitch.New(2)}
	t.Cleanup(func() { n.upstream.Close(); n.home.Close() })
	written, err := time.Parse(time.RFC3339, lines(readFile(t, n.path("written-at")))[0])
	require.NoError(t, err)
	time.Sleep(time.Until(written))
	return n
}

func (n *network) path(name string) string { return filepath.Join(n.state, name) }

func (n *network) grant(p netip.Prefix) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.granted = append(n.granted, p.String())
}

func (n *network) host(port *vswitch.Port, file string, config sixstack.Config) *sixstack.Host {
	config.Client.Store = openClient(n.t, n.path(file))
	host, err := sixstack.Open(port, config)
	require.NoError(n.t, err)
	n.t.Cleanup(func() { host.Close() })
	return host
}

func (n *network) server() *server.Server {
	host := n.host(n.upstream.Port("server0"), "server/server-server0.json", sixstack.Config{DHCP: stack.DHCPOff, DADProbes: -1})
	pool := server.Range{First: netip.MustParseAddr("2001:db8:1::de00"), Last: netip.MustParseAddr("2001:db8:1::deff")}
	srv, err := server.New(server.Config{
		Links: []common.Link{host.Interface("server0")},
		Networks: []server.Network{{
			Link: "server0", Domain: "example.org",
			Subnets:     []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8:1::/64"), Pools: []server.Range{pool}}},
			Delegations: []server.Delegation{{Prefix: netip.MustParsePrefix("2001:db8:100::/40"), Bits: 56}},
		}},
		Store: openLeases(n.t, n.path("server")),
		OnEvent: func(e server.Event) {
			if e.Kind == server.Assigned {
				n.grant(e.Lease.Prefix)
			}
		},
	})
	require.NoError(n.t, err)
	n.t.Cleanup(func() { srv.Close() })
	return srv
}

func (n *network) router() *sixstack.Router {
	config := sixstack.RouterConfig{
		WAN: n.upstream.Port("wan0"), LANs: []sixstack.LAN{{Device: n.home.Port("lan0")}},
		Prefixes: []netip.Prefix{netip.MustParsePrefix("fd00:1::/48")},
		Leases:   openLeases(n.t, n.path("router")), StateFile: n.path("router/router-prefixes.json"),
	}
	config.Client.Store = openClient(n.t, n.path("router/router-identity.json"))
	config.OnEvent = func(e stack.Event) {
		if l, ok := e.Detail.(sixstack.LeaseEvent); ok && l.Change == server.Assigned.String() {
			n.grant(l.Prefix)
		}
	}
	router, err := sixstack.OpenRouter(config)
	require.NoError(n.t, err)
	n.t.Cleanup(func() { router.Close() })
	return router
}

// run restarts every node, and lets the stored leases run out. It returns those
// that a server or a client no longer has, and those that had to be granted anew.
func (n *network) run() (gone, granted []string) {
	then := append(listedLeases(n.t, n.path("server")), listedLeases(n.t, n.path("router"))...)
	srv, router := n.server(), n.router()
	laptop := n.host(n.upstream.Port("host0"), clientFiles[0],
		sixstack.Config{DHCP: stack.DHCPStateful, Client: client.Config{Hostname: "laptop", Prefixes: 1}})
	printer := n.host(n.home.Port("host1"), clientFiles[1],
		sixstack.Config{DHCP: stack.DHCPStateful, Client: client.Config{Hostname: "printer"}})
	time.Sleep(outlive)
	synctest.Wait()

	gone = lost(timeless(then), timeless(append(collect(srv.Leases()), collect(router.Leases())...)))
	gone = append(gone, lost(active(then), held(laptop, printer, router.Host))...)
	n.mu.Lock()
	defer n.mu.Unlock()
	return gone, n.granted
}

func active(leases []lease) (list []string) {
	for _, l := range leases {
		if l.State == server.Active.String() {
			list = append(list, l.Address+l.Prefix)
		}
	}
	return list
}

// held returns what the hosts have from DHCPv6.
func held(hosts ...*sixstack.Host) (list []string) {
	for _, host := range hosts {
		for _, link := range host.Snapshot() {
			for _, a := range link.DHCP.Addresses {
				list = append(list, a.Addr.String())
			}
			for _, p := range link.DHCP.Prefixes {
				list = append(list, p.Prefix.String())
			}
		}
	}
	return list
}

func TestLeasesRenew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gone, granted := newNetwork(t).run()
		assert.Empty(t, gone)
		assert.Empty(t, granted)
	})
}

func TestRenewalCanFail(t *testing.T) {
	for _, name := range append([]string{"server/leases.db", "router/leases.db"}, clientFiles...) {
		t.Run("without "+name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newNetwork(t)
				require.NoError(t, os.Remove(n.path(name)))
				gone, granted := n.run()
				assert.NotEmpty(t, append(gone, granted...))
			})
		})
	}
}

// lostOnRestart returns what the router's prefixes lose when it starts, which
// writes them anew. Nobody upstream answers, and its client has forgotten them.
func (n *network) lostOnRestart() []string {
	path := n.path("router/router-prefixes.json")
	before := contentOf(n.t, path)
	require.NoError(n.t, os.Remove(n.path("router/router-identity.json")))
	n.router()
	synctest.Wait()
	return lost(before, contentOf(n.t, path))
}

func TestRouterPrefixesOpenWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		assert.Empty(t, newNetwork(t).lostOnRestart())
	})
}

func TestRouterPrefixesCanFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t)
		doctor(t, n.path("router/router-prefixes.json"), "valid_until")
		assert.Len(t, n.lostOnRestart(), 1)
	})
}
