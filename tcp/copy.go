package tcp

import (
	"errors"
	"io"
	"net"

	"github.com/sixstack/sixstack/tcp/internal/buffer"
	"github.com/sixstack/sixstack/tun"
)

// quietRead is how much ReadFrom asks of a reader that gave less than that last time.
// It may wait there for long, so it holds a smaller frame than for a burst.
const quietRead = 16<<10 - tun.Headroom

var errBadCount = errors.New("the other side returned an impossible count")

// ReadFrom implements io.ReaderFrom. r reads straight into a frame that then joins
// the send buffer, which saves a copy. As in package net, a deadline or Close does
// not interrupt a call of r, but takes effect when that returns.
func (c *Conn) ReadFrom(r io.Reader) (total int64, err error) {
	_, truncates := r.(net.PacketConn)
	for busy := false; err == nil; {
		var n int
		n, err = c.readOnceFrom(r, busy || truncates)
		total += int64(n)
		busy = n >= quietRead
	}
	return total, c.copyError("readfrom", err)
}

func (c *Conn) readOnceFrom(r io.Reader, wholeBurst bool) (int, error) {
	c.mu.Lock()
	size, err := c.tcb.Burst(), c.writeError()
	c.mu.Unlock()
	if err != nil {
		return 0, c.opError("write", err)
	}
	if !wholeBurst {
		size = quietRead
	}
	f := tun.NewFrame(size)
	n, readErr := r.Read(f.Bytes())
	if n < 0 || n > size {
		n, readErr = 0, errBadCount
	}
	var kept bool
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
