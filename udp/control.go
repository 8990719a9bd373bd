package udp

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/internal/socket"
)

// Control messages (RFC 3542 §6) have Linux's layout and numbers on every system:
// a length of one machine word, a level and a type of 32 bits each, and data that is
// padded to a whole word.
const (
	wordLen          = bits.UintSize / 8
	controlHeaderLen = wordLen + 8

	flagControlTruncated = 0x08 // MSG_CTRUNC
	flagTruncated        = 0x20 // MSG_TRUNC
)

// controlKind is a control message's level and type.
type controlKind uint64

const (
	levelIPv6 = 41 << 32

	ipTOS        controlKind = 1
	ipTTL        controlKind = 2
	ipPktinfo    controlKind = 8              // an interface index, the local address, the header's destination
	ipv6Pktinfo  controlKind = levelIPv6 | 50 // an address, an interface index
	ipv6HopLimit controlKind = levelIPv6 | 52
	ipv6Tclass   controlKind = levelIPv6 | 67
)

func padded(n int) int { return (n + wordLen - 1) &^ (wordLen - 1) }

// controlWriter fills a caller's buffer with the messages that fit.
type controlWriter struct {
	oob      []byte
	n, flags int
}

func (w *controlWriter) add(kind controlKind, data []byte) {
	length, rest := controlHeaderLen+len(data), w.oob[w.n:]
	if length > len(rest) {
		w.flags |= flagControlTruncated
		return
	}
	rest = rest[:min(padded(length), len(rest))]
	clear(rest)
	if wordLen == 8 {
		binary.NativeEndian.PutUint64(rest, uint64(length))
	} else {
		binary.NativeEndian.PutUint32(rest, uint32(length))
	}
	binary.NativeEndian.PutUint32(rest[wordLen:], uint32(kind>>32))
	binary.NativeEndian.PutUint32(rest[wordLen+4:], uint32(kind))
	copy(rest[controlHeaderLen:], data)
	w.n += len(rest)
}

func (w *controlWriter) addInt(kind controlKind, value uint8) {
	var data [4]byte
	binary.NativeEndian.PutUint32(data[:], uint32(value))
	w.add(kind, data[:])
}

// describe adds the messages about a received datagram. Interfaces have no index.
func (w *controlWriter) describe(a arrival) {
	var info [20]byte
	to := a.to.As16()
	if a.to.Is4In6() {
		copy(info[4:], to[12:])
		copy(info[8:], to[12:])
		w.add(ipPktinfo, info[:12])
		w.addInt(ipTTL, a.hopLimit)
		w.add(ipTOS, []byte{a.trafficClass})
		return
	}
	copy(info[:], to[:])
	w.add(ipv6Pktinfo, info[:])
	w.addInt(ipv6HopLimit, a.hopLimit)
	w.addInt(ipv6Tclass, a.trafficClass)
}

// parseControl returns what the control messages of a write ask for.
func parseControl(oob []byte) (o overrides, err error) {
	for len(oob) > 0 && err == nil {
		length := controlLen(oob)
		if length < controlHeaderLen || length > uint64(len(oob)) {
			return o, fmt.Errorf("the out-of-band data is not in the form of Linux's control messages: %w", syscall.EINVAL)
		}
		level, kind := binary.NativeEndian.Uint32(oob[wordLen:]), binary.NativeEndian.Uint32(oob[wordLen+4:])
		err = o.take(controlKind(level)<<32|controlKind(kind), oob[controlHeaderLen:length])
		oob = oob[min(padded(int(length)), len(oob)):]
	}
	return o, err
}

// controlLen returns the length that the first message claims, or zero.
func controlLen(oob []byte) uint64 {
	switch {
	case len(oob) < controlHeaderLen:
		return 0
	case wordLen == 8:
		return binary.NativeEndian.Uint64(oob)
	}
	return uint64(binary.NativeEndian.Uint32(oob))
}

func (o *overrides) take(kind controlKind, data []byte) error {
	switch {
	case kind == ipv6Pktinfo && len(data) == 20:
		return o.takeSource(netip.AddrFrom16([16]byte(data)), data[16:])
	case kind == ipPktinfo && len(data) == 12:
		return o.takeSource(netip.AddrFrom4([4]byte(data[4:])), data)
	case kind == ipv6HopLimit || kind == ipTTL:
		return o.hopLimit.take("hop limit", 1, data)
	case kind == ipv6Tclass || kind == ipTOS:
		return o.trafficClass.take("traffic class", 0, data)
	}
	return fmt.Errorf("a control message of level %d, type %d and %d bytes is not packet info, a hop limit or a traffic class: %w",
		uint32(kind>>32), uint32(kind), len(data), syscall.EINVAL)
}

func (o *overrides) takeSource(from netip.Addr, index []byte) error {
	if binary.NativeEndian.Uint32(index) != 0 {
		return fmt.Errorf("interfaces have no index; name one in the destination's zone: %w", syscall.ENODEV)
	}
	o.from = socket.Source(from)
	return nil
}

// take reads a byte, or an int in which -1 means the socket's own setting (RFC 3542 §6.3).
func (f *field) take(name string, least int32, data []byte) error {
	var value int32
	switch len(data) {
	case 1:
		value = int32(data[0])
	case 4:
		value = int32(binary.NativeEndian.Uint32(data))
	default:
		return fmt.Errorf("a %s has 1 or 4 bytes, not %d: %w", name, len(data), syscall.EINVAL)
	}
	if inRange := value >= least && value <= math.MaxUint8; !inRange && value != -1 {
		return fmt.Errorf("a %s is from %d to 255, not %d: %w", name, least, value, syscall.EINVAL)
	}
	*f = field{uint8(value), value != -1}
	return nil
}
