package common

import (
	"net"
	"net/netip"
)

// Link is one network interface of some stack, lent to a DHCPv6 client, server
// or relay as its transport.
type Link interface {
	// Name identifies the link, and is the zone of its link-local addresses.
	Name() string

	// HardwareAddr returns the link-layer address, or nil if there is none.
	HardwareAddr() net.HardwareAddr

	// Addrs returns the unicast addresses that are usable now, without zones.
	Addrs() []netip.Addr

	// ListenUDP opens a socket that receives on this link only, and joins the
	// given multicast groups. Each link can have the same port open; port 0
	// picks a free one. Addresses are *net.UDPAddr. Link-scoped destinations
	// need no zone, and groups of a wider scope are sent to with a hop limit
	// of [RelayHopLimit].
	ListenUDP(port uint16, groups ...netip.Addr) (net.PacketConn, error)
}

// RelayHopLimit is the hop limit of multicast that must cross routers to reach
// a server (RFC 9915 §19).
const RelayHopLimit = 8

// DestinationReader is implemented by those sockets of a [Link] that can tell
// where a datagram was sent to. A server uses it to tell unicast from multicast.
type DestinationReader interface {
	ReadFromTo(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error)
}

// SourceWriter is implemented by those sockets of a [Link] that can choose which
// of their addresses a datagram leaves from. A server uses it to answer from the
// address that was asked. The zero Addr leaves the choice to the stack.
type SourceWriter interface {
	WriteFromTo(b []byte, from netip.Addr, to netip.AddrPort) (int, error)
}
