package ipv6

import "net/netip"

// Scopes, as numbered in multicast addresses (RFC 4291 §2.7).
const (
	scopeInterface = 1
	scopeLink      = 2
	scopeSite      = 5
	scopeGlobal    = 14
)

// scope says how far an address reaches (RFC 6724 §3.1).
func scope(a netip.Addr) int {
	b := a.As16()
	switch {
	case a.IsMulticast():
		return int(b[1] & 0xf)
	case a.IsLinkLocalUnicast(), a.IsLoopback():
		return scopeLink
	case b[0] == 0xfe && b[1]&0xc0 == 0xc0:
		return scopeSite
	}
	return scopeGlobal
}

// NeedsZone reports whether a means something on one link only, so that it is
// ambiguous without the name of an interface (RFC 4007 §6).
func NeedsZone(a netip.Addr) bool {
	linkMulticast := a.IsMulticast() && scope(a) <= scopeLink
	onOneLink := a.IsLinkLocalUnicast() || linkMulticast
	return onOneLink && !a.Unmap().Is4() // IPv4 has no zones
}

// Zoned returns a with the zone if it needs one, and otherwise without any.
// Inside the stack every address is in this form, so == compares them.
func Zoned(a netip.Addr, zone string) netip.Addr {
	if !NeedsZone(a) {
		zone = ""
	}
	return a.WithZone(zone)
}

// AllNodes returns the groups that every node is in without joining: ff01::1
// and ff02::1 (RFC 4291 §2.8).
func AllNodes() [2]netip.Addr {
	return [...]netip.Addr{netip.AddrFrom16([16]byte{0xff, 0x01, 15: 1}), netip.IPv6LinkLocalAllNodes()}
}

// SolicitedNode returns the group in which a's owner can be asked for its
// link-layer address (RFC 4291 §2.7.1).
func SolicitedNode(a netip.Addr) netip.Addr {
	b := a.As16()
	return netip.AddrFrom16([16]byte{0xff, 0x02, 11: 0x01, 0xff, b[13], b[14], b[15]})
}
