package xlat

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// ToIPv4 turns an IPv6 packet between IPv4-mapped addresses into an IPv4 packet
// (RFC 7915 §5). The frame may have offloads, and a Tail after its headers. The
// payload can be at most 65,515 bytes, and ICMPv6 must not be a fragment.
//
// id becomes the identification, unless a Fragment header has one. A device that
// segments the frame counts up from id, one for each segment.
func ToIPv4(f *tun.Frame, id uint16) error {
	h := header{id: id}
	if err := h.readIPv6(f.Bytes()); err != nil {
		return err
	}
	switch {
	case h.size+h.payloadLen != f.Len():
		return drop.BadHeader
	case !h.fitsIPv4():
		return drop.TooBig
	case h.protocol == protoICMPv6:
		return icmpToIPv4(f, &h)
	}
	if err := checkOffload(f, &h); err != nil {
		return err
	}
	largest, err := largestPayload(f, &h)
	if err != nil {
		return err
	}
	h.writeIPv4(replaceFront(f, h.size, ipv4HeaderLen), h.dontFragment(largest))
	return nil
}

// readIPv6 reads the headers of a packet that may be cut short, as a quote is.
func (h *header) readIPv6(b []byte) error {
	if len(b) < ipv6.HeaderLen || b[0]>>4 != 6 {
		return drop.BadHeader
	}
	if !isMapped(b[8:]) || !isMapped(b[24:]) {
		return drop.IPv4Address
	}
	fixed := ipv6.Header(b)
	h.size, h.payloadLen = ipv6.HeaderLen, fixed.PayloadLen()
	h.trafficClass, h.hopLimit, h.protocol = fixed.TrafficClass(), fixed.HopLimit(), fixed.NextHeader()
	h.src, h.dst = [4]byte(b[20:]), [4]byte(b[36:])
	for isExtension(h.protocol) {
		if err := h.readExtension(b[h.size:]); err != nil {
			return err
		}
	}
	return h.checkAddresses()
}

func isExtension(p ipv6.Protocol) bool {
	return p == ipv6.ProtoHopByHop || p == ipv6.ProtoRouting || p == ipv6.ProtoFragment || p == ipv6.ProtoDestOptions
}

// readExtension steps over the extension header at the start of b. IPv4 can
// express only the Fragment header (RFC 7915 §5.1, §5.1.1).
func (h *header) readExtension(b []byte) error {
	n := 8
	if len(b) >= n && h.protocol != ipv6.ProtoFragment {
		n += 8 * int(b[1])
	}
	if n > len(b) || n > h.payloadLen {
		return drop.BadExtension
	}
	next := ipv6.Protocol(b[0])
	switch h.protocol {
	case ipv6.ProtoRouting:
		if segmentsLeft := b[3]; segmentsLeft != 0 {
			return drop.RoutingHeader
		}
	case ipv6.ProtoFragment:
		if isExtension(next) || next == protoAH {
			return drop.Untranslatable // without it, all later offsets would be wrong
		}
		word := binary.BigEndian.Uint16(b[2:])
		h.fragment, h.offset, h.more = true, int(word&^7), word&1 != 0
		h.id = binary.BigEndian.Uint16(b[6:])
	}
	h.protocol, h.size, h.payloadLen = next, h.size+n, h.payloadLen-n
	return nil
}

// largestPayload returns the length of the longest IP payload that f becomes on
// the wire.
func largestPayload(f *tun.Frame, h *header) (int, error) {
	const dataOffsetAt = 12 // RFC 9293 §3.1
	if f.Offload.SegmentSize == 0 {
		return h.payloadLen, nil
	}
	tcp := f.Bytes()[h.size:]
	if h.protocol != ipv6.ProtoTCP || h.fragment || len(tcp) <= dataOffsetAt {
		return 0, drop.BadOffload
	}
	return min(4*int(tcp[dataOffsetAt]>>4)+f.Offload.SegmentSize, h.payloadLen), nil
}

// dontFragment says whether a packet with this much payload gets DF. Routers may
// cut what an IPv6 sender cannot be asked to make smaller (RFC 7915 §5.1), and
// what is a fragment already (§5.1.1).
func (h *header) dontFragment(payloadLen int) bool {
	return !h.fragment && ipv6.HeaderLen+payloadLen > ipv6.MinMTU
}

// writeIPv4 writes the header of RFC 7915 §5.1, which has no options.
func (h *header) writeIPv4(b []byte, dontFragment bool) {
	flags := uint16(h.offset / 8)
	if h.more {
		flags |= flagMF
	}
	if dontFragment {
		flags |= flagDF
	}
	const versionAndLength = 4<<4 | ipv4HeaderLen/4
	be := binary.BigEndian
	be.PutUint32(b, versionAndLength<<24|uint32(h.trafficClass)<<16|uint32(ipv4HeaderLen+h.payloadLen))
	be.PutUint32(b[4:], uint32(h.id)<<16|uint32(flags))
	be.PutUint32(b[8:], uint32(h.hopLimit)<<24|uint32(h.protocol)<<16)
	*(*[4]byte)(b[12:]), *(*[4]byte)(b[16:]) = h.src, h.dst
	be.PutUint16(b[10:], ^headerSum(b))
}
