//go:build linux && (amd64 || arm64)

package stacks

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// With T1 half an hour away, only the advertisement can make the client ask.
func TestRenumberingThatOnlyAnAdvertisementShows(t *testing.T) {
	t.Parallel()
	radvd := func(prefixes string) string {
		return `interface br0 { AdvSendAdvert on; MinRtrAdvInterval 3; MaxRtrAdvInterval 4; AdvDefaultLifetime 600; AdvManagedFlag on; ` + prefixes + ` };`
	}
	const onLink, slaac = `prefix 2001:db8:1::/64 { AdvAutonomous off; };`, `prefix 2001:db8:2::/64 { };`
	for change, prefixes := range map[string]string{
		"added":      onLink + slaac + `prefix 2001:db8:3::/64 { AdvAutonomous off; };`,
		"deprecated": onLink + `prefix 2001:db8:2::/64 { AdvPreferredLifetime 0; };`,
	} {
		for name, start := range map[string]startNode{"sixstack": startSixstack, "gvisor": startGVisor, "linux": startLinux} {
			t.Run(name+" "+change, func(t *testing.T) {
				l := newLab(t)
				srv := l.serve(server.Config{Networks: pool(0x100)})
				c, err := client.New(client.Config{})
				require.NoError(t, err)
				start(t, l, c)
				router := l.StartRadvd(radvd(onLink + slaac))
				srv.expect(server.Assigned, poolAddr(0x100))
				router.SkipOutput()
				router.WaitFor("processed RA", netlab.Patience)
				l.reach(poolAddr(0x100))
				require.Zero(t, srv.received(dhcpv6.Confirm), "an advertisement that is repeated is no change")

				l.WriteFile("/etc/radvd.conf", radvd(prefixes))
				router.Signal(syscall.SIGHUP)
				netlab.Eventually(t, "a Confirm", func() bool { return srv.received(dhcpv6.Confirm) > 0 })
			})
		}
	}
}

// Routers may be silent for ten minutes, so the first advertisement that the adapter
// hears can be the one with the news.
func TestLinuxKnowsThePrefixesFromBeforeItsStart(t *testing.T) {
	l := newLab(t)
	srv := l.serve(server.Config{Networks: pool(0x100)})
	h := l.addClient()
	router := l.advertise("AdvManagedFlag")
	netlab.Eventually(t, "the prefix", func() bool { return h.IP("-6 route show 2001:db8:1::/64") != "" })
	router.Kill()
	h.start().WaitFor("configured with", netlab.Patience)
	l.StartRadvd(`interface br0 { AdvSendAdvert on; AdvManagedFlag on; prefix 2001:db8:2::/64 { }; };`)
	netlab.Eventually(t, "a Confirm", func() bool { return srv.received(dhcpv6.Confirm) > 0 })
}
