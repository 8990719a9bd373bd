package tcp

import (
	"errors"
	"io"
	"net"

	"github.com/sixstack/sixstack/tcp/internal/buffer"
	"github.com/sixstack/sixstack/tun"
)

// quietRead is how much ReadFrom asks of a reader that may keep it waiting. No budget
// counts the frame meanwhile, and a proxy has thousands of idle copies.
const quietRead = 16<<10 - tun.Headroom

var errBadCount = errors.New("the other side returned an impossible count")

// ReadFrom implements io.ReaderFrom. r reads straight into a frame that then joins
// the send buffer, which saves a copy. As in package net, a deadline or Close does
// not interrupt a call of r, but takes effect when that returns.
func (c *Conn) ReadFrom(r io.Reader) (total int64, err error) {
	datagrams := givesDatagrams(r)
	for filled := false; err == nil; {
		var size, n int
		if size, err = c.readSize(datagrams, filled); err == nil {
			n, err = c.readOnceFrom(r, size)
		}
		total += int64(n)
		filled = n == size
	}
	return total, c.copyError("readfrom", err)
}

// givesDatagrams reports whether a read of r loses what does not fit. A *net.UnixConn is
// a net.PacketConn even if it is a stream.
func givesDatagrams(r io.Reader) bool {
	conn, ok := r.(net.PacketConn)
	if !ok {
		return false
	}
	unix, ok := conn.LocalAddr().(*net.UnixAddr)
	return !ok || unix.Net != "unix"
}

// readSize returns how much to ask of a reader. Only one that has filled the last frame
// is likely to have a burst at hand, and that should not dwarf the send buffer.
func (c *Conn) readSize(datagrams, filled bool) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch err := c.writeError(); {
	case err != nil:
		return 0, c.opError("write", err)
	case datagrams:
		return tun.MaxFrame, nil
	case filled && c.tcb.Burst() <= c.tcb.SendSpace():
		return c.tcb.Burst(), nil
	}
	return quietRead, nil
}

func (c *Conn) readOnceFrom(r io.Reader, size int) (int, error) {
	f := tun.NewFrame(size)
	n, readErr := r.Read(f.Bytes())
	if n < 0 || n > size {
		n, readErr = 0, errBadCount
	}
	var kept bool
	var err error
	if n > 0 {
		n, kept, err = c.write(f.Bytes()[:n], f)
	}
	if !kept {
		f.Release()
	}
	if err != nil {
		return n, err
	}
	return n, readErr
}

// WriteTo implements io.WriterTo. w gets the bytes in the frames of the receive
// buffer, which saves a copy; only a run of small frames is gathered first, since a
// call for each would cost more. As in package net, a deadline or Close does not
// interrupt a call of w, but takes effect when that returns.
func (c *Conn) WriteTo(w io.Writer) (total int64, err error) {
	for err == nil {
		var chunk buffer.Chunk
		if chunk, err = c.takeChunk(); err == nil {
			var n int
			n, err = writeChunk(w, chunk)
			total += int64(n)
			if err == io.EOF { //nolint:errorlint // from w, it is no end of ours
				err = io.ErrUnexpectedEOF
			}
		}
	}
	return total, c.copyError("writeto", err)
}

func (c *Conn) takeChunk() (chunk buffer.Chunk, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.awaitData()
	now := c.tcp.now()
	if err = c.readError(); err == nil {
		chunk = c.tcb.ReceiveChunk(now)
	}
	c.acknowledgeRead(now)
	return chunk, err
}

func writeChunk(w io.Writer, chunk buffer.Chunk) (int, error) {
	defer chunk.Frame.Release()
	n, err := w.Write(chunk.Data)
	switch {
	case n < 0 || n > len(chunk.Data):
		return 0, errBadCount
	case n < len(chunk.Data) && err == nil:
		return n, io.ErrShortWrite
	}
	return n, err
}

// copyError wraps an error of either side, as package net does.
func (c *Conn) copyError(op string, err error) error {
	if err == io.EOF { //nolint:errorlint // the end of a stream is never wrapped
		return nil
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}
