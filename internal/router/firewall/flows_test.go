package firewall

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/ipv6"
)

func tcpFlow(n int) flow {
	inside, outside := netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("3fff::1")
	return flow{ipv6.ProtoTCP, netip.AddrPortFrom(inside, uint16(n>>16)), netip.AddrPortFrom(outside, uint16(n))}
}

func TestAScanEvictsOnlyItself(t *testing.T) {
	f, now := New("wan", nil), time.Now()
	f.flows.sent(now, tcpFlow(0), flagSYN)
	require.True(t, f.flows.expects(now, tcpFlow(0), true))
	for n := range maxFlows + 10 {
		f.flows.sent(now, tcpFlow(n+1), flagSYN)
	}
	require.EqualValues(t, 10, f.Evicted())
	require.True(t, f.flows.expects(now, tcpFlow(0), true))
	require.False(t, f.flows.expects(now, tcpFlow(1), true))
}

func TestHowLongAFlowIsRemembered(t *testing.T) {
	for name, c := range map[string]struct {
		answered bool
		last     uint8
		life     time.Duration
	}{
		"unanswered":  {false, flagSYN, 5 * time.Minute},
		"established": {true, flagACK, 124 * time.Minute},
		"closed":      {true, flagFIN | flagACK, 5 * time.Minute},
		"reset":       {true, flagRST, 5 * time.Minute},
	} {
		f, now := New("wan", nil), time.Now()
		f.flows.sent(now, tcpFlow(0), flagSYN)
		f.flows.expects(now, tcpFlow(0), c.answered)
		f.flows.sent(now, tcpFlow(0), c.last)
		require.True(t, f.flows.expects(now.Add(c.life), tcpFlow(0), false), name)
		require.False(t, f.flows.expects(now.Add(c.life+1), tcpFlow(0), false), name)
	}
}
