package main

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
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

func TestServerFlagsSayWhatAFileDoes(t *testing.T) {
	const key = "hmac-sha256:dhcp:c2VjcmV0IHNlY3JldCBzZWNyZXQ="
	var flags serverFlags
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.register(set)
	require.NoError(t, set.Parse(append(strings.Fields(`--iface eth0 --prefix 2001:db8::/64 --pool 2001:db8::100/120
		--delegate 2001:db9::/48,56 --valid-lifetime 1d --domain lan --serve-dns 2001:db8::1 --update-dns [::1]:5353`),
		"--update-key", dhcpFile(t, "key", key+"\r\n"))))
	got, err := flags.file()
	require.NoError(t, err)
	want, err := configfile.Load(dhcpFile(t, "server.toml", `
		valid-lifetime = "24h"
		names = { serve = "2001:db8::1", update = { server = "[::1]:5353", key = "`+key+`" } }
		[[network]]
		iface = "eth0"
		domain = "lan"
		subnet = { prefix = "2001:db8::/64", pools = "2001:db8::100-2001:db8::1ff" }
		delegation = { prefix = "2001:db9::/48", length = 56 }
		options = { dns = "2001:db8::1", search = "lan" }`))
	require.NoError(t, err)
	require.Equal(t, want, got)
	require.True(t, got.Server.DNSUpdates)
}

func TestOnlyOwnNetworksAreForwardedFor(t *testing.T) {
	var names nameService
	names.follow(configfile.File{Server: server.Config{Networks: []server.Network{
		{Link: "lan0", Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}}},
		{Delegations: []server.Delegation{{Prefix: netip.MustParsePrefix("2001:db9::/48")}}},
	}}})
	for from, want := range map[string]bool{
		"2001:db8::9": true, "2001:db9:0:1::9": true, "fe80::9%lan0": true, "::1": true,
		"2001:db8:1::9": false, "fe80::9%wan0": false, "192.0.2.1": false,
	} {
		require.Equal(t, want, names.local(netip.MustParseAddr(from)), from)
	}
}

func TestLeasesOfNoServerOrADamagedStore(t *testing.T) {
	code, stdout, stderr := dhcpCommand(t, "leases", "--state-dir", t.TempDir())
	require.Equal(t, 1, code)
	require.Empty(t, stdout)
	require.Contains(t, stderr, "no server has kept leases in")
	code, _, stderr = dhcpCommand(t, "leases", "--state-dir", filepath.Dir(dhcpFile(t, leaseFile, "not a store")))
	require.Equal(t, 1, code)
	require.Contains(t, stderr, "is damaged")
}

func TestClientFlags(t *testing.T) {
	var flags dhcpFlags
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.register(set)
	require.NoError(t, set.Parse(append(strings.Fields(`--hostname pc --dns-update nobody --request-option time-zone --request-option 103
		--user-class a,b --vendor-class 343,PXE`), "--auth-key", "realm,7,"+dhcpFile(t, "key", "0x0102\n"))))
	got, err := flags.config()
	require.NoError(t, err)
	require.Equal(t, client.Config{
		Hostname: "pc", DNSUpdate: client.NoDNS, RequestOptions: []dhcpv6.Code{dhcpv6.CodeTimeZoneName, 103},
		SendOptions: dhcpv6.Options{dhcpv6.VendorClass{Enterprise: 343, Classes: []string{"PXE"}}, dhcpv6.UserClass{"a,b"}},
		AuthKeys:    []dhcpv6.DelayedKey{{Realm: "realm", ID: 7, Secret: []byte{1, 2}}},
	}, got)

	err = set.Set("auth-key", "realm,7,"+dhcpFile(t, "key", "0xhush"))
	require.ErrorContains(t, err, "two hexadecimal digits")
	require.NotContains(t, err.Error(), "hush")
	require.ErrorContains(t, set.Set("request-option", "colour"), "one of dns, search")
}
