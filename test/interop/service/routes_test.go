//go:build linux

package service

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func TestRoutesFollowAMovedStateDirectory(t *testing.T) {
	t.Parallel()
	const delegating = serverFlags + " --delegate 2001:db8:100::/56,56"
	for role, command := range map[string]string{"server": delegating, "relay": "relay --down down0 --up up0 --server 2001:db8:2::1"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			upstream, m, host := newChain(t)
			if role == "relay" {
				upstream.sixstack(delegating + " --relayed")
			}
			startIn := func(dir string) *netlab.Process {
				p := m.Start(m.command, strings.Fields(command+" --install-routes --state-dir "+dir)...)
				p.WaitFor(`ready (with|to)`, patience)
				return p
			}
			routes := func() string { return m.IP("-6 route show proto 166") }
			p := startIn("/var/lib/old")
			client := host.launch("client --iface eth0 --rapid-commit --request-prefix")
			netlab.Eventually(t, "a route", func() bool { return routes() != "" })
			require.NoError(t, terminate(t, p))

			m.Run("mv", "/var/lib/old", "/var/lib/new")
			startIn("/var/lib/new")
			require.NoError(t, terminate(t, client))
			netlab.Eventually(t, "no route after the Release", func() bool { return routes() == "" })
		})
	}
}
