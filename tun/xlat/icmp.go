package xlat

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/checksum"
)

// The ICMPv4 types that have a counterpart (RFC 792).
const (
	typeEchoReply        = 0
	typeUnreachable      = 3
	typeEchoRequest      = 8
	typeTimeExceeded     = 11
	typeParameterProblem = 12
)

// Codes of ICMPv4's Destination Unreachable (RFC 792, RFC 1812 §5.2.7.1).
const (
	codeNetUnreachable      = 0
	codeHostUnreachable     = 1
	codeProtocolUnreachable = 2
	codePortUnreachable     = 3
	codeFragmentationNeeded = 4
	codeSourceRouteFailed   = 5
	codeNetUnknown          = 6
	codeHostUnknown         = 7
	codeHostIsolated        = 8
	codeNetProhibited       = 9
	codeHostProhibited      = 10
	codeNetTOS              = 11
	codeHostTOS             = 12
	codeProhibited          = 13
	codePrecedenceCutoff    = 15
)

// Codes of Parameter Problem (RFC 792, RFC 4443 §3.4).
const (
	codeBadField      = 0 // in both versions
	codeBadNextHeader = 1 // in ICMPv6
	codeBadLength     = 2 // in ICMPv4
)

// Both versions start a message with a type, a code, a checksum and one word.
const (
	icmpHeaderLen  = icmpv6.HeaderLen
	icmpChecksumAt = 2
)

// errorHeader is the start of an error message in either version.
type errorHeader struct {
	kind, code uint8
	word       uint32
}

func (e errorHeader) write(m []byte) {
	m[0], m[1] = e.kind, e.code
	binary.BigEndian.PutUint32(m[4:], e.word)
}

// setChecksum computes the checksum of m. ICMPv4 has no pseudo-header, so there
// pseudo is zero.
func setChecksum(m []byte, pseudo uint16) {
	binary.BigEndian.PutUint16(m[icmpChecksumAt:], 0)
	binary.BigEndian.PutUint16(m[icmpChecksumAt:], ^checksum.Sum(m, pseudo))
}

// retypeQuoted changes the type and pseudo-header of a message of which only
// the start is at hand, by updating its checksum (RFC 1624 §3).
func retypeQuoted(m []byte, kind uint8, oldPseudo, newPseudo uint16) {
	removed := checksum.Add(uint16(m[0])<<8, oldPseudo)
	added := checksum.Add(uint16(kind)<<8, newPseudo)
	sum := ^binary.BigEndian.Uint16(m[icmpChecksumAt:])
	m[0] = kind
	binary.BigEndian.PutUint16(m[icmpChecksumAt:], ^checksum.Add(checksum.Add(sum, ^removed), added))
}

// minExtendedQuote is the shortest quote that an extension may follow
// (RFC 4884 §3).
const minExtendedQuote = 128

// extensible says how an error gives the length of its quote, so that an
// extension can follow (RFC 4884 §4): in which byte, and in what unit. The zero
// value is for an error that cannot.
type extensible struct{ lengthAt, unit int }

func extensibleICMPv4() extensible { return extensible{lengthAt: 5, unit: 4} }

func extensibleICMPv6(kind uint8) extensible {
	if t := icmpv6.Type(kind); t == icmpv6.DestinationUnreachable || t == icmpv6.TimeExceeded {
		return extensible{lengthAt: 4, unit: 8}
	}
	return extensible{}
}

// split returns the parts of the error m. An impossible length counts as none.
func (x extensible) split(m []byte) (quote, extension []byte) {
	body, n := m[icmpHeaderLen:], x.unit*int(m[x.lengthAt])
	if n < minExtendedQuote || n > len(body) {
		return body, nil
	}
	return body[:n], body[n:]
}

// extend appends an extension to m, an error that ends with its quote, within
// the capacity of m. Where both do not fit, first the quote is cut, and then the
// extension (RFC 7915 §4.2, §5.2).
func (x extensible) extend(m, extension []byte) []byte {
	if x.unit == 0 || len(extension) == 0 {
		return m
	}
	padded := (len(m) - icmpHeaderLen + x.unit - 1) / x.unit
	room := (cap(m) - icmpHeaderLen - len(extension)) / x.unit
	units := max(min(padded, room), minExtendedQuote/x.unit)

	clear(m[len(m):cap(m)])
	m[x.lengthAt] = uint8(units)
	return appendWithin(m[:icmpHeaderLen+units*x.unit], extension)
}

// appendWithin appends as much of more as the capacity of b allows.
func appendWithin(b, more []byte) []byte {
	return b[:len(b)+copy(b[len(b):cap(b)], more)]
}

// quotedPayload returns what a quote holds of the payload, without padding.
func (h *header) quotedPayload(quote []byte) []byte {
	return quote[h.size:min(len(quote), h.size+h.payloadLen)]
}
