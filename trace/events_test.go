package trace_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
)

func TestARoutersLeasesBelongToDHCPv6(t *testing.T) {
	lease := sixstack.LeaseEvent{Change: "assigned", Prefix: netip.MustParsePrefix("2001:db8::9/128"), Name: "nas"}
	for _, protocol := range trace.Protocols() {
		var narration strings.Builder
		recorder, err := trace.New(trace.Config{Narration: &narration, Protocols: []string{protocol}})
		require.NoError(t, err)
		recorder.Node("router").Event(stack.Event{Detail: lease})
		require.NoError(t, recorder.Close())
		assert.Equal(t, protocol == "dhcpv6", strings.Contains(narration.String(), lease.String()), protocol)
	}
}
