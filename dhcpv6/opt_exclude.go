package dhcpv6

import (
	"fmt"
	"net/netip"
)

// PrefixExclude names the one part of a delegated prefix that the client must
// not use, usually because it numbers the link to the server (RFC 6603). It goes
// in the options of that [IAPrefix], and means nothing without it: make one with
// [NewPrefixExclude], and read one with [PrefixExclude.Prefix].
type PrefixExclude struct {
	// PrefixLen is the length of the excluded prefix.
	PrefixLen uint8
	// SubnetID holds its bits beyond the delegated prefix, padded to whole bytes.
	SubnetID []byte
}

// NewPrefixExclude returns the option that takes excluded out of delegated. It
// fails unless excluded is a smaller part of delegated.
func NewPrefixExclude(delegated, excluded netip.Prefix) (PrefixExclude, error) {
	from, to := delegated.Bits(), excluded.Bits()
	if !delegated.Addr().Is6() || to <= from || !delegated.Contains(excluded.Addr()) {
		return PrefixExclude{}, fmt.Errorf("%v cannot be excluded from %v; choose a longer IPv6 prefix inside it", excluded, delegated)
	}
	o := PrefixExclude{PrefixLen: uint8(to), SubnetID: make([]byte, (to-from+7)/8)}
	addr := excluded.Addr().As16()
	copyBits(o.SubnetID, 0, addr[:], from, to-from)
	return o, nil
}

// Prefix returns the part of delegated that the option excludes. It fails if the
// option's lengths do not suit delegated (RFC 6603 §4.2).
func (o PrefixExclude) Prefix(delegated netip.Prefix) (netip.Prefix, error) {
	from, to := delegated.Bits(), int(o.PrefixLen)
	if !delegated.IsValid() || !delegated.Addr().Is6() || to <= from || to > 128 {
		return netip.Prefix{}, errValue
	}
	if len(o.SubnetID) != (to-from+7)/8 {
		return netip.Prefix{}, errLength
	}
	addr := delegated.Masked().Addr().As16()
	copyBits(addr[:], from, o.SubnetID, 0, to-from)
	return netip.PrefixFrom(netip.AddrFrom16(addr), to), nil
}

// copyBits copies n bits onto zeros. Positions count from the most significant bit.
func copyBits(dst []byte, dstAt int, src []byte, srcAt, n int) {
	for i := range n {
		from, to := srcAt+i, dstAt+i
		bit := src[from/8] >> (7 - from%8) & 1
		dst[to/8] |= bit << (7 - to%8)
	}
}

// Code implements [Option].
func (PrefixExclude) Code() Code { return CodePrefixExclude }

// AppendData implements [Option].
func (o PrefixExclude) AppendData(b []byte) ([]byte, error) {
	if n := len(o.SubnetID); n < 1 || n > 16 {
		return nil, fmt.Errorf("the subnet ID has %d bytes, not 1 to 16; make the option with NewPrefixExclude", n)
	}
	return append(append(b, o.PrefixLen), o.SubnetID...), nil
}

// Decode implements [Decoder].
func (o *PrefixExclude) Decode(data []byte) error {
	if len(data) < 2 || len(data) > 17 {
		return errLength
	}
	if data[0] == 0 || data[0] > 128 {
		return errValue
	}
	*o = PrefixExclude{PrefixLen: data[0], SubnetID: data[1:]}
	return nil
}
