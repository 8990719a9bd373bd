package xlat

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// ToIPv6 turns a received IPv4 packet into an IPv6 packet between IPv4-mapped
// addresses (RFC 7915 §4). As any received frame, f has no Tail. If it is a
// fragment, the whole packet must later go through [Reassembled].
func ToIPv6(f *tun.Frame) error {
	if len(f.Tail) != 0 {
		return drop.BadOffload
	}
	var h header
	if err := h.readIPv4(f.Bytes()); err != nil {
		return err
	}
	if err := h.checkReceived(f.Bytes()); err != nil {
		return err
	}
	if err := checkOffload(f, &h); err != nil {
		return err
	}
	return finishIPv6(f, &h)
}

// Reassembled finishes the translation of a packet that was joined from
// fragments out of [ToIPv6], and has no Fragment header any more. It does what
// no fragment allowed: ICMP, and a missing UDP checksum. The packet's header and
// length may change.
func Reassembled(f *tun.Frame) error {
	var h header
	if err := h.readIPv6(f.Bytes()); err != nil {
		return err
	}
	switch {
	case len(f.Tail) != 0:
		return drop.BadOffload
	case h.size+h.payloadLen != f.Len():
		return drop.BadHeader
	case h.size != ipv6.HeaderLen || !mayEnter(h.protocol):
		return drop.Untranslatable
	}
	return finishIPv6(f, &h)
}

// finishIPv6 translates the upper layer if it needs that, and puts an IPv6
// header in the place of the one that h was read from.
func finishIPv6(f *tun.Frame, h *header) error {
	payload := f.Bytes()[h.size:][:h.payloadLen]
	switch {
	case h.fragment:
	case h.protocol == protoICMPv4:
		return icmpToIPv6(f, h, payload)
	case h.protocol == ipv6.ProtoUDP:
		if err := supplyUDPChecksum(h, payload); err != nil {
			return err
		}
	}
	f.Truncate(h.size + h.payloadLen) // the link's padding
	h.writeIPv6(replaceFront(f, h.size, h.ipv6Size()))
	return nil
}

// readIPv4 reads the header of a packet that may be cut short, as a quote is.
func (h *header) readIPv4(b []byte) error {
	if len(b) < ipv4HeaderLen || b[0]>>4 != 4 {
		return drop.IPv4Header
	}
	h.size = 4 * int(b[0]&0xf)
	h.payloadLen = int(binary.BigEndian.Uint16(b[2:])) - h.size
	if h.size < ipv4HeaderLen || h.size > len(b) || h.payloadLen < 0 {
		return drop.IPv4Header
	}
	h.trafficClass, h.hopLimit, h.protocol = b[1], b[8], ipv6.Protocol(b[9])
	h.src, h.dst = [4]byte(b[12:]), [4]byte(b[16:])

	flags := binary.BigEndian.Uint16(b[6:])
	h.id, h.offset, h.more = binary.BigEndian.Uint16(b[4:]), 8*int(flags&offsetMask), flags&flagMF != 0
	h.fragment = !h.whole()
	return nil
}

// checkReceived does what a host must before it believes a header
// (RFC 1122 §3.2.1).
func (h *header) checkReceived(packet []byte) error {
	sum, options := headerSum(packet), packet[ipv4HeaderLen:h.size]
	if len(options) > 0 {
		sum = checksum.Sum(options, sum)
	}
	if sum != 0xffff || h.size+h.payloadLen > len(packet) {
		return drop.IPv4Header
	}
	if err := h.checkAddresses(); err != nil {
		return err
	}
	switch {
	case !mayEnter(h.protocol):
		return drop.Untranslatable
	case !h.fitsIPv4():
		return drop.BadFragment
	}
	return checkOptions(options)
}

// mayEnter reports whether a protocol means the same in both versions. The
// others are IGMP (RFC 7915 §4.2), and those that the stack would act on as
// parts of IPv6.
func mayEnter(p ipv6.Protocol) bool {
	switch p {
	case protoIGMP, protoICMPv6, protoMobility, protoShim6,
		ipv6.ProtoHopByHop, ipv6.ProtoRouting, ipv6.ProtoFragment, ipv6.ProtoNone, ipv6.ProtoDestOptions:
		return false
	}
	return true
}

// IPv4 options (RFC 791 §3.1). All but the first two go on with their length.
const (
	optionEnd         = 0
	optionNoOperation = 1
	optionLooseRoute  = 131
	optionStrictRoute = 137
)

// checkOptions ignores all options but a source route that has hops left
// (RFC 7915 §4.1).
func checkOptions(b []byte) error {
	for len(b) > 0 && b[0] != optionEnd {
		if b[0] == optionNoOperation {
			b = b[1:]
			continue
		}
		if len(b) < 2 || b[1] < 2 || int(b[1]) > len(b) {
			return drop.IPv4Header
		}
		option := b[:b[1]]
		if option[0] == optionLooseRoute || option[0] == optionStrictRoute {
			if err := checkSourceRoute(option); err != nil {
				return err
			}
		}
		b = b[len(option):]
	}
	return nil
}

func checkSourceRoute(option []byte) error {
	const pointerAt, firstHop = 2, 4 // the pointer counts from one
	switch {
	case len(option) <= pointerAt || option[pointerAt] < firstHop:
		return drop.IPv4Header
	case int(option[pointerAt]) <= len(option):
		return drop.IPv4SourceRoute
	}
	return nil
}

// supplyUDPChecksum computes the checksum that IPv4 lets a sender leave out,
// and IPv6 does not (RFC 7915 §4.5).
func supplyUDPChecksum(h *header, udp []byte) error {
	const lengthAt, checksumAt, headerLen = 4, 6, 8
	if len(udp) < headerLen {
		return drop.UDPLength
	}
	if binary.BigEndian.Uint16(udp[checksumAt:]) != 0 {
		return nil
	}
	length := int(binary.BigEndian.Uint16(udp[lengthAt:]))
	if length < headerLen || length > len(udp) {
		return drop.UDPLength
	}
	sum := ^checksum.Sum(udp[:length], h.pseudoSum(ipv6.ProtoUDP, length))
	if sum == 0 {
		sum = 0xffff // zero means "none" (RFC 768)
	}
	binary.BigEndian.PutUint16(udp[checksumAt:], sum)
	return nil
}

// ipv6Size returns how many bytes writeIPv6 needs.
func (h *header) ipv6Size() int {
	if h.fragment {
		return ipv6.HeaderLen + fragmentHeaderLen
	}
	return ipv6.HeaderLen
}

// writeIPv6 writes the headers of RFC 7915 §4.1.
func (h *header) writeIPv6(b []byte) {
	binary.BigEndian.PutUint32(b, 6<<28|uint32(h.trafficClass)<<20)
	ipv6.Header(b).SetPayloadLen(h.ipv6Size() - ipv6.HeaderLen + h.payloadLen)
	b[6], b[7] = uint8(h.protocol), h.hopLimit
	putMapped(b[8:], h.src)
	putMapped(b[24:], h.dst)
	if !h.fragment {
		return
	}
	b[6] = uint8(ipv6.ProtoFragment)
	word := uint32(h.protocol)<<24 | uint32(h.offset)
	if h.more {
		word |= 1
	}
	binary.BigEndian.PutUint32(b[ipv6.HeaderLen:], word)
	binary.BigEndian.PutUint32(b[ipv6.HeaderLen+4:], uint32(h.protocol)<<16|uint32(h.id))
}
