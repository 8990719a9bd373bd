package xlat

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// icmpToIPv6 translates a packet that holds the whole ICMPv4 message m
// (RFC 7915 §4.2).
func icmpToIPv6(f *tun.Frame, h *header, m []byte) error {
	switch {
	case len(m) < icmpHeaderLen:
		return drop.ICMPShort
	case checksum.Sum(m, 0) != 0xffff:
		return drop.IPv4Checksum // the new checksum would hide the damage
	}
	if kind, isEcho := echoToIPv6(m[0]); isEcho {
		m[0] = kind
		f.Truncate(h.size + len(m))
		replaceFront(f, h.size, ipv6.HeaderLen)
	} else {
		var buf [ipv6.MinMTU - ipv6.HeaderLen]byte // RFC 4443 §2.4 c
		translated, err := errorToIPv6(buf[:], m)
		if err != nil {
			return err
		}
		f.Truncate(h.size + len(m))
		copy(replaceFront(f, f.Len(), ipv6.HeaderLen+len(translated))[ipv6.HeaderLen:], translated)
	}
	m = f.Bytes()[ipv6.HeaderLen:]
	h.protocol, h.payloadLen = protoICMPv6, len(m)
	h.writeIPv6(f.Bytes())
	setChecksum(m, h.pseudoSum(protoICMPv6, len(m)))
	f.Offload = tun.Offload{}
	return nil
}

func echoToIPv6(kind uint8) (translated uint8, isEcho bool) {
	switch kind {
	case typeEchoRequest:
		return uint8(icmpv6.EchoRequest), true
	case typeEchoReply:
		return uint8(icmpv6.EchoReply), true
	}
	return 0, false
}

// errorToIPv6 builds in buf the counterpart of m, still without its checksum.
func errorToIPv6(buf, m []byte) ([]byte, error) {
	e, ok := errorHeaderToIPv6(m)
	if !ok {
		return nil, drop.Untranslatable
	}
	quote, extension := extensibleICMPv4().split(m)
	translated, err := quoteToIPv6(buf[icmpHeaderLen:], quote)
	if err != nil {
		return nil, err
	}
	if e.kind == uint8(icmpv6.PacketTooBig) {
		e.word = mtuToIPv6(binary.BigEndian.Uint16(m[6:]), binary.BigEndian.Uint16(quote[2:]))
	}
	e.write(buf)
	return extensibleICMPv6(e.kind).extend(buf[:icmpHeaderLen+len(translated)], extension), nil
}

func errorHeaderToIPv6(m []byte) (e errorHeader, ok bool) {
	switch kind, code := m[0], m[1]; kind {
	case typeUnreachable:
		return unreachableToIPv6(code)
	case typeTimeExceeded:
		return errorHeader{kind: uint8(icmpv6.TimeExceeded), code: code}, true
	case typeParameterProblem:
		pointer, listed := pointerToIPv6(m[4])
		hasPointer := code == codeBadField || code == codeBadLength
		return errorHeader{uint8(icmpv6.ParameterProblem), codeBadField, pointer}, hasPointer && listed
	}
	return e, false
}

func unreachableToIPv6(code uint8) (e errorHeader, ok bool) {
	const unreachable, nextHeaderAt = uint8(icmpv6.DestinationUnreachable), 6
	switch code {
	case codeNetUnreachable, codeHostUnreachable, codeSourceRouteFailed,
		codeNetUnknown, codeHostUnknown, codeHostIsolated, codeNetTOS, codeHostTOS:
		return errorHeader{kind: unreachable, code: icmpv6.CodeNoRoute}, true
	case codeNetProhibited, codeHostProhibited, codeProhibited, codePrecedenceCutoff:
		return errorHeader{kind: unreachable, code: icmpv6.CodeProhibited}, true
	case codePortUnreachable:
		return errorHeader{kind: unreachable, code: icmpv6.CodePortUnreachable}, true
	case codeProtocolUnreachable:
		return errorHeader{uint8(icmpv6.ParameterProblem), codeBadNextHeader, nextHeaderAt}, true
	case codeFragmentationNeeded:
		return errorHeader{kind: uint8(icmpv6.PacketTooBig)}, true
	}
	return e, false
}

// pointerToIPv6 finds a field of the IPv4 header in IPv6's (RFC 7915, figure 3).
func pointerToIPv6(pointer uint8) (translated uint32, ok bool) {
	switch pointer {
	case 0, 1: // version; type of service
		return uint32(pointer), true
	case 2, 3: // total length
		return 4, true
	case 8: // time to live
		return 7, true
	case 9: // protocol
		return 6, true
	case 12, 13, 14, 15: // source
		return 8, true
	case 16, 17, 18, 19: // destination
		return 24, true
	}
	return 0, false
}

// mtuToIPv6 translates the MTU reported about a packet of totalLen bytes.
func mtuToIPv6(mtu, totalLen uint16) uint32 {
	if mtu == 0 {
		mtu = plateauBelow(totalLen)
	}
	return max(uint32(mtu)+growth, ipv6.MinMTU)
}

// plateauBelow guesses the MTU for a router too old to tell it (RFC 1191 §7.1).
// It returns zero for the plateaus that are too small for IPv6.
func plateauBelow(totalLen uint16) uint16 {
	for _, plateau := range [...]uint16{32000, 17914, 8166, 4352, 2002, 1492} {
		if plateau < totalLen {
			return plateau
		}
	}
	return 0
}

// quoteToIPv6 translates as much of the packet in error as fits buf
// (RFC 7915 §4.3). Its options and header checksum are of no use to anybody, and
// a NAT on the way may have spoiled the latter, so neither is checked.
func quoteToIPv6(buf, quote []byte) ([]byte, error) {
	var h header
	if err := h.readIPv4(quote); err != nil {
		return nil, err
	}
	if err := h.checkAddresses(); err != nil {
		return nil, err
	}
	if !mayEnter(h.protocol) {
		return nil, drop.Untranslatable
	}
	translated := appendWithin(buf[:h.ipv6Size()], h.quotedPayload(quote))
	if h.protocol == protoICMPv4 {
		h.protocol = protoICMPv6 // even in a fragment, so that the stack finds its ping
		if err := quotedEchoToIPv6(&h, translated[h.ipv6Size():]); err != nil {
			return nil, err
		}
	}
	h.writeIPv6(translated)
	return translated, nil
}

// quotedEchoToIPv6 refuses all but an echo, since no error is about another.
// A fragment does not tell the message's length, so its checksum comes out wrong;
// but nobody can check that from a quote.
func quotedEchoToIPv6(h *header, m []byte) error {
	switch {
	case h.offset != 0:
		return nil
	case len(m) < icmpHeaderLen:
		return drop.ICMPShort
	}
	kind, isEcho := echoToIPv6(m[0])
	if !isEcho {
		return drop.Untranslatable
	}
	retypeQuoted(m, kind, 0, h.pseudoSum(protoICMPv6, h.payloadLen))
	return nil
}
