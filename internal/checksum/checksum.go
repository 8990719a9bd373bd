// Package checksum computes the Internet checksum of RFC 1071: the ones'
// complement sum of 16-bit words.
//
// That sum does not care how words are grouped, nor about byte order as long as
// the result is swapped back. So [Sum] adds eight bytes at a time.
package checksum

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// Sum adds b to the sum so far. The checksum to send is the complement of the
// result, and a packet that includes a right checksum sums to 0xffff.
func Sum(b []byte, initial uint16) uint16 {
	le := binary.LittleEndian
	var carry uint64
	sum := uint64(bits.ReverseBytes16(initial))
	for ; len(b) >= 64; b = b[64:] {
		sum, carry = bits.Add64(sum, le.Uint64(b), 0)
		sum, carry = bits.Add64(sum, le.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[24:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[32:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[40:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[48:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[56:]), carry)
		sum, carry = bits.Add64(sum, 0, carry)
		sum += carry
	}
	for ; len(b) >= 8; b = b[8:] {
		sum, carry = bits.Add64(sum, le.Uint64(b), 0)
		sum += carry
	}
	var last [8]byte
	copy(last[:], b)
	sum, carry = bits.Add64(sum, le.Uint64(last[:]), 0)
	return bits.ReverseBytes16(fold(sum + carry))
}

func fold(sum uint64) uint16 {
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}

// Add returns the ones' complement sum of two sums.
func Add(a, b uint16) uint16 { return fold(uint64(a) + uint64(b)) }

// Pseudo returns the sum of the pseudo-header that ties an upper-layer
// checksum to its addresses (RFC 8200 §8.1).
func Pseudo(src, dst netip.Addr, protocol uint8, length int) uint16 {
	s, d := src.As16(), dst.As16()
	sum := uint64(protocol) + uint64(length)
	for i := 0; i < 16; i += 4 {
		sum += uint64(binary.BigEndian.Uint32(s[i:])) + uint64(binary.BigEndian.Uint32(d[i:]))
	}
	return fold(sum)
}
