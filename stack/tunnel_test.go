package stack_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

func TestTunnelAddressIsUsableAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := wiretest.NewLab(t, tun.Info{Bare: true}, sixstack.Config{Addresses: prefixes("fd00::2/64")})
		_, err := lab.Host.Listen("tcp", "[fd00::2]:80")
		require.NoError(t, err)
		require.NoError(t, lab.Host.WaitReady(t.Context()))
		require.Zero(t, lab.Now())
	})
}

func TestStaticTunnelIsSilentAndDeaf(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		servers := []netip.Addr{netip.MustParseAddr("fd00::53")}
		lab := wiretest.NewLab(t, tun.Info{Bare: true}, sixstack.Config{Static: true, Addresses: prefixes("fd00::2/64"), DNS: servers})
		router := wiretest.NewRouter(1)
		lab.Send(router.RouterAdvert(wiretest.AllNodes(), wiretest.RA{Lifetime: time.Hour, Flags: wiretest.Managed},
			wiretest.SLAAC("2001:db8::/64"), wiretest.RDNSS(time.Hour, "2001:db8::666")))
		lab.Device.SetCarrier(false)
		lab.Device.SetCarrier(true)
		require.NoError(t, lab.Host.Interface("eth0").AddAddress(netip.MustParsePrefix("fd00::3/64")))
		lab.Sleep(30 * 24 * time.Hour)

		require.Zero(t, lab.Host.Counters().FramesOut)
		require.Equal(t, 1, lab.Drops("nd.static"))
		require.Empty(t, lab.State().DNS)
		require.False(t, lab.Address("2001:db8::/64").Addr.IsValid())
		inUse, _ := lab.Host.DNS()
		require.Equal(t, servers, inUse)
		require.NoError(t, lab.Host.Close())
		require.Zero(t, lab.Host.Counters().FramesOut)
	})
}

func TestIdleConnectionLeavesAStaticTunnelSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newTunnel(t)
		_, err := b.Listen("tcp", ":80")
		require.NoError(t, err)
		_, err = a.Dial("tcp", "[fd00::2]:80")
		require.NoError(t, err)
		time.Sleep(24 * time.Hour)
		require.EqualValues(t, 3, a.Counters().FramesIn+a.Counters().FramesOut, "the handshake alone")
	})
}

func TestStaticOnEthernetStillChecksAddresses(t *testing.T) {
	wiretest.Run(t, sixstack.Config{Static: true, NoDADNonce: true, MTU: 1400, Addresses: prefixes("2001:db8::2/64")}, func(t *testing.T, lab *wiretest.Lab) {
		require.Empty(t, lab.Expect(time.Second, wiretest.Probe, wiretest.Target(wiretest.Addr("2001:db8::2"))).Options(), "no nonce")
		lab.ExpectNone(time.Hour, wiretest.RouterSolicit)
		require.Equal(t, 1400, lab.Host.Interface("eth0").MTU())

		_, device := wiretest.NewLink(t, tun.Info{})
		_, err := sixstack.Open(device, sixstack.Config{Static: true, DHCP: stack.DHCPStateful})
		require.ErrorContains(t, err, "leave out one of the two")
	})
}
