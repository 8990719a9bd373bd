package socket

import (
	"errors"
	"net/netip"
	"syscall"
)

// Inside the stack an IPv4 address is IPv4-mapped (RFC 4291 §2.5.5.2), and programs
// see it plain. So every address that enters is mapped, and every one that leaves is
// unmapped.

// Map returns a in the stack's form. A mapped address has no zone.
func Map(a netip.Addr) netip.Addr {
	if a.Is4() || a.Is4In6() {
		return netip.AddrFrom16(a.As16())
	}
	return a
}

// MapPort is [Map] for an address with a port.
func MapPort(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(Map(a.Addr()), a.Port()) }

// UnmapPort returns a in the program's form.
func UnmapPort(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

// IsWildcard reports whether a stands for any of our addresses: the zero Addr, ::
// or 0.0.0.0.
func IsWildcard(a netip.Addr) bool { return !a.IsValid() || a.Unmap().WithZone("").IsUnspecified() }

// Source returns the source that a socket bound to a asks for: a itself, or the
// zero Addr if the stack is to choose.
func Source(a netip.Addr) netip.Addr {
	if IsWildcard(a) || a.IsMulticast() {
		return netip.Addr{}
	}
	return Map(a)
}

// Family is the set of address families that a socket on all addresses serves.
type Family uint8

// A socket on one address has NoFamily.
const (
	NoFamily Family = iota
	IPv4
	IPv6
	BothFamilies = IPv4 | IPv6
)

// FamilyOf returns the family of a, mapped or not. The zero Addr has both.
func FamilyOf(a netip.Addr) Family {
	switch {
	case !a.IsValid():
		return BothFamilies
	case a.Unmap().Is4():
		return IPv4
	}
	return IPv6
}

// Has reports whether a is of one of the families.
func (f Family) Has(a netip.Addr) bool { return f&FamilyOf(a) != 0 }

// Unspecified returns the address of a socket on all addresses of the families. It
// refuses IPv4 alone if checkLocal says that the host has none.
func (f Family) Unspecified(checkLocal func(netip.Addr) (netip.Addr, error)) (netip.Addr, error) {
	if f != IPv4 {
		return netip.IPv6Unspecified(), nil
	}
	addr := Map(netip.IPv4Unspecified())
	if _, err := checkLocal(addr); errors.Is(err, syscall.EAFNOSUPPORT) {
		return addr, err
	}
	return addr, nil
}

// Binding is the local addresses that a socket takes: Addr alone, or all of some
// families.
type Binding struct {
	Addr netip.Addr
	All  Family
}

// Covers reports whether a is one of them.
func (b Binding) Covers(a netip.Addr) bool { return b.Addr == a || b.All.Has(a) }

// Overlaps reports whether two bindings have an address in common.
func (b Binding) Overlaps(other Binding) bool { return b.Covers(other.Addr) || other.Covers(b.Addr) }

// MayBeForeign reports whether a proxy may speak as a even if that is another node's
// address. Answers come back only to a global one.
func MayBeForeign(a netip.Addr) bool { return a.IsGlobalUnicast() }

// IsForeign reports whether a is such an address, given the error with which the stack
// has refused it as a local one.
func IsForeign(a netip.Addr, refusal error) bool {
	return MayBeForeign(a) && errors.Is(refusal, syscall.EADDRNOTAVAIL)
}
