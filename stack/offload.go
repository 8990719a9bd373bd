package stack

import (
	"encoding/binary"
	"iter"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// This file does in software what a device's offloads would.

// flatten returns f in one piece, and takes it over.
func flatten(f *tun.Frame) *tun.Frame {
	if len(f.Tail) == 0 {
		return f
	}
	defer f.Release()
	return f.Clone()
}

// finishChecksum completes the partial checksum of a frame in one piece.
func finishChecksum(f *tun.Frame) {
	o := f.Offload
	b := f.Bytes()
	inBounds := o.ChecksumStart >= 0 && o.ChecksumOffset >= 0 && o.ChecksumStart+o.ChecksumOffset+2 <= len(b)
	if o.Checksum != tun.ChecksumPartial || !inBounds {
		return
	}
	sum := ^checksum.Sum(b[o.ChecksumStart:], 0)
	if sum == 0 && o.ChecksumOffset != tcpChecksumAt {
		sum = 0xffff // to UDP, zero means "none" (RFC 8200 §8.1)
	}
	binary.BigEndian.PutUint16(b[o.ChecksumStart+o.ChecksumOffset:], sum)
	f.Offload.Checksum = tun.ChecksumUnverified
}

// What segmentation must know of the TCP header (RFC 9293 §3.1).
const (
	tcpSeqAt      = 4
	tcpOffsetAt   = 12
	tcpFlagsAt    = 13
	tcpChecksumAt = 16

	tcpFirstOnly = 0x80        // CWR
	tcpLastOnly  = 0x08 | 0x01 // PSH and FIN
)

// segments cuts a large TCP segment, whose IPv6 header starts at ipAt, into the
// frames that it stands for. The caller owns them.
func segments(f *tun.Frame, ipAt int) iter.Seq[*tun.Frame] {
	return func(yield func(*tun.Frame) bool) {
		tcpAt := f.Offload.ChecksumStart
		size := f.Offload.SegmentSize
		dataAt := tcpAt + 4*int(f.Bytes()[tcpAt+tcpOffsetAt]>>4)
		headers := f.Bytes()[:dataAt]
		total := f.Len() - dataAt
		data := gatherReader{f.Bytes()[dataAt:], f.Tail}
		src, dst := ipv6.Header(headers[ipAt:]).Src(), ipv6.Header(headers[ipAt:]).Dst()

		for offset := 0; offset < total; offset += size {
			piece := tun.NewFrame(dataAt + min(size, total-offset))
			piece.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: tcpAt, ChecksumOffset: tcpChecksumAt}
			b := piece.Bytes()
			data.read(b[copy(b, headers):])
			ipv6.Header(b[ipAt:]).SetPayloadLen(len(b) - ipAt - ipv6.HeaderLen)

			tcp := b[tcpAt:]
			binary.BigEndian.PutUint32(tcp[tcpSeqAt:], binary.BigEndian.Uint32(tcp[tcpSeqAt:])+uint32(offset))
			binary.BigEndian.PutUint16(tcp[tcpChecksumAt:], checksum.Pseudo(src, dst, uint8(ipv6.ProtoTCP), len(tcp)))
			if offset > 0 {
				tcp[tcpFlagsAt] &^= tcpFirstOnly
			}
			if offset+size < total {
				tcp[tcpFlagsAt] &^= tcpLastOnly
			}
			if !yield(piece) {
				return
			}
		}
	}
}

// gatherReader reads through bytes that lie in several slices.
type gatherReader struct {
	first []byte
	rest  [][]byte
}

func (g *gatherReader) read(b []byte) {
	for len(b) > 0 {
		if len(g.first) == 0 {
			g.first, g.rest = g.rest[0], g.rest[1:]
		}
		n := copy(b, g.first)
		b, g.first = b[n:], g.first[n:]
	}
}
