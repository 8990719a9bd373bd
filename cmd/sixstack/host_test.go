package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// The device's name is too long to open, so a check that is lost touches nothing.
func TestHostUsageErrorsNameTheCure(t *testing.T) {
	const tap = "--tap a-name-that-no-device-can-have "
	for args, cure := range map[string]string{
		"":                                  "sixstack host --tap tap0",
		tap + "--mac 01:00:00:00:00:01":     "such as 02:00:00:00:00:01",
		tap + "--iid random":                "use one of eui64, stable",
		tap + "--addr 2001:db8::1":          "such as 2001:db8::1/64",
		tap + "--addr 192.0.2.1/24":         "unicast IPv6 address",
		tap + "--gateway ff02::2":           "such as 2001:db8::1",
		tap + "--serve echo,gopher":         `no service "gopher"; use any of`,
		tap + "--no-address":                "need --request-prefix",
		tap + "--request-prefix --dhcp off": "use --dhcp auto or stateful",
		tap + "--frobnicate":                "unknown flag",
	} {
		var stdout, stderr strings.Builder
		require.Equal(t, 2, run(t.Context(), strings.Fields("host "+args), &stdout, &stderr), args)
		require.Contains(t, stderr.String(), cure)
		require.Contains(t, stderr.String(), "sixstack host --help")
		require.Empty(t, stdout.String())
	}
}
