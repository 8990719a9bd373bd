package ipv6

import (
	"encoding/binary"
	"iter"

	"github.com/sixstack/sixstack/tun"
)

// fragmentHeader is a view of the header of RFC 8200 §4.5:
//
//	0  next header (8), reserved (8), offset in units of 8 bytes (13), reserved (2), more (1)
//	4  identification
type fragmentHeader []byte

const fragmentHeaderLen = 8

func (h fragmentHeader) offset() int  { return int(binary.BigEndian.Uint16(h[2:]) &^ 7) }
func (h fragmentHeader) more() bool   { return h[3]&1 != 0 }
func (h fragmentHeader) id() uint32   { return binary.BigEndian.Uint32(h[4:]) }
func (h fragmentHeader) atomic() bool { return h.offset() == 0 && !h.more() }

// Fragment cuts a packet that has no extension headers into pieces that fit
// mtu. The caller owns the frames. id should be unpredictable (RFC 7739 §5).
func Fragment(packet Header, mtu int, id uint32) iter.Seq[*tun.Frame] {
	const headers = HeaderLen + fragmentHeaderLen
	payload, room := packet[HeaderLen:], (mtu-headers)&^7
	return func(yield func(*tun.Frame) bool) {
		for offset := 0; offset < len(payload); offset += room {
			piece := payload[offset:min(offset+room, len(payload))]
			f := tun.NewFrame(headers + len(piece))
			h := Header(f.Bytes())
			copy(h, packet[:HeaderLen])
			h.SetPayloadLen(fragmentHeaderLen + len(piece))
			h[nextHeaderAt] = uint8(ProtoFragment)

			word := uint32(packet.NextHeader())<<24 | uint32(offset)
			if offset+len(piece) < len(payload) {
				word |= 1
			}
			binary.BigEndian.PutUint32(h[HeaderLen:], word)
			binary.BigEndian.PutUint32(h[HeaderLen+4:], id)
			copy(h[headers:], piece)
			if !yield(f) {
				return
			}
		}
	}
}
