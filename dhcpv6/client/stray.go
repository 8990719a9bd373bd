package client

import (
	"encoding/binary"
	"slices"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Some servers end a message, or an IA, with a stray byte or a few zeros. The
// client alone forgives that: package dhcpv6, and so the server and the relay,
// do not. A digest is checked over the packet as it came, and fails with them.

const (
	messageHeaderLen = 4
	optionHeaderLen  = 4
)

// withoutStrayBytes returns a copy of a packet that is shorter if it had any.
func withoutStrayBytes(packet []byte) []byte {
	if len(packet) < messageHeaderLen {
		return packet
	}
	const leaseDepth = 2 // A lease is in an IA, which is in the message.
	return appendWholeOptions(slices.Clone(packet[:messageHeaderLen]), packet[messageHeaderLen:], leaseDepth)
}

func appendWholeOptions(b, opts []byte, depth int) []byte {
	for len(opts) >= optionHeaderLen {
		end := optionHeaderLen + int(binary.BigEndian.Uint16(opts[2:]))
		if end > len(opts) {
			return append(b, opts...) // An option that is cut short may have mattered.
		}
		fixed, nests := fixedLen(dhcpv6.Code(binary.BigEndian.Uint16(opts)))
		if inner := optionHeaderLen + fixed; nests && depth > 0 && inner <= end {
			start := len(b)
			b = appendWholeOptions(append(b, opts[:inner]...), opts[inner:end], depth-1)
			binary.BigEndian.PutUint16(b[start+2:], uint16(len(b)-start-optionHeaderLen))
		} else {
			b = append(b, opts[:end]...)
		}
		opts = opts[end:]
	}
	if namesAnOption := len(opts) >= 2 && binary.BigEndian.Uint16(opts) != 0; namesAnOption {
		return append(b, opts...)
	}
	return b
}

// fixedLen returns where the options inside an option begin (RFC 9915 §21).
func fixedLen(code dhcpv6.Code) (n int, nests bool) {
	switch code {
	case dhcpv6.CodeIANA, dhcpv6.CodeIAPD:
		return 12, true
	case dhcpv6.CodeIATA:
		return 4, true
	case dhcpv6.CodeIAAddress:
		return 24, true
	case dhcpv6.CodeIAPrefix:
		return 25, true
	default:
		return 0, false
	}
}
