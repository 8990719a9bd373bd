//go:build linux

package links

import (
	"context"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func TestDeletedTAPIsOpenedAgain(t *testing.T) {
	l := newLab(t)
	l.AddBridge("br0", "eth0")
	server := sixstack(t, l.Namespace, "server --tap tap0 --prefix 2001:db8:1::/64")
	l.IP("link set tap0 master br0")
	l.expectEcho("far")
	l.IP("link del tap0")
	server.WaitFor("the device is open again", netlab.Patience)
	l.IP("link set tap0 master br0")
	l.expectEcho("far")
}

func TestTAPOfAnotherIsLeftForItsOwnerToMake(t *testing.T) {
	l := newLab(t)
	l.AddTAP("tap0")
	l.AddBridge("br0", "tap0", "eth0")
	server := sixstack(t, l.Namespace, "server --tap tap0 --prefix 2001:db8:1::/64")
	l.IP("link del tap0")
	server.WaitFor(`there is no TAP "tap0"; make it again`, netlab.Patience)
	l.AddTAP("tap0")
	l.IP("link set tap0 master br0")
	l.expectEcho("far")
}

func TestNameServerWaitsForItsAddresses(t *testing.T) {
	l := newLab(t)
	netlab.Require(t, "dig")
	server := sixstack(t, l.Namespace, "server --iface eth0 --prefix 2001:db8:1::/64 --domain home.arpa --serve-dns 2001:db8:1::53")
	server.WaitFor(`waiting to serve at \[2001:db8:1::53\]:53`, netlab.Patience)
	for range 2 {
		l.AddAddress("eth0", "2001:db8:1::53/64")
		for _, transport := range []string{"+notcp", "+tcp"} {
			netlab.Eventually(t, "an answer", func() bool {
				out, _ := l.Try("dig", "+time=1", "+tries=1", transport, "@2001:db8:1::53", "nobody.home.arpa")
				return strings.Contains(out, "NXDOMAIN")
			})
		}
		l.IP("link del eth0")
		l.plug()
	}
}

func TestAdapterPutsItsLeaseBack(t *testing.T) {
	l := newLab(t)
	l.IP("link del eth0")
	sixstack(t, l.peer, "server --iface far --prefix 2001:db8:1::/64 --pool 2001:db8:1::100-2001:db8:1::100")
	requester, err := client.New(client.Config{RateLimit: 100})
	require.NoError(t, err)
	var adapter *kernel.Adapter
	l.Do(func() {
		adapter, err = kernel.Start("eth0", requester, kernel.Config{Mode: common.Stateful, Wait: true})
	})
	require.NoError(t, err)
	defer func() {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		adapter.Close(ctx)
	}()
	require.Contains(t, adapter.Missing(), `there is no interface "eth0"`)

	leased := netip.MustParsePrefix("2001:db8:1::100/128").String()
	expectLease := func() {
		netlab.Eventually(t, "the lease", func() bool { return strings.Contains(l.IP("-6 address show dev eth0"), leased) })
	}
	l.plug()
	expectLease()
	for _, m := range mishaps {
		t.Log(m.name)
		m.do(l)
		netlab.Eventually(t, m.reason, func() bool { return strings.Contains(adapter.Missing(), m.reason) })
		m.undo(l)
		expectLease()
	}
}
