//go:build linux

package links

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

// cost is what a server has asked of Linux.
type cost struct {
	netlinkRequests, netlinkBytes int // the bytes of the answers
	socketsOpened, datagramsSent  int
}

// measure reads what strace has written. With -yy it names each descriptor's kind.
func measure(trace string) (c cost) {
	count := func(pattern string) int { return len(regexp.MustCompile(pattern).FindAllString(trace, -1)) }
	for _, match := range regexp.MustCompile(`(?m)recv\w+\(\d+<NETLINK.* = (\d+)$`).FindAllStringSubmatch(trace, -1) {
		n, _ := strconv.Atoi(match[1])
		c.netlinkBytes += n
	}
	c.netlinkRequests, c.socketsOpened, c.datagramsSent = count(`send\w+\(\d+<NETLINK`), count(`socket\(`), count(`send\w+\(\d+<UDP`)
	return c
}

// costs runs a server on so many interfaces, and returns what its start costs, and
// what some messages do.
func costs(t *testing.T, interfaces, messages int) (start, serving cost) {
	l := &lab{Namespace: netlab.New(t), t: t, peer: netlab.New(t)}
	l.plug()
	// Interfaces that are down cause no notifications, which would be counted.
	var batch, file strings.Builder
	for n := range interfaces {
		if n > 0 {
			fmt.Fprintf(&batch, "link add link eth0 name eth%d type macvlan\n", n)
		}
		fmt.Fprintf(&file, "[[network]]\niface = 'eth%d'\nsubnet = [{ prefix = '2001:db8:%[1]d::/64' }]\n", n)
	}
	l.WriteFile("/run/batch", batch.String())
	l.IP("-batch /run/batch")
	l.WriteFile("/etc/server.toml", file.String())
	l.Start("strace", "-f", "-z", "-yy", "-s0", "-e", "verbose=none", "-e", "trace=socket,sendto,sendmsg,sendmmsg,recvfrom,recvmsg", "-o", "/run/trace",
		programs.Sixstack(t), "server", "--config", "/etc/server.toml", "--state-dir", "/var/lib/sixstack").WaitFor("ready with", netlab.Patience)
	l.expectEcho("far")
	before := l.ReadFile("/run/trace")
	conn := l.peer.ListenPacket("udp6", "[::]:546")
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(netlab.Patience)))
	for range messages {
		l.ask(conn, "far")
		_, _, err := conn.ReadFrom(make([]byte, 1500))
		require.NoError(t, err)
	}
	return measure(before), measure(l.ReadFile("/run/trace")[len(before):])
}

func TestCostDoesNotGrowWithTheInterfaces(t *testing.T) {
	t.Parallel()
	netlab.Require(t, "strace")
	const few, many, messages = 10, 100, 100
	small, _ := costs(t, few, 0)
	large, serving := costs(t, many, messages)
	t.Logf("starting with %d: %+v; with %d: %+v; serving: %+v", few, small, many, large, serving)

	require.GreaterOrEqual(t, large.netlinkRequests, many, "the trace is understood")
	require.Greater(t, large.netlinkBytes, 100*many, "the trace is understood")
	const margin = 1.5
	require.LessOrEqual(t, float64(large.netlinkRequests)/many, margin*float64(small.netlinkRequests)/few)
	require.LessOrEqual(t, float64(large.netlinkBytes)/many, margin*float64(small.netlinkBytes)/few)

	require.InDelta(t, messages, serving.datagramsSent, messages/2)
	require.Zero(t, serving.socketsOpened)
	// A late notification about eth0 costs a look, but a message costs none.
	require.Less(t, serving.netlinkRequests, messages/10)
}
