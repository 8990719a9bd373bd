package capfile

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math/bits"
	"time"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	maxInterfaces = 4096
	maxNameLen    = 128
)

func damaged(what string) error { return fmt.Errorf("%w: %s", ErrDamaged, what) }

// nextBlock reads pcapng up to its next packet.
func (r *Reader) nextBlock() (Packet, error) {
	for {
		kind, body, err := r.block()
		if err != nil {
			return Packet{}, err
		}
		switch kind {
		case blockSection:
			r.beginSection(body)
		case blockInterface:
			if err := r.addInterface(body); err != nil {
				return Packet{}, err
			}
		case blockPacket, blockOldPacket:
			return r.packet(body, kind == blockOldPacket)
		case blockSimple: // it has no time of its own
			if len(body) < 4 || len(r.interfaces) == 0 {
				return Packet{}, damaged("a simple packet has no length or no interface")
			}
			original := r.order.Uint32(body)
			kept := min(uint32(len(body)-4), original)
			return Packet{Time: r.last, Data: body[4:][:kept], Missing: missing(kept, original)}, nil
		}
	}
}

// block returns what is between a block's two lengths.
func (r *Reader) block() (kind uint32, body []byte, err error) {
	if err := r.more(); err != nil {
		return 0, nil, err
	}
	header, err := r.in.Peek(12)
	if err != nil {
		return 0, nil, midway(err)
	}
	if kind = r.order.Uint32(header); kind == blockSection { // which reads the same in both orders
		if r.order = le; le.Uint32(header[8:]) != byteOrderMagic {
			r.order = binary.BigEndian
		}
		if r.order.Uint32(header[8:]) != byteOrderMagic {
			return 0, nil, damaged("a section has no byte order")
		}
	}
	length := r.order.Uint32(header[4:])
	if length < 12 || length%4 != 0 {
		return 0, nil, damaged("a block has an impossible length")
	}
	b, err := r.read(length)
	if err != nil {
		return 0, nil, err
	}
	if r.order.Uint32(b[length-4:]) != length {
		return 0, nil, damaged("a block's two lengths differ")
	}
	return kind, b[8 : length-4], nil
}

func (r *Reader) options(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= 4 {
			code, n := r.order.Uint16(b), int(r.order.Uint16(b[2:]))
			if code == optionEnd || 4+n > len(b) || !yield(code, b[4:4+n]) {
				return
			}
			b = b[4+(n+3)&^3:] // a block is a whole number of words
		}
	}
}

func (r *Reader) beginSection(body []byte) {
	const fixedLen = 16
	r.interfaces, r.ours = r.interfaces[:0], false
	for code, value := range r.options(body[min(len(body), fixedLen):]) {
		if code == optionApplication {
			r.ours = string(value) == application
		}
	}
}

func (r *Reader) addInterface(body []byte) error {
	if len(body) < 8 || len(r.interfaces) == maxInterfaces {
		return damaged("an interface is cut short, or is one of over 4,096")
	}
	i := Interface{Link: dissect.Link(r.order.Uint16(body)), perSecond: 1e6}
	for code, value := range r.options(body[8:]) {
		switch {
		case code == optionName:
			i.Name = string(value[:min(len(value), maxNameLen)])
		case code == optionOffset && len(value) == 8:
			i.offset = int64(r.order.Uint64(value))
		case code == optionResolution && len(value) == 1:
			if i.perSecond = ticks(value[0]); i.perSecond == 0 {
				return damaged("an interface has an impossible clock")
			}
		}
	}
	r.interfaces = append(r.interfaces, i)
	return nil
}

// ticks returns the power of ten or of two that a resolution names, or zero.
func ticks(resolution byte) uint64 {
	if resolution >= 0x80 {
		return 1 << (resolution - 0x80)
	}
	if resolution > 19 {
		return 0
	}
	n := uint64(1)
	for range resolution {
		n *= 10
	}
	return n
}

// time converts a time stamp, and keeps it within years that can be printed.
func (i Interface) time(stamp uint64) time.Time {
	const latest = 1 << 33 // in the year 2242
	high, low := bits.Mul64(stamp%i.perSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, i.perSecond)
	return time.Unix(min(max(int64(stamp/i.perSecond)+i.offset, 0), latest), int64(nanoseconds))
}

func (r *Reader) packet(body []byte, old bool) (Packet, error) {
	if len(body) < 20 || r.order.Uint32(body[12:]) > uint32(len(body)-20) {
		return Packet{}, damaged("a packet is longer than its block")
	}
	id, length := r.order.Uint32(body), r.order.Uint32(body[12:])
	if old {
		id = uint32(r.order.Uint16(body))
	}
	if id >= uint32(len(r.interfaces)) {
		return Packet{}, damaged("a packet is from an interface that was not declared")
	}
	r.last = r.interfaces[id].time(uint64(r.order.Uint32(body[4:]))<<32 | uint64(r.order.Uint32(body[8:])))
	p := Packet{Interface: int(id), Time: r.last, Data: body[20 : 20+length], Missing: missing(length, r.order.Uint32(body[16:]))}
	for code, value := range r.options(body[20+(length+3)&^3:]) {
		switch {
		case code == optionComment:
			p.Comment = string(value)
		case code == optionFlags && len(value) == 4:
			p.Direction = Direction(r.order.Uint32(value) & 3)
		}
	}
	return p, nil
}
