//go:build !linux

package kernel

import (
	"net"
	"net/netip"
	"strconv"
)

// scoped gives a link-scoped address its zone.
func scoped(addr netip.Addr, iface *net.Interface) netip.Addr {
	if addr.IsLinkLocalUnicast() || addr.IsLinkLocalMulticast() {
		return addr.WithZone(strconv.Itoa(iface.Index))
	}
	return addr.WithZone("")
}

func usableIPs(iface *net.Interface) (ips []net.IP) {
	addrs, _ := iface.Addrs() // A deleted interface has none.
	for _, a := range addrs {
		if prefix, ok := a.(*net.IPNet); ok {
			ips = append(ips, prefix.IP)
		}
	}
	return ips
}

// watch sees neither frames nor the deletion of an interface here.
type watch struct{}

func newWatch(*conn) *watch                       { return nil }
func (*watch) senders(*net.Interface)             {}
func (*watch) sender(netip.Addr) net.HardwareAddr { return nil }
func (*watch) close()                             {}
