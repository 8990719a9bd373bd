//go:build linux && (amd64 || arm64)

package stacks

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

// linkWatch notes whether the stack has said that its link is down.
type linkWatch struct {
	common.ConfigRequester
	down atomic.Bool
}

func (w *linkWatch) LinkChanged(link string, up bool) {
	w.down.Store(!up)
	w.ConfigRequester.LinkChanged(link, up)
}

// TestContract takes one client through everything that package common asks of a
// stack, on each stack. To test another, add it to the table.
func TestContract(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]startNode{"sixstack": startSixstack, "gvisor": startGVisor, "linux": startLinux} {
		t.Run(name, func(t *testing.T) { contract(t, newLab(t), start) })
	}
}

func contract(t *testing.T, l lab, start startNode) {
	first, second := poolAddr(0x100), poolAddr(0x200)
	srv := l.serve(server.Config{Networks: pool(0x100), Policy: func(_ server.Request, r server.Reservation) (server.Reservation, bool) {
		r.Addr = labRouter // which is in use; once it is declined, the pool serves
		return r, true
	}})
	c, err := client.New(client.Config{
		RateLimit: 100, OnEvent: func(_ string, e client.Event) { t.Log(e) },
	})
	require.NoError(t, err)
	requester := &linkWatch{ConfigRequester: c}
	n := start(t, l, requester)
	bounce := func() {
		n.setLink(false)
		netlab.Eventually(t, "word that the link is down", requester.down.Load)
		n.setLink(true)
	}

	t.Log("The O flag gets options, and no lease.")
	router := l.advertise("AdvOtherConfigFlag")
	netlab.Eventually(t, "the name server", func() bool { return slices.Equal(n.dns(), []netip.Addr{labDNS}) })
	require.Zero(t, srv.received(dhcpv6.Solicit))

	t.Log("The M flag gets a lease. One that fails DAD is declined.")
	router.Kill()
	l.advertise("AdvManagedFlag")
	srv.expect(server.Declined, labRouter)
	expectAddrs(t, n.addrs, first)
	l.reach(first)

	t.Log("A link that returns confirms its lease.")
	bounce()
	netlab.Eventually(t, "a Confirm", func() bool { return srv.received(dhcpv6.Confirm) > 0 })
	expectAddrs(t, n.addrs, first)
	l.reach(first)

	t.Log("An address that the server withdraws goes, and its successor comes.")
	srv.config.Networks = pool(0x200)
	require.NoError(t, srv.Update(srv.config))
	srv.renew()
	expectAddrs(t, n.addrs, second)
	l.reach(second)
	require.Zero(t, srv.received(dhcpv6.Release))

	t.Log("An address that the user removes is released, until the link changes.")
	n.remove(second)
	srv.expect(server.Released, second)
	expectAddrs(t, n.addrs)
	bounce()
	expectAddrs(t, n.addrs, second)

	t.Log("Stopping gives the lease back.")
	require.NoError(t, n.stop())
	srv.expect(server.Released, second)
	require.NotContains(t, n.addrs(), second)
}

const dibbler = `iface "br0" {
	t1 2
	t2 4
	preferred-lifetime 300
	valid-lifetime 600
	class {
		pool 2001:db8:1::100-2001:db8:1::100
	}
	option dns-server 2001:db8:1::53
}
`

// leaseFromDibbler follows a program from its first lease to its Release.
func leaseFromDibbler(l lab, start func() *netlab.Process, says string) {
	l.advertise("AdvManagedFlag")
	peer := l.StartDibbler(dibbler)
	p := start()
	p.WaitFor(says, netlab.Patience)
	l.reach(poolAddr(0x100))
	peer.WaitFor(`Received RENEW on`, netlab.Patience)
	require.NoError(l.t, p.Stop())
	peer.WaitFor(`Received RELEASE on`, netlab.Patience)
}

func TestGVisorGetsALeaseFromDibbler(t *testing.T) {
	l := newLab(t)
	example := programs.Example(t, "gvisor")
	leaseFromDibbler(l, func() *netlab.Process { return l.Start(example, "tap0") }, `leased 2001:db8:1::100; DNS \[2001:db8:1::53\]`)
}

func TestLinuxGetsALeaseFromDibbler(t *testing.T) {
	l := newLab(t)
	h := l.addClient()
	leaseFromDibbler(l, func() *netlab.Process { return h.start() }, `configured with addresses \[2001:db8:1::100\], prefixes \[\], DNS \[2001:db8:1::53\]`)
	require.NotContains(t, linuxAddrs(h.Namespace), poolAddr(0x100))
}
