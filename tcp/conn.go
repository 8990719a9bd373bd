package tcp

import (
	"cmp"
	"context"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/gate"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
)

// Conn is a TCP connection: a net.Conn with the methods of *net.TCPConn. It is
// safe for concurrent use.
type Conn struct {
	tcp  *Protocol
	pair socket.Pair

	mu               sync.Mutex
	m                machine
	readers, writers gate.Gate
	changed          chan struct{} // closed at the next change, if await has made it
	unwritten        int           // bytes left of the Write whose turn it is
	linger           int

	path     ipv6.Path
	timer    *time.Timer
	timerAt  instant
	listener *Listener // until the handshake ends

	// The small fields stand together, since there may be a million connections.
	foreign        bool // the local address is an intercepted destination; never changes
	closed         bool // by the user
	sending        bool // some goroutine is in settle's loop
	batched        bool // some Batch will settle it
	listed         bool // in the stack's table
	timeWaiting    bool // counted against the limit
	hopLimit, dscp uint8
}

// Read implements net.Conn. Data that came before a reset can still be read.
func (c *Conn) Read(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for r := &c.m.rcv; ; c.readers.Wait() {
		switch {
		case c.closed:
			return 0, c.opError("read", net.ErrClosed)
		case c.readers.Expired():
			c.settle(c.tcp.now()) // a Batch may have left us its ACK
			return 0, c.opError("read", os.ErrDeadlineExceeded)
		case len(b) == 0:
			return 0, nil
		case r.buffer.frontFits(len(b)):
			return c.readUnlocked(b), nil
		case r.buffer.len() > 0:
			now := c.tcp.now()
			n := c.m.read(now, b)
			if r.ackDue {
				c.settle(now)
			}
			return n, nil
		case r.ended || r.discarding:
			return 0, io.EOF
		case c.m.state == Closed:
			return 0, c.opError("read", c.m.err)
		}
	}
}

// readUnlocked takes large frames out of the buffer and only then copies them,
// so that the next segment need not wait for the lock.
func (c *Conn) readUnlocked(b []byte) (n int) {
	var room [8]chunk
	taken, r := room[:0], &c.m.rcv
	for len(taken) < cap(taken) && r.buffer.frontFits(len(b)-n) {
		taken = append(taken, r.buffer.pop())
		n += len(taken[len(taken)-1].data)
	}
	now := c.tcp.now()
	if c.m.consumed(now, n); r.ackDue {
		c.settle(now)
	}
	c.mu.Unlock()
	defer c.mu.Lock()
	for _, part := range taken {
		b = b[copy(b, part.data):]
		part.frame.Release()
	}
	return n
}

// Write implements net.Conn. It returns when all of b is queued, and the bytes
// of concurrent calls do not mix.
func (c *Conn) Write(b []byte) (n int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for err = c.writeError(); err == nil && c.unwritten > 0; err = c.writeError() {
		c.writers.Wait()
	}
	if err != nil || len(b) == 0 {
		return 0, c.opError("write", err)
	}
	for c.unwritten = len(b); err == nil; err = c.writeError() {
		if c.m.sendRoom() == 0 {
			c.writers.Wait()
			continue
		}
		// A burst at a time, so that it is sent while it is in the CPU's cache.
		now := c.tcp.now()
		n += c.m.write(now, b[n:min(n+maxChunk, len(b))])
		if n == len(b) {
			break
		}
		c.unwritten, c.m.snd.more = len(b)-n, c.m.sendSpace() >= 4*c.m.mss() && !c.tcp.shared.budget.tight()
		c.settle(now)
	}
	c.unwritten, c.m.snd.more = 0, false
	c.writers.Wake()
	c.settle(c.tcp.now())
	return n, c.opError("write", err)
}

func (c *Conn) writeError() error {
	switch {
	case c.closed:
		return net.ErrClosed
	case c.writers.Expired():
		return os.ErrDeadlineExceeded
	case !c.m.state.writable():
		return cmp.Or[error](c.m.err, syscall.EPIPE)
	}
	return nil
}

// CloseWrite ends our direction after what has been written. Reading goes on.
func (c *Conn) CloseWrite() error { return c.change("close", c.m.closeWrite) }

// CloseRead makes Read return io.EOF, and discards whatever else arrives.
func (c *Conn) CloseRead() error { return c.change("close", c.m.closeRead) }

// Close wakes every call that waits. What has been written is still delivered,
// unless received data is left unread, which resets the connection. See also
// [Conn.SetLinger].
func (c *Conn) Close() error {
	var linger int
	err := c.change("close", func(now instant) {
		if c.closed, linger = true, c.linger; linger == 0 {
			c.m.abort(net.ErrClosed, "the program closed without lingering")
		}
		c.m.close(now)
	})
	if linger <= 0 {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(linger)*time.Second)
	defer cancel()
	if !c.await(ctx, c.m.delivered) {
		c.do(func(instant) { c.m.abort(net.ErrClosed, "the time to linger ran out") })
		return c.opError("close", syscall.ETIMEDOUT)
	}
	return nil
}

// change is do for the user, who may not use a closed connection.
func (c *Conn) change(op string, f func(now instant)) (err error) {
	c.do(func(now instant) {
		if c.closed {
			err = c.opError(op, net.ErrClosed)
		} else {
			f(now)
		}
	})
	return err
}

// LocalAddr returns our end as a *net.TCPAddr. For an intercepted connection
// that is the original destination.
func (c *Conn) LocalAddr() net.Addr { return net.TCPAddrFromAddrPort(c.pair.Local) }

// RemoteAddr returns the peer's end as a *net.TCPAddr.
func (c *Conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.pair.Remote) }

func (c *Conn) opError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}
