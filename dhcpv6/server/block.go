package server

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// u128 is an address as a number, which takes less room than a netip.Addr and
// can be counted with.
type u128 struct{ hi, lo uint64 }

func u128Of(addr netip.Addr) u128 {
	b := addr.As16()
	return u128{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

func (a u128) addr() netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:8], a.hi)
	binary.BigEndian.PutUint64(b[8:], a.lo)
	return netip.AddrFrom16(b)
}

func (a u128) less(b u128) bool {
	if a.hi != b.hi {
		return a.hi < b.hi
	}
	return a.lo < b.lo
}

func (a u128) compare(b u128) int {
	if a.hi != b.hi {
		return cmp.Compare(a.hi, b.hi)
	}
	return cmp.Compare(a.lo, b.lo)
}

func (a u128) add(b u128) u128 {
	lo, carry := bits.Add64(a.lo, b.lo, 0)
	return u128{a.hi + b.hi + carry, lo}
}

func (a u128) sub(b u128) u128 {
	lo, borrow := bits.Sub64(a.lo, b.lo, 0)
	return u128{a.hi - b.hi - borrow, lo}
}

func (a u128) shiftLeft(n uint8) u128 {
	if n >= 64 {
		return u128{a.lo << (n - 64), 0}
	}
	return u128{a.hi<<n | a.lo>>(64-n), a.lo << n}
}

func (a u128) shiftRight(n uint8) u128 {
	if n >= 64 {
		return u128{0, a.hi >> (n - 64)}
	}
	return u128{a.hi >> n, a.lo>>n | a.hi<<(64-n)}
}

const addrBits = 128

// block is what one lease covers: a prefix, or an address as a /128.
type block struct {
	first u128
	bits  uint8
}

func blockOf(p netip.Prefix) block { return block{u128Of(p.Masked().Addr()), uint8(p.Bits())} }

func addrBlock(addr netip.Addr) block { return block{u128Of(addr), addrBits} }

func (b block) prefix() netip.Prefix { return netip.PrefixFrom(b.first.addr(), int(b.bits)) }

func (b block) span() span {
	one := u128{lo: 1}
	return span{b.first, b.first.add(one.shiftLeft(addrBits - b.bits).sub(one))}
}

func (b block) spanFrom(u128) span { return b.span() }

// span is a run of addresses, both ends included.
type span struct{ first, last u128 }

func (s span) overlaps(t span) bool { return !s.last.less(t.first) && !t.last.less(s.first) }

func (s span) String() string {
	if s.first == s.last {
		return s.first.addr().String()
	}
	return s.first.addr().String() + "-" + s.last.addr().String()
}

// isReservedIID reports whether the address has an interface identifier that must
// not be assigned (RFC 9915 §13.1, RFC 5453 §3).
func isReservedIID(a u128) bool {
	const (
		ianaEthernet  = 0x02005efffe << 24
		subnetAnycast = 0xfdffffffffffff80
	)
	return a.lo == 0 || a.lo&^0xffffff == ianaEthernet || a.lo&^0x7f == subnetAnycast
}
