package cli

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

func TestStateDirectory(t *testing.T) {
	base := t.TempDir()
	t.Setenv("XDG_STATE_HOME", base)
	dir, err := StateDir("")
	require.NoError(t, err)
	require.Equal(t, filepath.Join(base, "sixstack"), dir)

	store, err := OpenClientStore("", "host", "../tap0")
	require.NoError(t, err)
	defer store.Close()
	require.FileExists(t, filepath.Join(dir, "host-..%2Ftap0.json.lock"), "a device's name stays a name")
	_, err = OpenClientStore(dir, "host", "../tap0")
	require.ErrorContains(t, err, "another sixstack host is running")
}

func TestPrinterLeavesOutTheRoutine(t *testing.T) {
	router := nd.RouterEvent{Router: netip.MustParseAddr("fe80::1")}
	managed := nd.RouterEvent{Router: router.Router, Managed: true}
	for all, lines := range map[bool]int{false: 2, true: 4} {
		var out strings.Builder
		p := Printer{Stdout: &out, All: all}
		for _, d := range []stack.Detail{router, router, nd.NeighborEvent{}, managed} {
			p.Event("tap0", d)
		}
		require.Equal(t, lines, strings.Count(out.String(), "\n"), out.String())
	}
}

func keyFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "key")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestClientFlags(t *testing.T) {
	var flags DHCPFlags
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Register(set)
	require.NoError(t, set.Parse(append(strings.Fields(`--hostname pc --dns-update nobody --request-option time-zone --request-option 103
		--user-class a,b --vendor-class 343,PXE`), "--auth-key", "realm,7,"+keyFile(t, "0x0102\n"))))
	got, err := flags.Config()
	require.NoError(t, err)
	require.Equal(t, client.Config{
		Hostname: "pc", DNSUpdate: client.NoDNS, RequestOptions: []dhcpv6.Code{dhcpv6.CodeTimeZoneName, 103},
		SendOptions: dhcpv6.Options{dhcpv6.VendorClass{Enterprise: 343, Classes: []string{"PXE"}}, dhcpv6.UserClass{"a,b"}},
		AuthKeys:    []dhcpv6.DelayedKey{{Realm: "realm", ID: 7, Secret: []byte{1, 2}}},
	}, got)

	err = set.Set("auth-key", "realm,7,"+keyFile(t, "0xhush"))
	require.ErrorContains(t, err, "two hexadecimal digits")
	require.NotContains(t, err.Error(), "hush")
	require.ErrorContains(t, set.Set("request-option", "colour"), "one of dns, search")
}
