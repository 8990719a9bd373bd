package servercmd

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

func tempFile(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestServerFlagsSayWhatAFileDoes(t *testing.T) {
	const key = "hmac-sha256:dhcp:c2VjcmV0IHNlY3JldCBzZWNyZXQ="
	var flags serverFlags
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.register(set)
	require.NoError(t, set.Parse(append(strings.Fields(`--iface eth0 --prefix 2001:db8::/64 --pool 2001:db8::100/120
		--delegate 2001:db9::/48,56 --valid-lifetime 1d --domain lan --serve-dns 2001:db8::1 --update-dns [::1]:5353`),
		"--update-key", tempFile(t, "key", key+"\r\n"))))
	got, err := flags.file()
	require.NoError(t, err)
	want, err := configfile.Load(tempFile(t, "server.toml", `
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
