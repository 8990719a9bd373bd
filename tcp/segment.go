package tcp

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
	headerLen  = 20
	checksumAt = 16
	maxOptions = 40
)

type flags uint8

const (
	flagFIN flags = 1 << iota
	flagSYN
	flagRST
	flagPSH
	flagACK
	flagURG
	flagECE
	flagCWR
)

func (f flags) has(all flags) bool { return f&all == all }

const (
	optionEnd           = 0
	optionNOP           = 1
	optionMSS           = 2
	optionWindowScale   = 3 // RFC 7323 §2
	optionSACKPermitted = 4 // RFC 2018 §2
	optionSACK          = 5 // RFC 2018 §3
	optionTimestamps    = 8 // RFC 7323 §3

	timestampsLen = 12 // with padding
)

// seq is a sequence number that does not wrap. The wire carries its low 32
// bits; with the rest kept, plain <, min and max work.
type seq int64

// firstSeq leaves room below an initial sequence number for old segments.
func firstSeq(wire uint32) seq { return 1<<32 + seq(wire) }

// near returns the number closest to s that has the given low bits.
func (s seq) near(wire uint32) seq { return s + seq(int32(wire-uint32(s))) }

// span is the sequence numbers from start up to, but not including, end.
type span struct{ start, end seq }

func (s span) len() int { return int(s.end - s.start) }

// segment is a parsed segment.
type segment struct {
	seq, ack uint32
	flags    flags
	window   uint16
	urgent   uint16 // how far from seq the urgent data goes
	offer    offer  // in a SYN

	timestamps   bool
	tsVal, tsEcr uint32
	sack         [4]struct{ start, end uint32 }
	sacks        int

	// Of a segment that arrived: its data, the frame that holds it until a
	// buffer takes that over, and whether a router marked it as congested.
	data   []byte
	frame  *tun.Frame
	marked bool
}

// offer is the options that only a SYN carries.
type offer struct {
	mss     uint16
	scaling bool
	shift   uint8
	sack    bool
}

// length counts SYN and FIN, which each take a sequence number.
func (s *segment) length() int {
	return len(s.data) + int(s.flags&flagFIN) + int(s.flags&flagSYN>>1)
}

func (s *segment) parse(b []byte) error {
	if len(b) < headerLen {
		return drop.TCPMalformed
	}
	dataAt := 4 * int(b[12]>>4)
	if dataAt < headerLen || dataAt > len(b) {
		return drop.TCPMalformed
	}
	s.seq, s.ack = binary.BigEndian.Uint32(b[4:]), binary.BigEndian.Uint32(b[8:])
	s.flags, s.window, s.data = flags(b[13]), binary.BigEndian.Uint16(b[14:]), b[dataAt:]
	s.urgent = binary.BigEndian.Uint16(b[18:])
	for options := b[headerLen:dataAt]; len(options) > 0 && options[0] != optionEnd; {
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
func (s *segment) parseOption(kind uint8, b []byte) {
	const maxShift = 14 // RFC 7323 §2.3
	switch {
	case kind == optionTimestamps && len(b) == 8:
		s.timestamps, s.tsVal, s.tsEcr = true, binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])
	case kind == optionSACK && len(b)%8 == 0:
		for ; len(b) > 0 && s.sacks < len(s.sack); b = b[8:] {
			s.addSACK(span{seq(binary.BigEndian.Uint32(b)), seq(binary.BigEndian.Uint32(b[4:]))})
		}
	case kind == optionMSS && len(b) == 2:
		s.offer.mss = binary.BigEndian.Uint16(b)
	case kind == optionWindowScale && len(b) == 1:
		s.offer.scaling, s.offer.shift = true, min(b[0], maxShift)
	case kind == optionSACKPermitted && len(b) == 0:
		s.offer.sack = true
	}
}

func (s *segment) addSACK(block span) {
	s.sack[s.sacks].start, s.sack[s.sacks].end = uint32(block.start), uint32(block.end)
	s.sacks++
}

// sackLen returns the space that the SACK option takes.
func (s *segment) sackLen() int {
	if s.sacks == 0 {
		return 0
	}
	return 4 + 8*s.sacks
}

// encode returns a frame with the header, and a zero checksum.
func (s *segment) encode(srcPort, dstPort uint16) *tun.Frame {
	be := binary.BigEndian
	f := tun.NewFrame(headerLen + maxOptions)
	b := be.AppendUint16(be.AppendUint16(f.Bytes()[:0], srcPort), dstPort)
	b = be.AppendUint32(be.AppendUint32(b, s.seq), s.ack)
	b = be.AppendUint32(be.AppendUint16(append(b, 0, uint8(s.flags)), s.window), 0)
	// NOPs pad each option to whole words.
	if s.offer.mss != 0 {
		b = be.AppendUint16(append(b, optionMSS, 4), s.offer.mss)
	}
	if s.offer.scaling {
		b = append(b, optionNOP, optionWindowScale, 3, s.offer.shift)
	}
	if s.offer.sack {
		b = append(b, optionNOP, optionNOP, optionSACKPermitted, 2)
	}
	if s.timestamps {
		b = be.AppendUint32(be.AppendUint32(append(b, optionNOP, optionNOP, optionTimestamps, 10), s.tsVal), s.tsEcr)
	}
	if s.sacks > 0 {
		b = append(b, optionNOP, optionNOP, optionSACK, uint8(s.sackLen()-2))
		for _, block := range s.sack[:s.sacks] {
			b = be.AppendUint32(be.AppendUint32(b, block.start), block.end)
		}
	}
	b[12] = uint8(len(b)/4) << 4
	f.Truncate(len(b))
	return f
}

// outgoing is a segment to send, or a run of them for the device to cut up.
type outgoing struct {
	segment
	payload        span  // in the send buffer
	size           int   // of the data in each segment of a run
	hopLimit, dscp uint8 // zero for the default
	ect            bool  // routers may mark it rather than drop it (RFC 3168 §5)
	why            string
}

// resetFor returns the reset that the sender of s will accept
// (RFC 9293 §3.10.7.1).
func resetFor(s *segment, why string) outgoing {
	if s.flags.has(flagACK) {
		return outgoing{segment: segment{seq: s.ack, flags: flagRST}, why: why}
	}
	return outgoing{segment: segment{ack: s.seq + uint32(s.length()), flags: flagRST | flagACK}, why: why}
}
