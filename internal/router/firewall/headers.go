package firewall

import (
	"encoding/binary"
	"net/netip"

	"github.com/sixstack/sixstack/ipv6"
)

// isPublic is false for unique local, site-local, IPv4-compatible and ORCHID
// addresses (RFC 6092 REC-3 and REC-7). The documentation prefix counts as
// public, since labs are numbered from it.
func isPublic(a netip.Addr) bool {
	b := a.As16()
	siteLocal := binary.BigEndian.Uint16(b[:])&^0x3f == 0xfec0
	orchid := binary.BigEndian.Uint32(b[:])&^0xf == 0x2001_0010
	return !a.IsPrivate() && !siteLocal && !orchid && [12]byte(b[:]) != [12]byte{}
}

// chain is what a packet's extension headers amount to.
type chain uint8

const (
	ordinary chain = iota
	laterFragment
	forbidden
)

func readChain(h ipv6.Header) chain {
	const unit = 8
	next, b, fragmented := h.NextHeader(), []byte(h[ipv6.HeaderLen:]), false
	for len(b) >= unit {
		size := unit + unit*int(b[1])
		switch next {
		case ipv6.ProtoHopByHop, ipv6.ProtoDestOptions:
		case ipv6.ProtoRouting:
			if kind := b[2]; kind == 0 { // it would reach one host by way of another (RFC 6092 REC-4)
				return forbidden
			}
		case ipv6.ProtoFragment:
			if fragmented { // fragments inside fragments could hide the ports
				return forbidden
			}
			if offset := binary.BigEndian.Uint16(b[2:]) >> 3; offset != 0 {
				return laterFragment
			}
			size, fragmented = unit, true
		default:
			return ordinary
		}
		next, b = ipv6.Protocol(b[0]), b[min(size, len(b)):]
	}
	return ordinary
}
