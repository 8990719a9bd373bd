package cli

import (
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

func sendOptionsOf(args string) (dhcpv6.Options, error) {
	var flags DHCPFlags
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Register(set)
	if err := set.Parse(strings.Fields(args)); err != nil {
		return nil, err
	}
	config, err := flags.Config()
	return config.SendOptions, err
}

func TestSendOption(t *testing.T) {
	opts, err := sendOptionsOf("--send-option 11,0x00:Ff --send-option 65535,0x --send-option 39,0X00")
	require.NoError(t, err)
	data, err := opts.Append(nil)
	require.NoError(t, err)
	require.Equal(t, []byte{0, 11, 0, 2, 0, 0xff, 0xff, 0xff, 0, 0, 0, 39, 0, 1, 0}, data)

	for args, want := range map[string]string{
		"15":                               `after "0x"`,
		"15,cafe":                          `after "0x"`,
		"0,0x00":                           "1 to 65535",
		"65536,0x00":                       "1 to 65535",
		"15,0x123":                         "two digits for each byte",
		"1,0x00":                           "set duid",
		"6,0x0017":                         "request-option",
		"25,0x00":                          "request-prefix",
		"13,0x0000":                        "only servers and relays",
		"39,0x00 --hostname pc":            "--hostname and --send-option 39",
		"15,0x000161 --user-class b":       "--user-class and --send-option 15",
		"16,0x00000009 --vendor-class 9,a": "appears twice",
		"11,0x --auth-key r,1," + keyFile(t, "k"): "--auth-key and --send-option 11",
		"99,0x" + strings.Repeat("00", 5000):      "too many for a message",
	} {
		_, err := sendOptionsOf("--send-option " + args)
		require.ErrorContains(t, err, want)
	}
}
