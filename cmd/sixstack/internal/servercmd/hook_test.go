package servercmd

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

func TestHookVariables(t *testing.T) {
	now := time.Now()
	e := server.Event{Kind: server.Renewed, OldName: "pc.lan", Lease: server.Lease{
		Prefix: netip.MustParsePrefix("2001:db8::7/128"), Type: dhcpv6.IANA, Name: "$(id).lan",
		Lifetimes: common.Lifetimes{PreferredUntil: now.Add(time.Minute)},
	}}
	require.Subset(t, hookVariables(e, now), []string{
		"SIXSTACK_REASON=renewed", "SIXSTACK_ADDRESS=2001:db8::7", "SIXSTACK_PREFIX=", "SIXSTACK_NEXT_HOP=",
		"SIXSTACK_PREFERRED_LIFETIME=60", "SIXSTACK_VALID_LIFETIME=forever", "SIXSTACK_NAME=", "SIXSTACK_OLD_NAME=pc.lan",
	})
	e.Kind = server.Released
	require.Contains(t, hookVariables(e, now), "SIXSTACK_VALID_LIFETIME=0")

	manual, err := os.ReadFile("../../../../docs/services.md")
	require.NoError(t, err)
	for _, variable := range hookVariables(e, now) {
		name, _, _ := strings.Cut(variable, "=")
		require.Contains(t, string(manual), "`"+name+"`")
	}
}
