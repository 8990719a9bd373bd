// Package capfile writes pcapng, and reads pcap and pcapng.
//
// It exists beside gopacket's pcapgo, which cannot write or read a packet's
// comment, keeps link types in one byte, and allocates whatever length a
// damaged file claims.
package capfile

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// Direction is the way that a packet crossed its interface. Zero is unknown.
type Direction uint8

// The directions, as pcapng numbers them.
const (
	Inbound Direction = 1 + iota
	Outbound
)

// Packet is one record of a capture.
type Packet struct {
	// Interface is a number from [Writer.AddInterface], or for [Reader.Interface].
	Interface int
	// Time is kept to the nanosecond.
	Time      time.Time
	Direction Direction
	// Data is the packet. Only its first 256 KiB are kept.
	Data []byte
	// Missing counts the bytes that the snap length left off. It is only read.
	Missing int
	// Comment is shown beside the packet. Only its first 65,535 bytes are kept.
	Comment string
}

// Block types and option codes of pcapng, version 1.0.
const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockOldPacket = 2
	blockSimple    = 3
	blockPacket    = 6
	byteOrderMagic = 0x1a2b3c4d

	optionEnd         = 0
	optionComment     = 1
	optionName        = 2  // of an interface
	optionFlags       = 2  // of a packet
	optionApplication = 4  // of a section
	optionResolution  = 9  // of an interface
	optionOffset      = 14 // of an interface

	application = "sixstack"
	snapLength  = 256 << 10 // the most that Wireshark reads
)

var le = binary.LittleEndian

// Writer writes a capture in the pcapng format. Each record is one Write and
// nothing is held back, so a reader at the end of a pipe sees packets as they
// happen, and there is nothing to close.
// After a failed Write, every call returns that error.
type Writer struct {
	out        io.Writer
	block      []byte
	interfaces int
	err        error
}

// NewWriter starts a capture on out.
func NewWriter(out io.Writer) (*Writer, error) {
	w := &Writer{out: out}
	b := le.AppendUint32(w.begin(blockSection), byteOrderMagic)
	b = le.AppendUint16(le.AppendUint16(b, 1), 0) // version
	b = le.AppendUint64(b, math.MaxUint64)        // length unknown
	if err := w.finish(appendText(b, optionApplication, application)); err != nil {
		return nil, err
	}
	return w, nil
}

// AddInterface declares an interface, at any time, and returns its number.
func (w *Writer) AddInterface(name string, link dissect.Link) (int, error) {
	b := le.AppendUint16(w.begin(blockInterface), uint16(link))
	b = le.AppendUint32(le.AppendUint16(b, 0), snapLength)
	b = appendText(b, optionName, name)
	b = pad(append(appendOption(b, optionResolution, 1), 9)) // nanoseconds
	if err := w.finish(b); err != nil {
		return 0, err
	}
	w.interfaces++
	return w.interfaces - 1, nil
}

// WritePacket records a packet, and does not keep its Data.
func (w *Writer) WritePacket(p Packet) error {
	if p.Interface < 0 || p.Interface >= w.interfaces {
		return fmt.Errorf("pcapng: there is no interface %d; use a number from AddInterface", p.Interface)
	}
	stamp, kept := uint64(p.Time.UnixNano()), p.Data[:min(len(p.Data), snapLength)]
	b := w.begin(blockPacket)
	for _, field := range [...]uint32{uint32(p.Interface), uint32(stamp >> 32), uint32(stamp), uint32(len(kept)), uint32(len(p.Data))} {
		b = le.AppendUint32(b, field)
	}
	b = pad(append(b, kept...))
	if p.Direction == Inbound || p.Direction == Outbound {
		b = le.AppendUint32(appendOption(b, optionFlags, 4), uint32(p.Direction))
	}
	return w.finish(appendText(b, optionComment, p.Comment))
}

// begin starts a block, with a gap for its length.
func (w *Writer) begin(blockType uint32) []byte {
	return le.AppendUint32(le.AppendUint32(w.block[:0], blockType), 0)
}

// finish ends a block's options, puts its length at both ends, and writes it.
func (w *Writer) finish(b []byte) error {
	if w.err != nil {
		return w.err
	}
	b = appendOption(b, optionEnd, 0)
	length := uint32(len(b) + 4)
	le.PutUint32(b[4:], length)
	w.block = le.AppendUint32(b, length)
	if _, err := w.out.Write(w.block); err != nil {
		w.err = err
	}
	return w.err
}

// appendOption appends the header of an option.
func appendOption(b []byte, code uint16, length int) []byte {
	return le.AppendUint16(le.AppendUint16(b, code), uint16(length))
}

// appendText appends an option, unless it is empty. The format demands UTF-8.
func appendText(b []byte, code uint16, text string) []byte {
	if text == "" {
		return b
	}
	if text = strings.ToValidUTF8(text, "\ufffd"); len(text) > math.MaxUint16 {
		text = strings.ToValidUTF8(text[:math.MaxUint16], "")
	}
	return pad(append(appendOption(b, code, len(text)), text...))
}

func pad(b []byte) []byte { return append(b, "\x00\x00\x00"[:-len(b)&3]...) }
