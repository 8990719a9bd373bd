// Package dhcpv6 is the wire format of DHCPv6 (RFC 9915). It does no I/O; the
// packages below it are the client, the server and the relay.
//
// A [Message] is a type, a transaction ID and a list of [Options]. [Parse] only
// finds where each option begins and ends. An option is decoded when somebody
// asks for it by type, with [Get] or [All]:
//
//	m, err := dhcpv6.Parse(packet)
//	servers, ok := dhcpv6.Get[dhcpv6.DNSServers](m.Options)
//
// So unknown options survive a round trip, a damaged option costs only itself,
// and no packet can make the decoder recurse. It also means that there is no
// registry: any type with the methods of [Option] and [Decoder] is an option.
//
// Parsed values share memory with the packet, except for strings, DUIDs and
// addresses. Copy what must outlive the read buffer.
package dhcpv6

import "net/netip"

// The UDP ports of RFC 9915 §7.2. Relays use the server's.
const (
	ClientPort = 546
	ServerPort = 547
)

// AllRelaysAndServers returns ff02::1:2, the group that clients send to.
func AllRelaysAndServers() netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xff, 1: 0x02, 13: 1, 15: 2})
}

// AllServers returns ff05::1:3, the group that a relay sends to when it has not
// been told where the servers are.
func AllServers() netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xff, 1: 0x05, 13: 1, 15: 3})
}
