// Package wireguard runs a host inside a tunnel of wireguard-go, with no privilege
// and no interface of the operating system.
//
// [CreateNetTUN] takes the place of the function of that name in wireguard-go's package
// netstack, which has gVisor behind it:
//
//	tunnel, host, err := wireguard.CreateNetTUN(addresses, nameServers, 1420)
//	dev := device.NewDevice(tunnel, conn.NewDefaultBind(), logger)
//	err = dev.IpcSet(keysAndPeers)
//	client := &http.Client{Transport: &http.Transport{DialContext: host.DialContext}}
//
// For other settings, or several tunnels on one host, use [Pipe].
package wireguard

import (
	"fmt"
	"net/netip"

	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/sixstack/sixstack"
)

// CreateNetTUN returns a device for wireguard-go, and the host behind it. The addresses
// may be of both families, and are usable at once. The host is [sixstack.Config.Static],
// so an idle tunnel sends nothing. Closing either of the two ends the other; close the
// host first to let what was written leave.
func CreateNetTUN(localAddresses, dnsServers []netip.Addr, mtu int) (wgtun.Device, *sixstack.Host, error) {
	cfg := sixstack.Config{Static: true, DNS: dnsServers}
	for _, addr := range localAddresses {
		addr = addr.Unmap()
		cfg.Addresses = append(cfg.Addresses, netip.PrefixFrom(addr, addr.BitLen()))
	}
	outside, inside := Pipe("wg0", mtu)
	host, err := sixstack.Open(inside, cfg)
	if err != nil {
		return nil, nil, fmt.Errorf("wireguard: %w", err)
	}
	return outside, host, nil
}
