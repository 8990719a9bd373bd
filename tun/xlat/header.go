package xlat

import (
	"encoding/binary"
	"net/netip"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

// The IPv4 header (RFC 791 §3.1):
//
//	0  version (4 bits), header length in words (4), type of service (8), total length (16)
//	4  identification (16), reserved (1), DF (1), MF (1), offset in units of 8 bytes (13)
//	8  time to live (8), protocol (8), checksum (16)
//	12 source address
//	16 destination address
//	20 options
const (
	ipv4HeaderLen = 20
	maxTotalLen   = 65535

	flagDF     = 0x4000
	flagMF     = 0x2000
	offsetMask = 0x1fff
)

const (
	fragmentHeaderLen = 8 // RFC 8200 §4.5

	// growth is how much longer a packet is in IPv6.
	growth = ipv6.HeaderLen - ipv4HeaderLen
)

// Protocol numbers, beside those of package ipv6.
const (
	protoICMPv4   ipv6.Protocol = 1
	protoIGMP     ipv6.Protocol = 2
	protoAH       ipv6.Protocol = 51
	protoICMPv6                 = ipv6.ProtoICMP
	protoMobility ipv6.Protocol = 135
	protoShim6    ipv6.Protocol = 140
)

// header is what the headers of both versions can say. To translate is to read
// it from one and write it as the other.
type header struct {
	src, dst     [4]byte
	protocol     ipv6.Protocol
	trafficClass uint8
	hopLimit     uint8

	// size is that of the header that was read, with its options or extension
	// headers, and payloadLen what it says to follow them.
	size, payloadLen int

	// fragment is set if the IPv6 form has a Fragment header.
	fragment bool
	more     bool
	id       uint16
	offset   int // in bytes
}

// whole reports whether the payload is all of the upper layer's message.
func (h *header) whole() bool { return h.offset == 0 && !h.more }

// fitsIPv4 reports whether the total length can say where the payload ends.
func (h *header) fitsIPv4() bool { return ipv4HeaderLen+h.offset+h.payloadLen <= maxTotalLen }

func (h *header) checkAddresses() error {
	if !isUnicast(h.src) || !isUnicast(h.dst) {
		return drop.IPv4Address
	}
	return nil
}

// isUnicast reports whether a can name one host on a link (RFC 1122 §3.2.1.3).
func isUnicast(a [4]byte) bool {
	thisNetwork, loopback, multicast := a[0] == 0, a[0] == 127, a[0]>>4 == 0xe
	broadcast := a == [4]byte{255, 255, 255, 255}
	return !thisNetwork && !loopback && !multicast && !broadcast
}

// pseudoSum returns the sum of the pseudo-header, which is the same in both
// versions.
func (h *header) pseudoSum(protocol ipv6.Protocol, length int) uint16 {
	return checksum.Pseudo(netip.AddrFrom4(h.src), netip.AddrFrom4(h.dst), uint8(protocol), length)
}

// An IPv4-mapped address is 80 zero bits, 16 ones, and the IPv4 address
// (RFC 4291 §2.5.5.2).
const mappedMark = 0xffff

func putMapped(b []byte, a [4]byte) {
	binary.BigEndian.PutUint64(b, 0)
	binary.BigEndian.PutUint32(b[8:], mappedMark)
	*(*[4]byte)(b[12:]) = a
}

func isMapped(b []byte) bool {
	return binary.BigEndian.Uint64(b) == 0 && binary.BigEndian.Uint32(b[8:]) == mappedMark
}

// headerSum is [checksum.Sum] for the fixed part of an IPv4 header. It is
// written out because every packet needs it.
func headerSum(b []byte) uint16 {
	be := binary.BigEndian
	_ = b[ipv4HeaderLen-1]
	sum := uint64(be.Uint32(b)) + uint64(be.Uint32(b[4:])) + uint64(be.Uint32(b[8:])) +
		uint64(be.Uint32(b[12:])) + uint64(be.Uint32(b[16:]))
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}
