package devicetest

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/sixstack/sixstack/internal/checksum"
)

// Each packet is of a protocol for experiments (RFC 3692). Its payload is the
// marker, a number, and then that number's low byte as filling.
const (
	experiment = 253
	marker     = "device contract"
	small      = 80
)

// shape describes the frames of one direction and family.
type shape struct{ bare, ipv4, inbound bool }

// frame returns frame n, whose packet has so many bytes.
func (s shape) frame(n uint32, size int) []byte {
	from, to := byte(1), byte(2)
	if s.inbound {
		from, to = to, from
	}
	header := ipv6Header(from, to, size)
	if s.ipv4 {
		header = ipv4Header(from, to, size)
	}
	packet := binary.BigEndian.AppendUint32(append(header, marker...), n)
	packet = append(packet, bytes.Repeat([]byte{byte(n)}, size-len(packet))...)
	if s.bare {
		return packet
	}
	return append([]byte{2, 0, 0, 0, 0, to, 2, 0, 0, 0, 0, from, 0x86, 0xdd}, packet...)
}

func ipv6Header(from, to byte, size int) []byte {
	prefix := []byte{0x20, 0x01, 0x0d, 0xb8, 14: 0}
	h := slices.Concat([]byte{0x60, 0, 0, 0, 0, 0, experiment, 64}, prefix, []byte{from}, prefix, []byte{to})
	binary.BigEndian.PutUint16(h[4:], uint16(size-len(h)))
	return h
}

func ipv4Header(from, to byte, size int) []byte {
	h := []byte{0x45, 0, 0, 0, 0, 0, 0, 0, 64, experiment, 0, 0, 192, 0, 2, from, 192, 0, 2, to}
	binary.BigEndian.PutUint16(h[2:], uint16(size))
	binary.BigEndian.PutUint16(h[10:], ^checksum.Sum(h, 0))
	return h
}

// number returns false for a frame that is not ours, such as a kernel's chatter.
func number(frame []byte) (uint32, bool) {
	_, rest, found := bytes.Cut(frame, []byte(marker))
	if !found || len(rest) < 4 {
		return 0, false
	}
	return binary.BigEndian.Uint32(rest), true
}
