// Package wire is TCP's format: the header, its options, and sequence numbers.
package wire

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tun"
)

// The header (RFC 9293 §3.1):
//
//	0  source port (16), destination port (16)
//	4  sequence number
//	8  acknowledgment number
//	12 header length in words (4), reserved (4), flags (8), window (16)
//	16 checksum (16), urgent pointer (16)
//	20 options
const (
	HeaderLen     = 20
	ChecksumAt    = 16
	MaxOptions    = 40
	TimestampsLen = 12 // with padding
	MaxWindow     = 65535
)

// Flags are the control bits.
type Flags uint8

// The control bits, from the lowest.
const (
	FIN Flags = 1 << iota
	SYN
	RST
	PSH
	ACK
	URG
	ECE
	CWR
)

// Has reports whether every one of all is set.
func (f Flags) Has(all Flags) bool { return f&all == all }

const (
	optionEnd           = 0
	optionNOP           = 1
	optionMSS           = 2
	optionWindowScale   = 3 // RFC 7323 §2
	optionSACKPermitted = 4 // RFC 2018 §2
	optionSACK          = 5 // RFC 2018 §3
	optionTimestamps    = 8 // RFC 7323 §3
)

// Segment is a parsed segment.
type Segment struct {
	Seq, Ack uint32
	Flags    Flags
	Window   uint16
	Urgent   uint16 // how far from Seq the urgent data goes
	Offer    Offer  // in a SYN

	Timestamps   bool
	TSval, TSecr uint32
	SACK         [4]struct{ Start, End uint32 }
	SACKs        int

	// Of a segment that arrived: its data, the frame that holds it until a
	// buffer takes that over, and whether a router marked it as congested.
	Data   []byte
	Frame  *tun.Frame
	Marked bool
}

// Offer is the options that only a SYN carries.
type Offer struct {
	MSS     uint16
	Scaling bool
	Shift   uint8
	SACK    bool
}

// Len is SEG.LEN. It counts SYN and FIN, which each take a sequence number.
func (s *Segment) Len() int {
	return len(s.Data) + int(s.Flags&FIN) + int(s.Flags&SYN>>1)
}

// Parse fills in a zero Segment. Its Data stays in b.
func (s *Segment) Parse(b []byte) error {
	if len(b) < HeaderLen {
		return drop.TCPMalformed
	}
	dataAt := 4 * int(b[12]>>4)
	if dataAt < HeaderLen || dataAt > len(b) {
		return drop.TCPMalformed
	}
	s.Seq, s.Ack = binary.BigEndian.Uint32(b[4:]), binary.BigEndian.Uint32(b[8:])
	s.Flags, s.Window, s.Data = Flags(b[13]), binary.BigEndian.Uint16(b[14:]), b[dataAt:]
	s.Urgent = binary.BigEndian.Uint16(b[18:])
	for options := b[HeaderLen:dataAt]; len(options) > 0 && options[0] != optionEnd; {
		n := 1
		if options[0] != optionNOP {
			if len(options) < 2 || options[1] < 2 || int(options[1]) > len(options) {
				return drop.TCPMalformed
			}
			n = int(options[1])
			s.parseOption(options[0], options[2:n])
		}
		options = options[n:]
	}
	return nil
}

// parseOption ignores what it does not know (RFC 9293 §3.1, MUST-6).
func (s *Segment) parseOption(kind uint8, b []byte) {
	const maxShift = 14 // RFC 7323 §2.3
	switch {
	case kind == optionTimestamps && len(b) == 8:
		s.Timestamps, s.TSval, s.TSecr = true, binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])
	case kind == optionSACK && len(b)%8 == 0:
		for ; len(b) > 0 && s.SACKs < len(s.SACK); b = b[8:] {
			s.AddSACK(Span{Seq(binary.BigEndian.Uint32(b)), Seq(binary.BigEndian.Uint32(b[4:]))})
		}
	case kind == optionMSS && len(b) == 2:
		s.Offer.MSS = binary.BigEndian.Uint16(b)
	case kind == optionWindowScale && len(b) == 1:
		s.Offer.Scaling, s.Offer.Shift = true, min(b[0], maxShift)
	case kind == optionSACKPermitted && len(b) == 0:
		s.Offer.SACK = true
	}
}

// AddSACK appends a block. There must be room for it.
func (s *Segment) AddSACK(block Span) {
	s.SACK[s.SACKs].Start, s.SACK[s.SACKs].End = uint32(block.Start), uint32(block.End)
	s.SACKs++
}

// SACKLen returns the space that the SACK option takes.
func (s *Segment) SACKLen() int {
	if s.SACKs == 0 {
		return 0
	}
	return 4 + 8*s.SACKs
}

// Encode returns a frame with the header, and a zero checksum.
func (s *Segment) Encode(srcPort, dstPort uint16) *tun.Frame {
	be := binary.BigEndian
	f := tun.NewFrame(HeaderLen + MaxOptions)
	b := be.AppendUint16(be.AppendUint16(f.Bytes()[:0], srcPort), dstPort)
	b = be.AppendUint32(be.AppendUint32(b, s.Seq), s.Ack)
	b = be.AppendUint32(be.AppendUint16(append(b, 0, uint8(s.Flags)), s.Window), 0)
	// NOPs pad each option to whole words.
	if s.Offer.MSS != 0 {
		b = be.AppendUint16(append(b, optionMSS, 4), s.Offer.MSS)
	}
	if s.Offer.Scaling {
		b = append(b, optionNOP, optionWindowScale, 3, s.Offer.Shift)
	}
	if s.Offer.SACK {
		b = append(b, optionNOP, optionNOP, optionSACKPermitted, 2)
	}
	if s.Timestamps {
		b = be.AppendUint32(be.AppendUint32(append(b, optionNOP, optionNOP, optionTimestamps, 10), s.TSval), s.TSecr)
	}
	if s.SACKs > 0 {
		b = append(b, optionNOP, optionNOP, optionSACK, uint8(s.SACKLen()-2))
		for _, block := range s.SACK[:s.SACKs] {
			b = be.AppendUint32(be.AppendUint32(b, block.Start), block.End)
		}
	}
	b[12] = uint8(len(b)/4) << 4
	f.Truncate(len(b))
	return f
}
