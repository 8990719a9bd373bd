//go:build newer_gvisor

package wgnetstack

import (
	"net"
	"net/netip"

	"golang.zx2c4.com/wireguard/device"
	wgtun "golang.zx2c4.com/wireguard/tun"
	"golang.zx2c4.com/wireguard/tun/netstack"

	"github.com/sixstack/sixstack/internal/testkit/tunnel"
)

// Create is a [tunnel.Create].
func Create(addresses []netip.Addr) (wgtun.Device, tunnel.Stack, error) {
	inside, stack, err := netstack.CreateNetTUN(addresses, nil, device.DefaultMTU)
	return inside, sockets{stack}, err
}

// sockets takes the strings of package net.
type sockets struct{ *netstack.Net }

func (s sockets) Listen(network, address string) (net.Listener, error) {
	local, err := net.ResolveTCPAddr(network, address)
	if err != nil {
		return nil, err
	}
	return s.ListenTCP(local)
}

func (s sockets) ListenPacket(network, address string) (net.PacketConn, error) {
	local, err := net.ResolveUDPAddr(network, address)
	if err != nil {
		return nil, err
	}
	return s.ListenUDP(local)
}
