package tun

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync"
)

// FromStream makes a device of a byte stream in which each frame follows its length,
// in four big-endian bytes. That is QEMU's "-netdev stream", and "-netdev socket"
// over TCP. Read fails when the stream ends; [FromListener] waits for another.
//
// Info's Name defaults to "link0" and its MTU to 1500. The device closes conn, also
// if this fails. Write only queues a frame, and refuses it if the peer has fallen
// far behind. The result is a [Poller] and a [DropCounter].
func FromStream(conn net.Conn, info Info) (Device, error) {
	info, err := info.withDefaults()
	if network := networkOf(conn); network == "udp" || network == "unixgram" || network == "unixpacket" {
		err = fmt.Errorf("%s is no stream; use FromDatagramConn", network)
	}
	if err != nil {
		return refuse(info, conn.Close, err)
	}
	d := &streamDevice{connDevice: connDevice{info: info}}
	d.stream = newStream(conn, &d.connDevice)
	return d, nil
}

type streamDevice struct {
	connDevice
	stream *stream
}

func (d *streamDevice) Read() (*Frame, error)    { return d.read(true) }
func (d *streamDevice) TryRead() (*Frame, error) { return d.read(false) }

func (d *streamDevice) read(wait bool) (*Frame, error) {
	if d.closed.Load() {
		return nil, net.ErrClosed
	}
	f, err := d.stream.read(wait)
	return f, d.failure("read", err)
}

func (d *streamDevice) Write(f *Frame) error { return d.failure("write", d.stream.out.put(f)) }

func (d *streamDevice) Close() error {
	d.closed.Store(true)
	d.stream.close()
	return nil
}

// maxRecord is the longest that QEMU sends. A greater length means that the peer
// speaks something else, and nothing after it can be trusted.
const maxRecord = 68 << 10

// stream is one connection, which is read by one goroutine.
type stream struct {
	conn   net.Conn
	device *connDevice
	in     *bufio.Reader
	out    *outbox

	ending sync.Once
	ended  chan struct{}
	cause  error // set before ended closes
}

func newStream(conn net.Conn, device *connDevice) *stream {
	s := &stream{conn: conn, device: device, out: newOutbox(), ended: make(chan struct{})}
	s.in = bufio.NewReaderSize(conn, 2*maxRecord)
	go s.send()
	return s
}

// send ends the stream at the first error, since part of a frame may have left.
func (s *stream) send() {
	for b := range s.out.batches() {
		if _, err := s.conn.Write(b.bytes); err != nil {
			s.device.unsent.Add(uint64(b.frames))
			_ = s.end(fmt.Errorf("the connection has ended: %w", err))
		}
	}
}

// read returns the next frame. Unless it may wait, it looks only at what is buffered.
func (s *stream) read(wait bool) (*Frame, error) {
	for {
		record, err := s.peekRecord(wait)
		if err != nil {
			return nil, s.end(err)
		}
		if record == nil {
			return nil, nil
		}
		_, _ = s.in.Discard(len(record)) // it is buffered, and stays valid until the next Peek
		if frame := record[lengthLen:]; len(frame) > 0 && len(frame) <= MaxFrame {
			return FrameOf(frame), nil
		}
		s.device.malformed.Add(1)
	}
}

var errFraming = errors.New("the peer does not put a four-byte length before each frame, as QEMU's -netdev stream does")

func (s *stream) peekRecord(wait bool) ([]byte, error) {
	select {
	case <-s.ended:
		return nil, s.cause
	default:
	}
	header, err := s.peek(lengthLen, wait)
	if header == nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(header)
	if length > maxRecord {
		s.device.malformed.Add(1)
		return nil, fmt.Errorf("a length of %d: %w", length, errFraming)
	}
	return s.peek(lengthLen+int(length), wait)
}

// peek returns n bytes or none.
func (s *stream) peek(n int, wait bool) ([]byte, error) {
	if !wait && s.in.Buffered() < n {
		return nil, nil
	}
	b, err := s.in.Peek(n)
	if err != nil {
		return nil, fmt.Errorf("the connection has ended: %w", err)
	}
	return b, nil
}

func (s *stream) close() {
	s.out.drain()
	_ = s.end(net.ErrClosed)
}

// end closes the connection, and returns the first cause that it was given.
func (s *stream) end(cause error) error {
	first := false
	s.ending.Do(func() { s.cause, first = cause, true })
	if first {
		s.device.unsent.Add(s.out.close())
		close(s.ended)
		s.conn.Close()
	}
	return s.cause
}
