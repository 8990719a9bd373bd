package configfile

import (
	"net/netip"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
)

func TestRouterReference(t *testing.T) {
	r, err := LoadRouter("../../../../docs/router.toml")
	require.NoError(t, err)
	assert.Equal(t, "tap0", r.WAN)
	assert.Equal(t, []string{"tap1", "tap2"}, r.LANs)
	assert.Equal(t, 56, r.Config.Client.PrefixLen)
	assert.Equal(t, netip.MustParsePrefix("64:ff9b::/96"), r.Config.NAT64)
	assert.Equal(t, 1492, r.Config.MTU)
	assert.Len(t, r.Config.Client.SendOptions, 3)
	assert.Len(t, r.Config.LANs[0].Hosts, 2)
	assert.Equal(t, sixstack.LAN{Delegate: 64, PreferDelegation: true}, r.Config.LANs[1])
	assert.Equal(t, []sixstack.Opening{
		{Protocol: "tcp", Port: 443}, {Protocol: "tcp", Port: 22, Host: netip.MustParseAddr("::10")}, {Host: netip.MustParseAddr("::20")},
	}, r.Config.Open)
}

func TestRouterMistakes(t *testing.T) {
	const links = "\nwan = { tap = 'a' }\nlan = [{ tap = 'b' }]"
	for text, want := range map[string]string{
		"open = 'ssh'" + links:                                            ":1: open: \"ssh\" opens nothing",
		"open = '0/tcp'" + links:                                          "opens nothing",
		"\ndomain = 'my home'" + links:                                    ":2: domain: \"my home\" is not a domain",
		"prefixes = '2001:db8::/80'" + links:                              ":1: prefixes: cannot number links",
		"\nvalid-lifetime = '1h'" + links:                                 "set both lifetimes",
		"nat64 = '64:ff9b::/80'" + links:                                  ":1: nat64: 64:ff9b::/80 is not a NAT64 prefix",
		"domian = 'x'" + links:                                            "did you mean \"domain\"",
		"wan = { tap = 'a', iface = 'c' }\nlan = { tap = 'b' }":           "a link has one device",
		"wan = { mtu = 1492 }\nlan = { tap = 'b' }":                       "the device is missing",
		"wan = { tun = 'a', gateway = 'ff02::2' }\nlan = { tap = 'b' }":   ":1: wan.gateway: ",
		"wan = { tap = 'a', hostname = 'my..home' }\nlan = { tap = 'b' }": ":1: wan: ",
		"wan = { tap = 'a' }\n[[lan]]\niface = 'b'\n[[lan.host]]\nname = 'nas'\naddress = '2001:db8::5'": ":4: lan[0].host[0]: 2001:db8::5 would not outlast",
		"wan = { tap = 'a' }\nlan = { tap = 'b', host = { name = 'Router', address = '::5' } }":          "the router's own",
		"wan = { tap = 'a' }":                      "add a [[lan]]",
		"lan = { tap = 'a' }":                      "add a [wan]",
		"wan = { tap = 'a' }\nlan = { tap = 'a' }": ":2: lan.tap: a is used twice",
		"wan = { tap = 'a' }\n[[lan]]\ntap = 'b'\ndhcp = 'off'\ndelegate = 60": ":5: lan[0].delegate: to delegate",
	} {
		_, mistake := parseRouter([]byte(text))
		require.NotNil(t, mistake, text)
		assert.ErrorContains(t, mistake, want)
	}
}

func TestWANKeysAreCheckedLikeTheirFlags(t *testing.T) {
	for keys, want := range map[string]string{
		"send-option = '1,0x00'":                          ":1: wan.send-option: option 1 (Client Identifier) cannot be sent as bytes; the client writes it: set duid",
		"send-option = '39,0x00', hostname = 'home'":      "hostname and send-option 39",
		"send-option = '15,0x000161', user-class = 'lab'": "user-class and send-option 15",
	} {
		_, mistake := parseRouter([]byte("wan = { tap = 'a', " + keys + " }\nlan = { tap = 'b' }"))
		if assert.NotNil(t, mistake, keys) {
			assert.ErrorContains(t, mistake, want)
		}
	}
}

func FuzzRouterFile(f *testing.F) {
	reference, err := os.ReadFile("../../../../docs/router.toml")
	require.NoError(f, err)
	f.Add(reference)
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, mistake := parseRouter(data); mistake == nil {
			require.Len(t, r.Config.LANs, len(r.LANs))
			require.NoError(t, r.Config.Validate())
		}
	})
}
