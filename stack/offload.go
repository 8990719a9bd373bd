package stack

import (
	"encoding/binary"
	"iter"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/offload"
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
	o := &f.Offload
	if o.Checksum == tun.ChecksumPartial && offload.FinishChecksum(f.Bytes(), o.ChecksumStart, o.ChecksumOffset) {
		o.Checksum = tun.ChecksumUnverified
	}
}

// segments cuts a large TCP segment, whose IPv6 header starts at ipAt, into the
// frames that it stands for. The caller owns them.
func segments(f *tun.Frame, ipAt int) iter.Seq[*tun.Frame] {
	return func(yield func(*tun.Frame) bool) {
		tcpAt := f.Offload.ChecksumStart
		size := f.Offload.SegmentSize
		dataAt := tcpAt + offload.TCPDataAt(f.Bytes()[tcpAt:])
		headers := f.Bytes()[:dataAt]
		total := f.Len() - dataAt
		data := gatherReader{f.Bytes()[dataAt:], f.Tail}
		src, dst := ipv6.Header(headers[ipAt:]).Src(), ipv6.Header(headers[ipAt:]).Dst()

		for offset := 0; offset < total; offset += size {
			piece := tun.NewFrame(dataAt + min(size, total-offset))
			piece.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: tcpAt, ChecksumOffset: offload.TCPChecksumAt}
			b := piece.Bytes()
			data.read(b[copy(b, headers):])
			ipv6.Header(b[ipAt:]).SetPayloadLen(len(b) - ipAt - ipv6.HeaderLen)

			tcp := b[tcpAt:]
			offload.AdjustTCP(tcp, offset, offset+size < total)
			binary.BigEndian.PutUint16(tcp[offload.TCPChecksumAt:], checksum.Pseudo(src, dst, uint8(ipv6.ProtoTCP), len(tcp)))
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
