package tun

import (
	"encoding/binary"
	"net/netip"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/offload"
)

// A TAP tells the kernel which offloads it takes. A packet socket cannot: it gets
// whatever a veth's other end sent or a card merged. This file finishes the frames
// that our reader was not promised.

const (
	etherTypeAt = 12
	ipv6At      = 14
	ipv6Len     = 40

	protoHopByHop, protoRouting, protoDestination = 0, 43, 60
	protoTCP, protoUDP                            = 6, 17

	udpLen, udpLengthAt, udpChecksumAt = 8, 4, 6
)

// splitter cuts an Ethernet frame that stands for a run of TCP segments or UDP
// datagrams into those.
type splitter struct {
	whole    *Frame
	protocol byte
	dataAt   int // in whole, and in each piece
	done     int // bytes of data
}

// admit makes f fit for a reader with these offloads. If that takes splitting, it
// keeps f and reports true.
func (s *splitter) admit(f *Frame, offloads Offloads) bool {
	if f.Offload.SegmentSize != 0 {
		protocol, dataAt := checkRun(f)
		staysWhole := protocol == protoTCP && offloads.Segmentation
		if f.Offload.SegmentSize != 0 && !staysWhole {
			*s = splitter{whole: f, protocol: protocol, dataAt: dataAt}
			return true
		}
	}
	if !offloads.Checksum {
		finishChecksum(f)
	}
	return false
}

// checkRun finds the data of a run, and leaves it with a partial checksum. Anything
// else, such as a run inside a tunnel, loses its SegmentSize and so is one large packet.
func checkRun(f *Frame) (protocol byte, dataAt int) {
	b, o := f.Bytes(), &f.Offload
	protocol, start := findTransport(b)
	offset := 0
	switch {
	case protocol == protoUDP:
		offset, dataAt = udpChecksumAt, start+udpLen
	case protocol == protoTCP && start+offload.TCPHeaderLen <= len(b):
		offset, dataAt = offload.TCPChecksumAt, start+max(offload.TCPHeaderLen, offload.TCPDataAt(b[start:]))
	}
	hasData := dataAt != 0 && dataAt < len(b)
	if hasData && o.Checksum == ChecksumVerified {
		// A card has merged these, and left the field stale.
		src, dst := netip.AddrFrom16([16]byte(b[ipv6At+8:])), netip.AddrFrom16([16]byte(b[ipv6At+24:]))
		binary.BigEndian.PutUint16(b[start+offset:], checksum.Pseudo(src, dst, protocol, len(b)-start))
		o.Checksum, o.ChecksumStart, o.ChecksumOffset = ChecksumPartial, start, offset
	}
	described := o.Checksum == ChecksumPartial && o.ChecksumStart == start && o.ChecksumOffset == offset
	if !hasData || !described {
		o.SegmentSize = 0
	}
	return protocol, dataAt
}

// findTransport skips the extension headers that each piece of a run repeats.
func findTransport(b []byte) (protocol byte, start int) {
	if start = ipv6At + ipv6Len; start > len(b) {
		return 0, 0
	}
	for protocol = b[ipv6At+6]; start+2 <= len(b); {
		if protocol != protoHopByHop && protocol != protoRouting && protocol != protoDestination {
			break
		}
		protocol, start = b[start], start+8+8*int(b[start+1])
	}
	return protocol, start
}

// next returns a finished piece, and whether there are more.
func (s *splitter) next() (piece *Frame, more bool) {
	whole, o := s.whole.Bytes(), s.whole.Offload
	rest := whole[s.dataAt+s.done:]
	size := min(len(rest), o.SegmentSize)
	more = size < len(rest)

	piece = NewFrame(s.dataAt + size)
	b := piece.Bytes()
	copy(b[copy(b, whole[:s.dataAt]):], rest)
	binary.BigEndian.PutUint16(b[ipv6At+4:], uint16(len(b)-ipv6At-ipv6Len))
	transport := b[o.ChecksumStart:]
	s.adjustHeader(transport, more)
	// The pseudo-header's sum trades the run's length for the piece's (RFC 1624).
	field := transport[o.ChecksumOffset:]
	sum := checksum.Add(binary.BigEndian.Uint16(field), ^uint16(len(whole)-o.ChecksumStart))
	binary.BigEndian.PutUint16(field, checksum.Add(sum, uint16(len(transport))))
	piece.Offload = o
	piece.Offload.SegmentSize = 0
	finishChecksum(piece)

	if s.done += size; !more {
		s.whole.Release()
		s.whole = nil
	}
	return piece, more
}

func (s *splitter) adjustHeader(transport []byte, more bool) {
	if s.protocol == protoUDP {
		binary.BigEndian.PutUint16(transport[udpLengthAt:], uint16(len(transport)))
		return
	}
	offload.AdjustTCP(transport, s.done, more)
}

// finishChecksum leaves a frame as it would be on a wire.
func finishChecksum(f *Frame) {
	if o := f.Offload; o.Checksum == ChecksumPartial {
		offload.FinishChecksum(f.Bytes(), o.ChecksumStart, o.ChecksumOffset)
	}
	f.Offload = Offload{}
}
