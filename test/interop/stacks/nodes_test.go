//go:build linux && (amd64 || arm64)

package stacks

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/gvisor"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/test/bench/netstack"
	"github.com/sixstack/sixstack/tun"
)

// node is a stack on the lab's link, with a requester to configure it. What it
// says of addresses comes from the stack itself, not from the adapter.
type node struct {
	addrs   func() []netip.Addr // that have passed DAD
	dns     func() []netip.Addr
	setLink func(up bool)
	remove  func(netip.Addr) // as its user would
	stop    func() error
}

type startNode func(*testing.T, lab, common.ConfigRequester) node

func upDown(up bool) string {
	if up {
		return "up"
	}
	return "down"
}

func startSixstack(t *testing.T, l lab, requester common.ConfigRequester) node {
	s := stack.New(stack.Config{Requester: requester})
	t.Cleanup(func() { s.Close() })
	iface, err := s.AddInterface(l.OpenTAP("tap0", tun.Options{}), stack.InterfaceConfig{})
	require.NoError(t, err)
	return node{
		addrs:   iface.Addrs,
		dns:     func() []netip.Addr { servers, _ := s.DNS(); return servers },
		setLink: func(up bool) { l.IP("link set dev tap0 %s", upDown(up)) },
		remove:  func(a netip.Addr) { require.NoError(t, iface.RemoveAddress(a)) },
		stop:    s.Close,
	}
}

// lastConfig is what an adapter last reported.
type lastConfig struct{ atomic.Pointer[common.Config] }

func (c *lastConfig) dns() []netip.Addr {
	if config := c.Load(); config != nil {
		return config.DNS
	}
	return nil
}

func stopWith(t *testing.T, closeAdapter func(context.Context) error) func() error {
	t.Cleanup(func() { require.NoError(t, closeAdapter(t.Context())) }) // which has ended by then
	return func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		return closeAdapter(ctx)
	}
}

func startGVisor(t *testing.T, l lab, requester common.ConfigRequester) node {
	var last lastConfig
	adapter := gvisor.New(requester, gvisor.Config{OnConfig: func(_ tcpip.NICID, c common.Config) { last.Store(&c) }})
	s := gstack.New(gstack.Options{
		NetworkProtocols:   []gstack.NetworkProtocolFactory{adapter.NewProtocol},
		TransportProtocols: []gstack.TransportProtocolFactory{udp.NewProtocol, icmp.NewProtocol6},
	})
	t.Cleanup(s.Destroy)
	require.Nil(t, s.CreateNIC(1, netstack.OnDevice(l.OpenTAP("tap0", tun.Options{NoOffload: true}), net.HardwareAddr{2, 0, 0, 0, 0, 1})))
	return node{
		addrs: func() (addrs []netip.Addr) {
			for _, a := range s.NICInfo()[1].ProtocolAddresses {
				if a.Protocol == ipv6.ProtocolNumber {
					addrs = append(addrs, netip.AddrFrom16(a.AddressWithPrefix.Address.As16()))
				}
			}
			return addrs
		},
		dns: last.dns,
		setLink: func(up bool) {
			if up {
				require.Nil(t, s.EnableNIC(1))
			} else {
				require.Nil(t, s.DisableNIC(1))
			}
		},
		remove: func(a netip.Addr) { require.Nil(t, s.RemoveAddress(1, tcpip.AddrFrom16(a.As16()))) },
		stop:   stopWith(t, adapter.Close),
	}
}

func startLinux(t *testing.T, l lab, requester common.ConfigRequester) node {
	ns := l.addLinux()
	var (
		last    lastConfig
		adapter *kernel.Adapter
		err     error
	)
	ns.Do(func() {
		adapter, err = kernel.Start("eth0", requester, kernel.Config{OnConfig: func(c common.Config) { last.Store(&c) }})
	})
	require.NoError(t, err)
	return node{
		addrs:   func() []netip.Addr { return linuxAddrs(ns) },
		dns:     last.dns,
		setLink: func(up bool) { l.IP("link set dev veth0 %s", upDown(up)) }, // the far end, so only the carrier changes
		remove:  func(a netip.Addr) { ns.IP("address del %v/128 dev eth0", a) },
		stop:    stopWith(t, adapter.Close),
	}
}
