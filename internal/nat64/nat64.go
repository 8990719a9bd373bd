// Package nat64 puts IPv4 addresses into IPv6 addresses, and finds them there.
//
// A NAT64 lets an IPv6-only host reach IPv4 servers: the host sends to an address made
// of the translator's prefix and the server's address (RFC 6052). To learn the prefix,
// it may look up a name that has only two known IPv4 addresses, and see what the
// network's DNS64 makes of them (RFC 7050).
package nat64

import (
	"fmt"
	"net/netip"
	"slices"
)

// DiscoveryName has only IPv4 addresses, the well-known ones (RFC 7050 §2.2).
const DiscoveryName = "ipv4only.arpa."

// reservedOctet stays zero, since it holds the flags of an interface identifier (RFC 6052 §2.2).
const reservedOctet = 8

var (
	prefixLengths      = [...]int{96, 64, 56, 48, 40, 32}
	wellKnownAddresses = [...]netip.Addr{netip.MustParseAddr("192.0.0.170"), netip.MustParseAddr("192.0.0.171")}
	wellKnownPrefix    = netip.MustParsePrefix("64:ff9b::/96")
	sharedAddressSpace = netip.MustParsePrefix("100.64.0.0/10") // RFC 6598
)

// Check returns an error if p cannot be a translator's prefix.
func Check(p netip.Prefix) error {
	addr := p.Masked().Addr()
	isUnicast6 := addr.Is6() && !addr.Is4In6() && addr.IsGlobalUnicast()
	if !isUnicast6 || !slices.Contains(prefixLengths[:], p.Bits()) || addr.As16()[reservedOctet] != 0 {
		return fmt.Errorf("%v is not a NAT64 prefix; use one such as 64:ff9b::/96, of 32, 40, 48, 56, 64 or 96 bits, "+
			"with bits 64 to 71 zero (RFC 6052 §2.2)", p)
	}
	return nil
}

// octets returns where the four octets of an IPv4 address stand behind a prefix.
func octets(bits int) (places [4]int) {
	at := bits / 8
	for n := range places {
		if at == reservedOctet {
			at++
		}
		places[n] = at
		at++
	}
	return places
}

// Embed returns the IPv6 address behind prefix that stands for server. It fails for
// a server that this translator cannot reach.
func Embed(prefix netip.Prefix, server netip.Addr) (netip.Addr, bool) {
	private := server.IsPrivate() || sharedAddressSpace.Contains(server)
	forbidden := private && prefix.Masked() == wellKnownPrefix // RFC 6052 §3.1
	if Check(prefix) != nil || !server.Is4() || !server.IsGlobalUnicast() || forbidden {
		return netip.Addr{}, false
	}
	b := prefix.Masked().Addr().As16()
	for n, at := range octets(prefix.Bits()) {
		b[at] = server.As4()[n]
	}
	return netip.AddrFrom16(b), true
}

// Discover returns the prefixes that the addresses of [DiscoveryName] show, in their order.
func Discover(answers []netip.Addr) (prefixes []netip.Prefix) {
	for _, answer := range answers {
		if prefix, ok := prefixOf(answer); ok && !slices.Contains(prefixes, prefix) {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}

// prefixOf finds a well-known address in answer. A prefix may itself look like one
// (RFC 7050 §3), so the one that stands last counts.
func prefixOf(answer netip.Addr) (netip.Prefix, bool) {
	b := answer.As16()
	for _, bits := range prefixLengths {
		at := octets(bits)
		embedded := netip.AddrFrom4([4]byte{b[at[0]], b[at[1]], b[at[2]], b[at[3]]})
		prefix := netip.PrefixFrom(answer, bits).Masked()
		if slices.Contains(wellKnownAddresses[:], embedded) && Check(prefix) == nil {
			return prefix, true
		}
	}
	return netip.Prefix{}, false
}

// Extract undoes [Embed]. It fails for an address that Embed would not have made.
func Extract(prefix netip.Prefix, addr netip.Addr) (netip.Addr, bool) {
	if Check(prefix) != nil {
		return netip.Addr{}, false
	}
	b, at := addr.As16(), octets(prefix.Bits())
	server := netip.AddrFrom4([4]byte{b[at[0]], b[at[1]], b[at[2]], b[at[3]]})
	if embedded, ok := Embed(prefix, server); !ok || embedded != addr {
		return netip.Addr{}, false
	}
	return server, true
}
