package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
)

// What needs a running server is in test/interop/dhcp.

func dhcpCommand(t *testing.T, args ...string) (code int, stdout, stderr string) {
	var out, errs strings.Builder
	code = run(t.Context(), args, &out, &errs)
	return code, out.String(), errs.String()
}

func dhcpFile(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// With --check, or a device that cannot exist, a check that is lost touches nothing.
func TestServerAndRelayUsageErrorsNameTheCure(t *testing.T) {
	const (
		srv   = "server --check --iface eth0 --prefix 2001:db8::/64 "
		relay = "relay --down a-name-that-no-device-can-have --up another-name-that-none-can-have "
	)
	for args, cure := range map[string]string{
		"server --check":                       "give one of --iface, --tap and --config",
		"server --check --iface eth0":          "as in --prefix 2001:db8::/64",
		srv + "--prefix 2001:db8:1::1/64":      "write 2001:db8:1::/64",
		srv + "--pool fd00::1-fd00::2":         "is in no --prefix",
		srv + "--pool 2001:db8::9-2001:db8::1": "--pool: the pool 2001:db8::9-2001:db8::1 ends before it begins",
		srv + "--delegate 2001:db9::/48":       "such as 2001:db8:100::/40,56",
		srv + "--delegate 2001:db9::/48,40":    "--delegate: a /40 cannot be cut",
		srv + "--dns 192.0.2.1":                "not an IPv6 address",
		srv + "--addr 2001:db8::1/64":          "need --tap",
		srv + "--config x.toml":                "put it in the file",
		srv + "--metrics 9547":                 "such as localhost:9547",
		srv + "--domain a..b":                  "--domain: ",
		srv + "--serve-dns ::1":                "as in --domain home.arpa",
		srv + "--forward-dns ::1":              "needs --serve-dns",
		srv + "--update-dns ::1":               "both --update-dns and --update-key",
		"relay --up eth0":                      "sixstack relay --down eth1 --up eth0",
		relay + "--hop-limit 99":               "give 1 to 31",
		relay + "--interface-id 7":             "write the device first",
		relay + "--interface-id eth9=7":        `names "eth9"`,
		relay + "--remote-id eth9=x":           "enterprise number",
	} {
		code, stdout, stderr := dhcpCommand(t, strings.Fields(args)...)
		require.Equal(t, 2, code, args)
		require.Contains(t, stderr, cure)
		require.Empty(t, stdout)
	}
}

func TestServerCheck(t *testing.T) {
	state := filepath.Join(t.TempDir(), "state")
	code, stdout, stderr := dhcpCommand(t, "server", "--check", "--state-dir", state, "--config", "../../docs/dhcpv6-server.toml")
	require.Zero(t, code, stderr)
	require.Equal(t, "the configuration is valid: 3 networks, 4 subnets, 2 delegations, 3 static hosts\n", stdout)
	require.NoDirExists(t, state)

	path := dhcpFile(t, "server.toml", "[[network]]\nifce = \"eth0\"\n")
	code, _, stderr = dhcpCommand(t, "server", "--check", "--config", path)
	require.Equal(t, 1, code)
	require.Equal(t, "sixstack server: "+path+":2: network[0].ifce: unknown key; did you mean \"iface\"?\n", stderr)
}

func TestLeasesOfNoServerOrADamagedStore(t *testing.T) {
	code, stdout, stderr := dhcpCommand(t, "leases", "--state-dir", t.TempDir())
	require.Equal(t, 1, code)
	require.Empty(t, stdout)
	require.Contains(t, stderr, "no server has kept leases in")
	code, _, stderr = dhcpCommand(t, "leases", "--state-dir", filepath.Dir(dhcpFile(t, leases.File, "not a store")))
	require.Equal(t, 1, code)
	require.Contains(t, stderr, "is damaged")
}
