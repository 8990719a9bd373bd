package xlat

import (
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tun"
)

// maxErrorLen is the longest packet that every IPv4 host takes, and so the
// longest error (RFC 1812 §4.3.2.3).
const maxErrorLen = 576

// icmpToIPv4 translates a packet that holds ICMPv6 (RFC 7915 §5.2).
func icmpToIPv4(f *tun.Frame, h *header) error {
	switch {
	case !h.whole():
		return drop.Untranslatable // the checksum covers a length that no fragment tells
	case h.payloadLen < icmpHeaderLen:
		return drop.ICMPShort
	case len(f.Tail) != 0:
		renew(f)
	}
	m := f.Bytes()[h.size:]
	if kind, isEcho := echoToIPv4(m[0]); isEcho {
		m[0] = kind
		replaceFront(f, h.size, ipv4HeaderLen)
	} else {
		var buf [maxErrorLen - ipv4HeaderLen]byte
		translated, err := errorToIPv4(buf[:], m)
		if err != nil {
			return err
		}
		copy(replaceFront(f, f.Len(), ipv4HeaderLen+len(translated))[ipv4HeaderLen:], translated)
	}
	m = f.Bytes()[ipv4HeaderLen:]
	h.protocol, h.payloadLen = protoICMPv4, len(m)
	h.writeIPv4(f.Bytes(), h.dontFragment(len(m)))
	setChecksum(m, 0)
	f.Offload = tun.Offload{}
	return nil
}

func echoToIPv4(kind uint8) (translated uint8, isEcho bool) {
	switch icmpv6.Type(kind) {
	case icmpv6.EchoRequest:
		return typeEchoRequest, true
	case icmpv6.EchoReply:
		return typeEchoReply, true
	}
	return 0, false
}

// errorToIPv4 builds in buf the counterpart of m, still without its checksum.
func errorToIPv4(buf []byte, m icmpv6.Message) ([]byte, error) {
	e, ok := errorHeaderToIPv4(m)
	if !ok {
		return nil, drop.Untranslatable
	}
	var quoted header
	quote, extension := extensibleICMPv6(m[0]).split(m)
	translated, err := quoteToIPv4(buf[icmpHeaderLen:], quote, &quoted)
	if err != nil {
		return nil, err
	}
	if m.Type() == icmpv6.PacketTooBig {
		e.word = mtuToIPv4(m.Word(), &quoted)
	}
	e.write(buf)
	return extensibleICMPv4().extend(buf[:icmpHeaderLen+len(translated)], extension), nil
}

func errorHeaderToIPv4(m icmpv6.Message) (e errorHeader, ok bool) {
	switch m.Type() {
	case icmpv6.DestinationUnreachable:
		code, listed := unreachableToIPv4(m.Code())
		return errorHeader{kind: typeUnreachable, code: code}, listed
	case icmpv6.PacketTooBig:
		return errorHeader{kind: typeUnreachable, code: codeFragmentationNeeded}, true
	case icmpv6.TimeExceeded:
		return errorHeader{kind: typeTimeExceeded, code: m.Code()}, true
	case icmpv6.ParameterProblem:
		if m.Code() == codeBadNextHeader {
			return errorHeader{kind: typeUnreachable, code: codeProtocolUnreachable}, true
		}
		pointer, listed := pointerToIPv4(m.Word())
		return errorHeader{typeParameterProblem, codeBadField, pointer << 24}, m.Code() == codeBadField && listed
	}
	return e, false
}

func unreachableToIPv4(code uint8) (translated uint8, ok bool) {
	switch code {
	case icmpv6.CodeNoRoute, icmpv6.CodeBeyondScope, icmpv6.CodeAddressUnreachable:
		return codeHostUnreachable, true
	case icmpv6.CodeProhibited, icmpv6.CodeSourcePolicy, icmpv6.CodeRejectRoute:
		return codeHostProhibited, true
	case icmpv6.CodePortUnreachable:
		return codePortUnreachable, true
	}
	return 0, false
}

// pointerToIPv4 finds a field of the IPv6 header in IPv4's (RFC 7915, figure 6).
func pointerToIPv4(pointer uint32) (translated uint32, ok bool) {
	switch {
	case pointer <= 1: // version; traffic class
		return pointer, true
	case pointer <= 3: // flow label
		return 0, false
	case pointer <= 5: // payload length
		return 2, true
	case pointer == 6: // next header
		return 9, true
	case pointer == 7: // hop limit
		return 8, true
	case pointer <= 23: // source
		return 12, true
	case pointer <= 39: // destination
		return 16, true
	}
	return 0, false
}

// mtuToIPv4 takes off what the quoted packet gained by becoming IPv6.
func mtuToIPv4(mtu uint32, quoted *header) uint32 {
	gained := int64(quoted.ipv6Size() - ipv4HeaderLen)
	return uint32(min(max(int64(mtu)-gained, minIPv4MTU), maxTotalLen))
}

// quoteToIPv4 translates as much of the packet in error as fits buf
// (RFC 7915 §5.3), and leaves its header in h. Only a fragment has kept its
// identification; that of other packets is zero.
func quoteToIPv4(buf, quote []byte, h *header) ([]byte, error) {
	if err := h.readIPv6(quote); err != nil {
		return nil, err
	}
	if h.offset != 0 || !h.fitsIPv4() {
		return nil, drop.Untranslatable
	}
	translated := appendWithin(buf[:ipv4HeaderLen], h.quotedPayload(quote))
	if h.protocol == protoICMPv6 || h.protocol == protoICMPv4 {
		if err := quotedEchoToIPv4(h, translated[ipv4HeaderLen:]); err != nil {
			return nil, err
		}
		h.protocol = protoICMPv4
	}
	h.writeIPv4(translated, h.dontFragment(h.payloadLen))
	return translated, nil
}

// quotedEchoToIPv4 refuses all but an echo, since no error is about another
// (RFC 1122 §3.2.2). The fragment of a ping that was never joined is still ICMPv4.
func quotedEchoToIPv4(h *header, m []byte) error {
	if len(m) < icmpHeaderLen {
		return drop.ICMPShort
	}
	if h.protocol == protoICMPv4 {
		if _, isEcho := echoToIPv6(m[0]); !isEcho {
			return drop.Untranslatable
		}
		return nil
	}
	kind, isEcho := echoToIPv4(m[0])
	if !isEcho {
		return drop.Untranslatable
	}
	retypeQuoted(m, kind, h.pseudoSum(protoICMPv6, h.payloadLen), 0)
	return nil
}
