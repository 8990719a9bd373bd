package nd

import (
	"net"
	"net/netip"
)

// MAC is an Ethernet address. The zero value means none.
type MAC [6]byte

// String returns the address with colons.
func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// MarshalText implements encoding.TextMarshaler.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// IsGroup reports whether m is a multicast or the broadcast address.
func (m MAC) IsGroup() bool { return m[0]&1 != 0 }

func (m MAC) isSet() bool { return m != MAC{} }

// groupMAC maps a multicast address onto Ethernet (RFC 2464 §7).
func groupMAC(group netip.Addr) MAC {
	b := group.As16()
	return MAC{0x33, 0x33, b[12], b[13], b[14], b[15]}
}
