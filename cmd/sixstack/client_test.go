package main

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestClientUsage(t *testing.T) {
	for flags, cause := range map[string]string{
		"":                                    "name the interface with --iface",
		"--iface none0 --dhcp off":            "nothing to do",
		"--iface none0 --timeout 1s":          "--timeout needs --once",
		"--iface none0 --hook ./no-such-hook": "--hook must name a program",
	} {
		var stderr bytes.Buffer
		require.Equal(t, 2, run(t.Context(), strings.Fields("client "+flags), io.Discard, &stderr), flags)
		require.Contains(t, stderr.String(), cause)
	}
}
