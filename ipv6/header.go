// Package ipv6 is the network layer of RFC 8200, as parts that a stack puts
// together.
//
// On the way in, [Parse] checks the fixed [Header] and [Packet.Walk] steps over
// the extension headers until it reaches the upper layer, or a fragment for the
// [Reassembler]. On the way out, a transport asks for a [Path] and sends on it.
// Behind a path stand the routing [Table], [SelectSource] and the [PathMTUs];
// what is too large for it goes through [Fragment].
//
// Nothing here does I/O, reads a clock or takes a lock.
package ipv6

import (
	"encoding/binary"
	"net/netip"
)

const (
	// HeaderLen is the size of the fixed header.
	HeaderLen = 40
	// MinMTU is the packet size that every link must carry (RFC 8200 §5).
	MinMTU = 1280
	// MaxPayload is the most that can follow the fixed header.
	MaxPayload = 65535
)

// Protocol is a value of the Next Header field.
type Protocol uint8

// The protocols that the stack knows.
const (
	ProtoHopByHop    Protocol = 0
	ProtoTCP         Protocol = 6
	ProtoUDP         Protocol = 17
	ProtoRouting     Protocol = 43
	ProtoFragment    Protocol = 44
	ProtoICMP        Protocol = 58
	ProtoNone        Protocol = 59
	ProtoDestOptions Protocol = 60
)

// Header is a view of a packet that is at least [HeaderLen] long:
//
//	0  version (4 bits), traffic class (8), flow label (20)
//	4  payload length (16), next header (8), hop limit (8)
//	8  source address
//	24 destination address
type Header []byte

const (
	payloadLenAt = 4
	nextHeaderAt = 6
	hopLimitAt   = 7
)

func (h Header) version() uint8 { return h[0] >> 4 }

// TrafficClass returns the DSCP and, in the low two bits, the ECN field.
func (h Header) TrafficClass() uint8 { return h[0]<<4 | h[1]>>4 }

// PayloadLen returns the length of all that follows the fixed header.
func (h Header) PayloadLen() int { return int(binary.BigEndian.Uint16(h[payloadLenAt:])) }

// SetPayloadLen changes the payload length.
func (h Header) SetPayloadLen(n int) { binary.BigEndian.PutUint16(h[payloadLenAt:], uint16(n)) }

// NextHeader says what follows the fixed header.
func (h Header) NextHeader() Protocol { return Protocol(h[nextHeaderAt]) }

// HopLimit returns how many more routers the packet may cross.
func (h Header) HopLimit() uint8 { return h[hopLimitAt] }

// SetHopLimit changes the hop limit.
func (h Header) SetHopLimit(n uint8) { h[hopLimitAt] = n }

// Src returns the source address.
func (h Header) Src() netip.Addr { return netip.AddrFrom16([16]byte(h[8:24])) }

// Dst returns the destination address.
func (h Header) Dst() netip.Addr { return netip.AddrFrom16([16]byte(h[24:40])) }

// Fields are the parts of a header that the sender of a packet chooses.
type Fields struct {
	Protocol     Protocol
	TrafficClass uint8
	// HopLimit and FlowLabel are filled in by a [Path] if they are zero.
	HopLimit  uint8
	FlowLabel uint32
}

// Encode writes the whole header.
func (h Header) Encode(src, dst netip.Addr, f Fields, payloadLen int) {
	binary.BigEndian.PutUint32(h, 6<<28|uint32(f.TrafficClass)<<20|f.FlowLabel&0xfffff)
	h.SetPayloadLen(payloadLen)
	h[nextHeaderAt], h[hopLimitAt] = uint8(f.Protocol), f.HopLimit
	*(*[16]byte)(h[8:]) = src.As16()
	*(*[16]byte)(h[24:]) = dst.As16()
}
