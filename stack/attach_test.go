package stack_test

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func TestRemoveInterface(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1})
		conn, _ := p.Connect(t)
		member, err := p.A.ListenPacket("udp", "[ff02::fb%a]:5353")
		require.NoError(t, err)
		handle := p.A.Interface("a")
		synctest.Wait()
		before := p.A.Counters()

		require.NoError(t, p.A.RemoveInterface("a"))
		require.ErrorIs(t, p.A.RemoveInterface("a"), syscall.ENODEV)
		_, err = conn.Read(make([]byte, 1))
		require.ErrorIs(t, err, syscall.ENODEV)
		_, err = p.PortA.Read()
		require.ErrorIs(t, err, net.ErrClosed)
		require.ErrorIs(t, handle.AddAddress(netip.MustParsePrefix("2001:db8::c/64")), syscall.ENODEV)
		require.Empty(t, p.A.Snapshot())
		require.Equal(t, before.FramesOut, p.A.Counters().FramesOut)
		require.NoError(t, p.A.Err())
		require.NoError(t, member.Close())

		require.NoError(t, p.A.Attach(p.Switch.Port("a")))
		_, err = p.A.Ping(t.Context(), wiretest.Addr("2001:db8::b"), nil)
		require.NoError(t, err)
	})
}

func TestRemoveInterfaceReleasesItsLeases(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wire := vswitch.New(1)
		provider := pair.Host(t, wire.Port("server"), "2001:db8::1/64", sixstack.Config{Seed: 2})
		dhcp, err := server.New(server.Config{
			Links:    []common.Link{provider.Interface("server")},
			Networks: []server.Network{{Link: "server", Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}}}},
		})
		require.NoError(t, err)
		defer dhcp.Close()
		host, err := sixstack.Open(wire.Port("eth0"), sixstack.Config{Seed: 3, DHCP: stack.DHCPStateful})
		require.NoError(t, err)
		defer host.Close()
		for range 2 {
			require.NoError(t, host.WaitReady(t.Context()))
			require.Len(t, slices.Collect(dhcp.Leases()), 1)
			old := host.Interface("eth0")
			require.NoError(t, host.RemoveInterface("eth0"))
			require.Empty(t, slices.Collect(dhcp.Leases()))
			require.NoError(t, host.Attach(wire.Port("eth0")))
			require.NotSame(t, old, host.Interface("eth0"), "the stack has kept the old one")
		}

		require.NoError(t, host.WaitReady(t.Context()))
		require.NoError(t, dhcp.Close())
		start := time.Now()
		require.NoError(t, host.RemoveInterface("eth0"))
		require.Equal(t, 3*time.Second, time.Since(start), "a silent server holds it no longer")
	})
}

func TestOnlyKeepRunningOutlivesTheLastDevice(t *testing.T) {
	for _, keep := range []bool{false, true} {
		wiretest.Run(t, sixstack.Config{KeepRunning: keep, Addresses: prefixes("2001:db8::1/64")}, func(t *testing.T, lab *wiretest.Lab) {
			lab.Device.Fail(errUnplugged)
			_, device := wiretest.NewLink(t, tun.Info{})
			if !keep {
				require.ErrorIs(t, lab.Host.Err(), errUnplugged)
				require.ErrorContains(t, lab.Host.Attach(device), "set KeepRunning")
				return
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			require.ErrorContains(t, lab.Host.WaitReady(ctx), "its device is gone (unplugged)")
			require.NoError(t, lab.Host.Attach(device))
			require.NoError(t, lab.Host.WaitReady(t.Context()))
		})
	}
}

// losses are the ways in which a host loses the device "eth0".
var losses = map[string]func(*sixstack.Host, *vswitch.Port) error{
	"failed":  func(_ *sixstack.Host, port *vswitch.Port) error { return port.Close() },
	"removed": func(h *sixstack.Host, _ *vswitch.Port) error { return h.RemoveInterface("eth0") },
}

// leasingHost returns a host whose "eth0" has a lease from a server on wire.
func leasingHost(t *testing.T, wire *vswitch.Switch) (*sixstack.Host, *vswitch.Port) {
	provider := pair.Host(t, wire.Port("server"), "2001:db8::1/64", sixstack.Config{Seed: 2})
	dhcp, err := server.New(server.Config{
		Links:    []common.Link{provider.Interface("server")},
		Networks: []server.Network{{Link: "server", Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}}}},
	})
	require.NoError(t, err)
	t.Cleanup(func() { dhcp.Close() })
	port := wire.Port("eth0")
	host, err := sixstack.Open(port, sixstack.Config{Seed: 3, DHCP: stack.DHCPStateful, KeepRunning: true})
	require.NoError(t, err)
	t.Cleanup(func() { host.Close() })
	require.NoError(t, host.WaitReady(t.Context()))
	return host, port
}

func TestLeaseOutlivesItsDevice(t *testing.T) {
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				wire := vswitch.New(1)
				host, port := leasingHost(t, wire)
				had := host.Interface("eth0").Addrs()

				require.NoError(t, lose(host, port))
				time.Sleep(time.Minute)
				require.NoError(t, host.Attach(wire.Port("eth0")))
				time.Sleep(7 * 24 * time.Hour) // many lifetimes, so it must have been renewed
				require.ElementsMatch(t, had, host.Interface("eth0").Addrs())
			})
		})
	}
}

// filteringPort notes the Ethernet addresses that it is told.
type filteringPort struct {
	*vswitch.Port
	mu    sync.Mutex
	addrs []net.HardwareAddr
}

func (p *filteringPort) SetAddresses(addrs []net.HardwareAddr) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.addrs = addrs
	return nil
}

func (p *filteringPort) told() (texts []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, a := range p.addrs {
		texts = append(texts, a.String())
	}
	return texts
}

func (*filteringPort) Info() tun.Info {
	return tun.Info{Name: "eth0", MTU: 1500, MAC: [6]byte{2, 5: 1}}
}
func (*filteringPort) Drops() tun.Drops { return tun.Drops{Strangers: 3} }

func TestDeviceIsToldWhatToDeliver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		port := &filteringPort{Port: vswitch.New(1).Port("eth0")}
		host := pair.Host(t, port, "2001:db8::12:3456/64", sixstack.Config{EUI64: true})
		own := []string{"02:00:00:00:00:01", "33:33:00:00:00:01", "33:33:ff:00:00:01", "33:33:ff:12:34:56"}
		require.Equal(t, own, port.told())
		member, err := host.ListenPacket("udp", "[ff02::fb]:5353")
		require.NoError(t, err)
		require.Contains(t, port.told(), "33:33:00:00:00:fb")
		require.NoError(t, member.Close())
		require.Equal(t, own, port.told())
		require.Equal(t, map[string]uint64{"device.stranger": 3}, host.Counters().Drops)
	})
}

func TestDropsOfADeviceOutliveIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wire := vswitch.New(1)
		first := &filteringPort{Port: wire.Port("eth0")}
		host := pair.Host(t, first, "2001:db8::1/64", sixstack.Config{KeepRunning: true})
		require.NoError(t, first.Close())
		synctest.Wait()
		require.NoError(t, host.Attach(&filteringPort{Port: wire.Port("eth0")}))
		require.EqualValues(t, 6, host.Counters().Drops["device.stranger"])
		require.NoError(t, host.RemoveInterface("eth0"))
		require.EqualValues(t, 6, host.Counters().Drops["device.stranger"])
	})
}

func TestStaticDeviceResumesNoDHCP(t *testing.T) {
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				wire := vswitch.New(1)
				host, port := leasingHost(t, wire)
				had := host.Interface("eth0").Addrs()
				require.NoError(t, lose(host, port))
				synctest.Wait()

				tunnel, err := host.AddInterface(vswitch.New(2, vswitch.Bare()).Port("eth0"), stack.InterfaceConfig{Static: true})
				require.NoError(t, err)
				sent := host.Counters().FramesOut
				time.Sleep(time.Minute)
				require.Len(t, tunnel.Addrs(), 1, "the link-local one")
				require.Equal(t, sent, host.Counters().FramesOut)

				require.NoError(t, host.RemoveInterface("eth0"))
				require.NoError(t, host.Attach(wire.Port("eth0")))
				time.Sleep(7 * 24 * time.Hour)
				require.ElementsMatch(t, had, host.Interface("eth0").Addrs())
			})
		})
	}
}
