package netlab

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// IP runs the ip command, with arguments that are formatted and then split at
// spaces, and returns its output.
func (ns *Namespace) IP(format string, args ...any) string {
	ns.t.Helper()
	return ns.Run("ip", strings.Fields(fmt.Sprintf(format, args...))...)
}

// AddTAP makes a persistent TAP and brings it up. Linux gives it a carrier and
// a link-local address only while it is open, so for a peer that starts first,
// or outlives a host, put it in a bridge.
func (ns *Namespace) AddTAP(name string) {
	ns.t.Helper()
	ns.IP("tuntap add dev %s mode tap", name)
	ns.IP("link set dev %s up", name)
}

// AddBridge joins interfaces, which lose their own IPv6, into one link. Whatever
// becomes of them, the bridge keeps its carrier, MAC and link-local address.
func (ns *Namespace) AddBridge(name string, ports ...string) {
	ns.t.Helper()
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 0}
	rand.Read(mac[1:])
	ns.IP("link add name %s address %s type bridge", name, mac)

	// An idle veth pair holds the carrier.
	near, far := fmt.Sprintf("hold%xa", []byte(mac[2:])), fmt.Sprintf("hold%xb", []byte(mac[2:]))
	ns.IP("link add name %s mtu 65535 type veth peer name %s mtu 65535", near, far)
	ns.Sysctl("net/ipv6/conf/"+far+"/disable_ipv6", "1")
	ns.IP("link set dev %s up", far)
	for _, port := range append([]string{near}, ports...) {
		ns.Sysctl("net/ipv6/conf/"+port+"/disable_ipv6", "1")
		ns.IP("link set dev %s master %s up", port, name)
	}
	ns.IP("link set dev %s up", name)
	ns.LinkLocal(name)
}

// AddVeth runs a cable to another namespace, or the same, and waits until both
// ends are usable.
func (ns *Namespace) AddVeth(name string, peer *Namespace, peerName string) {
	ns.t.Helper()
	ns.IP("link add name %s up type veth peer name %s netns %s", name, peerName, peer.Path())
	peer.IP("link set dev %s up", peerName)
	ns.LinkLocal(name)
	peer.LinkLocal(peerName)
}

// AddAddress gives Linux an address, such as "2001:db8::1/64", and waits until
// it can be bound.
func (ns *Namespace) AddAddress(device, prefix string) {
	ns.t.Helper()
	ns.IP("-6 address add %s dev %s nodad", prefix, device)
	address, _, _ := strings.Cut(prefix, "/")
	Eventually(ns.t, prefix+" on "+device, func() bool {
		return ns.IP("-6 route show table local %s", address) != ""
	})
}

// Interface describes one of the namespace's interfaces.
func (ns *Namespace) Interface(device string) *net.Interface {
	ns.t.Helper()
	var link *net.Interface
	var err error
	ns.Do(func() { link, err = net.InterfaceByName(device) })
	check(ns.t, device, err)
	return link
}

// LinkLocal waits until an interface is running and has a usable link-local
// address, and returns that without a zone.
func (ns *Namespace) LinkLocal(device string) netip.Addr {
	ns.t.Helper()
	var prefix netip.Prefix
	Eventually(ns.t, "a link-local address on "+device, func() bool {
		// Asking for the link makes Linux act on a new carrier at once.
		ns.IP("link show dev %s", device)
		fields := strings.Fields(ns.IP("-6 -brief address show dev %s scope link -tentative", device))
		if len(fields) < 3 || fields[1] != "UP" && fields[1] != "UNKNOWN" {
			return false
		}
		var err error
		prefix, err = netip.ParsePrefix(fields[2])
		return err == nil
	})
	return prefix.Addr()
}
