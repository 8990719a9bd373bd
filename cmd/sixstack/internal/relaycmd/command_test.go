package relaycmd

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/relay"
)

func TestReferenceFile(t *testing.T) {
	file, err := configfile.LoadRelay("../../../../docs/dhcpv6-relay.toml")
	require.NoError(t, err)
	require.Equal(t, "from eth1, eth2 through eth0", summarize(file))
	require.Equal(t, dhcpv6.Options{dhcpv6.RemoteID{Enterprise: 32473, ID: []byte("line-7")}}, file.Config.Down[1].Options)
	require.Equal(t, 8, file.Config.Delegations.PerClient)
}

func TestMistakesInAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "relay.toml")
	for text, cure := range map[string]string{
		"down = 'a'":                               "up: this key is missing",
		"up = []\ndown = 'a'":                      "the list is empty",
		"up = 'a'":                                 "nobody to relay for",
		"up = 'a'\ndown = ['b', 'b']":              "listed twice",
		"up = 'a'\n[[down]]\nnme = 'b'":            `did you mean "name"`,
		"up = 'a'\ndown = 'b'\ntap = {name = 'c'}": "neither up nor down",
		"up = 'a'\ndown = 'b'\ntap = {name = 'b'}\ninstall-routes = true": "relay on the router's own interfaces",
	} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := configfile.LoadRelay(path)
		require.ErrorContains(t, err, cure)
	}
}

func TestStore(t *testing.T) {
	dir := t.TempDir()
	s, err := openStore(dir)
	require.NoError(t, err)
	defer s.close()
	_, err = openStore(dir)
	require.ErrorContains(t, err, "its own --state-dir")

	now := time.Now()
	d := relay.Delegation{
		Prefix: netip.MustParsePrefix("2001:db8::/48"), Link: "eth1", Via: netip.MustParseAddr("fe80::1"),
		Client: dhcpv6.NewDUIDEN(32473, []byte("a")), ValidUntil: now.Add(time.Hour),
	}
	require.NoError(t, s.save([]relay.Delegation{d}))
	yesterday := now.Add(-24 * time.Hour)
	all, err := readStore(s.path, yesterday)
	require.NoError(t, err)
	require.WithinDuration(t, yesterday.Add(time.Hour), all[0].ValidUntil, time.Minute, "a clock that goes back lengthens no lease")
	all, err = readStore(s.path, now.Add(2*time.Hour))
	require.NoError(t, err)
	require.Empty(t, all)

	require.NoError(t, os.WriteFile(s.path, []byte(`{"version": 2}`), 0o600))
	_, err = s.load(nil)
	require.ErrorContains(t, err, "upgrade it")
	require.NoError(t, os.WriteFile(s.path, []byte(`{"vers`), 0o600))
	_, err = s.load(func(err error) { require.ErrorContains(t, err, "is damaged") })
	require.NoError(t, err)
	require.FileExists(t, s.path+".damaged")
}
