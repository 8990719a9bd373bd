package capfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// Why a capture cannot be read, or not to its end.
var (
	ErrFormat  = errors.New("this is not a pcap or pcapng capture")
	ErrCutOff  = errors.New("the capture is cut off")
	ErrDamaged = errors.New("the capture is damaged")
)

// maxRecord is the most that one record may make a Reader allocate.
const maxRecord = 16 << 20

// Interface is where packets were captured.
type Interface struct {
	Name string
	Link dissect.Link

	perSecond uint64 // ticks of a time stamp
	offset    int64  // seconds to add to it
}

// Reader reads a capture one packet at a time, and keeps none.
type Reader struct {
	in         *bufio.Reader
	order      binary.ByteOrder
	interfaces []Interface
	next       func() (Packet, error)
	buf        []byte
	last       time.Time
	ours       bool
}

// NewReader reads the start of a capture, which may be compressed with gzip.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(in, 64<<10), last: time.Unix(0, 0)}
	magic, err := r.in.Peek(4)
	if bytes.HasPrefix(magic, []byte{0x1f, 0x8b}) {
		var plain *gzip.Reader
		if plain, err = gzip.NewReader(r.in); err != nil {
			return nil, midway(err)
		}
		r.in = bufio.NewReaderSize(plain, 64<<10)
		magic, err = r.in.Peek(4)
	}
	switch {
	case errors.Is(err, io.EOF) && len(magic) == 0:
		return nil, fmt.Errorf("%w: it is empty", ErrFormat)
	case errors.Is(err, io.EOF):
		return nil, ErrFormat
	case err != nil:
		return nil, midway(err)
	case le.Uint32(magic) == blockSection:
		r.order, r.next = le, r.nextBlock
		return r, nil
	}
	return r, r.pcapHeader(magic)
}

// Next returns the next packet, whose Data is valid until the call after. At a
// proper end it returns io.EOF.
func (r *Reader) Next() (Packet, error) { return r.next() }

// Interface describes the interface of the packet that Next returned last.
func (r *Reader) Interface(p Packet) Interface { return r.interfaces[p.Interface] }

// Ours reports whether a [Writer] made the section that is being read.
func (r *Reader) Ours() bool { return r.ours }

// more returns io.EOF if the file ends here, between two records.
func (r *Reader) more() error {
	_, err := r.in.Peek(1)
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	return midway(err)
}

// read returns n bytes that must be there. They are valid until the next read.
func (r *Reader) read(n uint32) ([]byte, error) {
	if n > maxRecord {
		return nil, fmt.Errorf("%w: a record claims %d bytes", ErrDamaged, n)
	}
	if int(n) > cap(r.buf) {
		r.buf = make([]byte, n)
	}
	_, err := io.ReadFull(r.in, r.buf[:n])
	return r.buf[:n], midway(err)
}

// midway names an error that came inside a record.
func midway(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutOff
	}
	return err
}

func (r *Reader) pcapHeader(magic []byte) error {
	var perSecond uint64
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		switch order.Uint32(magic) {
		case 0xa1b2c3d4:
			r.order, perSecond = order, 1e6
		case 0xa1b23c4d:
			r.order, perSecond = order, 1e9
		}
	}
	if r.order == nil {
		return ErrFormat
	}
	header, err := r.read(24)
	if err != nil {
		return err
	}
	// The upper half of the link type tells of frame check sequences.
	r.interfaces = []Interface{{Link: dissect.Link(r.order.Uint32(header[20:])), perSecond: perSecond}}
	r.next = r.nextRecord
	return nil
}

func (r *Reader) nextRecord() (p Packet, err error) {
	if err := r.more(); err != nil {
		return p, err
	}
	header, err := r.read(16)
	if err != nil {
		return p, err
	}
	i := r.interfaces[0]
	p.Time = i.time(uint64(r.order.Uint32(header))*i.perSecond + uint64(r.order.Uint32(header[4:])))
	kept := r.order.Uint32(header[8:])
	p.Missing = missing(kept, r.order.Uint32(header[12:]))
	p.Data, err = r.read(kept)
	return p, err
}

func missing(kept, original uint32) int { return int(min(max(original, kept)-kept, maxRecord)) }
