package main

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

const (
	keaHeader = "address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev,hostname,hwaddr,state\n"
	keaLeases = keaHeader +
		"2001:db8::5,00:03:00:01:02:00:00:00:00:0a,100,4000000000,1,50,0,1,128,1,1,PC.example.,,0\n" +
		"2001:db8::6,00,100,4000000000,1,0,0,0,128,0,0,,,1\n" +
		"2001:db8:100::,00:03:00:01:02:00:00:00:00:0b,100,4000000000,1,50,2,7,56,0,0,,,0\n"
	keaDUID = "00:01:00:01:2e:00:00:00:02:00:00:00:00:09"
)

// stateDir is where a test runs "sixstack leases".
type stateDir struct {
	t    *testing.T
	path string
}

func newStateDir(t *testing.T) stateDir { return stateDir{t, filepath.Join(t.TempDir(), "s")} }

func (d stateDir) run(wantCode int, args ...string) string {
	d.t.Helper()
	code, stdout, stderr := dhcpCommand(d.t, append([]string{"leases", "--state-dir", d.path}, args...)...)
	require.Equal(d.t, wantCode, code, stderr)
	return stdout + stderr
}

func (d stateDir) listed(args ...string) (all []string) {
	d.t.Helper()
	for line := range strings.Lines(d.run(0, args...)) {
		all = append(all, strings.Fields(line)[0])
	}
	return all[1:]
}

// serve starts a server that has no link.
func (d stateDir) serve() *server.Server {
	_, store, err := leases.OpenStore(d.path)
	require.NoError(d.t, err)
	srv, err := server.New(server.Config{Store: store, Networks: []server.Network{{
		Name: "lan", Domain: "home.arpa", Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}},
	}}})
	require.NoError(d.t, err)
	stop := leases.OfferServer(d.path, srv, io.Discard)
	d.t.Cleanup(func() { stop(); srv.Close(); store.Close() })
	return srv
}

func TestLeasesImportDeleteAndBackup(t *testing.T) {
	csv := dhcpFile(t, "kea.csv", keaLeases)
	require.NoError(t, os.WriteFile(filepath.Join(filepath.Dir(csv), "kea-dhcp6-serverid"), []byte(keaDUID), 0o600))
	for _, running := range []bool{false, true} {
		d := newStateDir(t)
		if running {
			d.serve()
		}
		require.Contains(t, d.run(0, "import", csv, "--check"), "would import "+csv+": 3 added")
		require.Contains(t, d.run(0, "import", dhcpFile(t, "none.csv", keaHeader)), ": 0 added")
		require.Contains(t, d.run(0, "import", csv, "--adopt-duid"), ": 3 added")
		require.Contains(t, d.run(0, "import", csv, "--json"), `"added":0,"extended":0,"unchanged":3`)

		conflict := dhcpFile(t, "dnsmasq", "0 1 2001:db8::9 * 00:02:01\n0 1 2001:db8:100::9 * 00:02:01\n0 x 2001:db8::a * 00:02:01\n")
		require.Regexp(t, `2 faults:\n.*dnsmasq:2: .* conflicts with 2001:db8:100::/56 .*\n.*dnsmasq:3: the IAID`, d.run(1, "import", conflict))
		require.Contains(t, d.run(0, "delete", "2001:DB8::6"), "ended the quarantine")
		require.Contains(t, d.run(1, "delete", "2001:db8::6"), "no such lease")
		require.Equal(t, []string{"2001:db8::5", "2001:db8:100::/56"}, d.listed())

		backup, moved := filepath.Join(t.TempDir(), "backup"), newStateDir(t)
		for range 2 {
			require.Contains(t, d.run(0, "backup", backup), "2 leases of the server "+keaDUID)
		}
		if info, err := os.Stat(backup); assert.NoError(t, err) && runtime.GOOS != "windows" {
			require.EqualValues(t, 0o600, info.Mode().Perm())
		}
		require.Contains(t, d.run(1, "backup", filepath.Join(d.path, leases.File)), "not a store")
		require.Contains(t, d.run(1, "backup", csv), "exists and is not a backup")
		require.Contains(t, moved.run(0, "import", backup), "DUID is "+keaDUID)
		require.Equal(t, d.run(0, "--json"), moved.run(0, "--json"))
	}
}

func TestLeasesImportThatFailsMakesNoStore(t *testing.T) {
	d := newStateDir(t)
	require.Contains(t, d.run(1, "import", dhcpFile(t, "kea.csv", keaLeases+"2001:db8::7\n")), "kea.csv:5: ")
	require.Contains(t, d.run(1, "import", dhcpFile(t, "kea.csv", keaLeases), "--adopt-duid"), "with --duid")
	require.Contains(t, d.run(0, "import", dhcpFile(t, "kea.csv", keaLeases), "--check"), "no server has kept leases in "+d.path)
	require.Contains(t, d.run(1, "delete", "2001:db8::5"), "no server has kept leases")
	require.NoDirExists(t, d.path)
}

func TestLeasesFiltersAndTable(t *testing.T) {
	d := newStateDir(t)
	d.run(0, "import", dhcpFile(t, "kea.csv", keaLeases))
	d.serve()
	require.Equal(t,
		"LEASE                                   STATE       VALID-UNTIL          NETWORK    TYPE  IAID       "+
			"DUID                                      NAME\n"+
			"2001:db8::5                             active      2096-10-02T07:06:40Z lan        IA_NA 1          "+
			"00:03:00:01:02:00:00:00:00:0a             pc.home.arpa\n",
		d.run(0, "--name", "pc"))
	for args, want := range map[string]string{
		"--address 2001:db8:100:7::1":                  "2001:db8:100::/56",
		"--address 2001:db8::/64":                      "2001:db8::5 2001:db8::6",
		"--address 2001:db8::6 --address 2001:db8::5":  "2001:db8::5 2001:db8::6",
		"--duid 0x0003000102000000000B":                "2001:db8:100::/56",
		"--duid 0:3:0:1:2:0:0:0:0:a":                   "2001:db8::5",
		"--name PC.home.arpa.":                         "2001:db8::5",
		"--name pc.home":                               "",
		"--network lan":                                "2001:db8::5 2001:db8::6",
		"--network lan --address 2001:db8:100:7::1/64": "",
	} {
		require.Equal(t, want, strings.Join(d.listed(strings.Fields(args)...), " "), args)
	}
}

func TestLeasesUsageErrors(t *testing.T) {
	d := newStateDir(t)
	for args, cure := range map[string]string{
		"delete":                           "accepts 1 arg",
		"delete 192.0.2.1":                 "not an IPv6 address",
		"delete 2001:db8::5/64":            "write the address 2001:db8::5",
		"--duid xyz":                       "not a DUID",
		"--name=":                          "it is empty",
		"--group a":                        "give --store",
		"import file --duid nowhere":       "nor is it a file",
		"--store postgres://u:hunter2@/db": "either --state-dir or --store",
		"postgres://u:hunter2@/db":         "goes after --store",
		"backup postgres://u:hunter2@/db":  "goes after --store",
	} {
		output := d.run(2, strings.Fields(args)...)
		require.Contains(t, output, cure)
		require.NotContains(t, output, "hunter2")
	}
}

// Leases are committed in pairs, so a backup of no one moment would have half of one.
func TestLeasesBackupUnderLoadIsConsistent(t *testing.T) {
	d := newStateDir(t)
	srv, done := d.serve(), make(chan struct{})
	var load sync.WaitGroup
	defer load.Wait()
	defer close(done)
	load.Go(func() {
		for i := 1; i < 2000; i++ {
			var pair server.Import
			for half := range 2 {
				lease := netip.MustParsePrefix(fmt.Sprintf("2001:db8::%d:%x/128", half, i))
				pair.Leases = append(pair.Leases, server.Lease{Prefix: lease, Client: dhcpv6.DUID(lease.String())})
			}
			_, err := srv.Import(pair)
			assert.NoError(t, err)
			select {
			case <-done:
				return
			default:
			}
		}
	})
	for range 20 {
		require.Regexp(t, `"leases":\d*[02468],`, d.run(0, "backup", filepath.Join(d.path, "backup"), "--json"))
	}
}

func TestLeasesImportStopsAtAnInterrupt(t *testing.T) {
	fresh, used, served := newStateDir(t), newStateDir(t), newStateDir(t)
	used.run(0, "import", dhcpFile(t, "none.csv", keaHeader))
	served.serve()
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	for _, d := range []stateDir{fresh, used, served} {
		var output strings.Builder
		code := run(interrupted, []string{"leases", "--state-dir", d.path, "import", dhcpFile(t, "kea.csv", keaLeases)}, &output, &output)
		require.Equal(t, 1, code, output.String())
	}
	require.NoDirExists(t, fresh.path)
	require.Empty(t, append(used.listed(), served.listed()...))
}

func TestLeasesChangesNoFileThatAGroupsServerIgnores(t *testing.T) {
	d := newStateDir(t)
	d.run(0, "import", dhcpFile(t, "kea.csv", keaLeases))
	lock := flock.New(filepath.Join(d.path, "server.lock"))
	require.NoError(t, lock.Lock())
	defer lock.Close()
	require.Contains(t, d.run(1, "delete", "2001:db8::5"), "--store")
	require.Contains(t, d.run(1, "import", dhcpFile(t, "kea.csv", keaLeases)), "--store")
	require.Contains(t, d.run(0, "backup", filepath.Join(d.path, "backup")), "3 leases", "which is how they get to the group")
	require.Contains(t, d.run(1, "backup", lock.Path()), "a name that servers use")
	require.NoError(t, lock.Unlock())
	d.run(0, "delete", "2001:db8::5")
}

func TestLeasesBackupThroughALink(t *testing.T) {
	d, link, target := newStateDir(t), filepath.Join(t.TempDir(), "link"), filepath.Join(t.TempDir(), "target")
	d.run(0, "import", dhcpFile(t, "kea.csv", keaLeases))
	if err := os.Symlink(target, link); err != nil {
		t.Skip(err)
	}
	require.Contains(t, d.run(1, "backup", link), "a link to nothing")
	d.run(0, "backup", target)
	d.run(0, "delete", "2001:db8::5")
	d.run(0, "backup", link)
	require.Contains(t, newStateDir(t).run(0, "import", target), ": 2 added")
}

// After its first cleanup, Kea has most leases in the part that ends in ".2".
func TestLeasesImportSaysThatKeasOlderRowsWereNotSeen(t *testing.T) {
	d, csv := newStateDir(t), dhcpFile(t, "kea.csv", keaLeases)
	require.Contains(t, d.run(0, "import", csv), "Kea's older rows")
	require.NoError(t, os.WriteFile(csv+".2", []byte(keaHeader), 0o600))
	require.NotContains(t, d.run(0, "import", csv), "Kea's older rows")
}

func TestLeasesMistypedFlagsShowNoPassword(t *testing.T) {
	for _, args := range []string{
		"-store=postgres://u:hunter2@/db", "delete ::1 -store=postgres://u:hunter2@/db", "--address --store=postgres://u:hunter2@/db",
		"--duid postgres://u:hunter2@/db", "--store postgres://u:two hunter2@/db", "--store host=db password = hunter2",
	} {
		code, _, stderr := dhcpCommand(t, strings.Fields("leases "+args)...)
		assert.Equal(t, 2, code, args)
		assert.NotContains(t, stderr, "hunter2", args)
	}
}
