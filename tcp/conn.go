package tcp

import (
	"cmp"
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/agenda"
	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/internal/gate"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/buffer"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tun"
)

// Conn is a TCP connection: a net.Conn with the methods of *net.TCPConn. It is
// safe for concurrent use.
type Conn struct {
	tcp  *Protocol
	pair socket.Pair

	mu               sync.Mutex
	tcb              tcb.TCB
	readers, writers gate.Gate
	changed          chan struct{} // closed at the next change, if await has made it
	unwritten        int           // bytes left of the Write whose turn it is

	path     ipv6.Path
	queued   *egress.Queue // in which it waits for a turn
	alarmAt  instant
	listener *Listener // until the handshake ends

	// The small fields stand together, since there may be a million connections.
	turnPlace, alarmPlace agenda.Place
	linger                int32
	hopLimit, dscp        uint8
	foreign               bool // the local address is another node's; never changes
	handedOver            bool // to the program
	closed                bool // by the program
	sending               bool // some goroutine is in sendQuantum
	batched               bool // some Batch will commit
	inTable               bool // of the stack's connections
	inTimeWait            bool // counted against that limit
}

// Read implements net.Conn. Data that came before a reset can still be read.
func (c *Conn) Read(b []byte) (int, error) {
	// Large frames are taken out of the buffer and copied without the lock, so that
	// the next segment need not wait.
	var room [8]buffer.Chunk
	n, chunks, err := c.read(b, room[:0])
	for _, chunk := range chunks {
		b = b[copy(b, chunk.Data):]
		chunk.Frame.Release()
	}
	return n, err
}

func (c *Conn) read(b []byte, chunks []buffer.Chunk) (n int, _ []buffer.Chunk, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(b) > 0 {
		c.awaitData()
	}
	now := c.tcp.now()
	if len(b) == 0 {
		err = c.opError("read", c.callError(&c.readers))
	} else if err = c.readError(); err == nil {
		chunks, n = c.tcb.ReceiveChunks(now, chunks, len(b))
		if n == 0 {
			n = c.tcb.Receive(now, b)
		}
	}
	c.acknowledgeRead(now)
	return n, chunks, err
}

func (c *Conn) awaitData() {
	for !c.readCanGoOn() && !c.readers.Expired() {
		c.readers.Wait(c.iface().turns)
	}
}

// readError returns why a read that has waited gets no data, or nil if it does.
func (c *Conn) readError() error {
	switch err := c.callError(&c.readers); {
	case err != nil:
		return c.opError("read", err)
	case c.tcb.Unread() > 0:
		return nil
	case c.tcb.AtEOF():
		return io.EOF
	}
	return c.opError("read", cmp.Or(c.tcb.Err(), net.ErrClosed))
}

// callError returns why no call may pass g, whatever the connection's state.
func (c *Conn) callError(g *gate.Gate) error {
	switch {
	case c.closed:
		return net.ErrClosed
	case g.Expired():
		return os.ErrDeadlineExceeded
	}
	return nil
}

// acknowledgeRead sends the ACK for the room that a read has made, or one left by a Batch.
func (c *Conn) acknowledgeRead(now instant) {
	if c.tcb.AckDue() {
		c.commit(now)
	}
}

// Write implements net.Conn. It returns when all of b is queued, and the bytes
// of concurrent calls do not mix.
func (c *Conn) Write(b []byte) (n int, err error) {
	n, _, err = c.write(b, nil)
	return n, err
}

// write queues b. If that lies in a frame, the send buffer may keep the frame.
func (c *Conn) write(b []byte, frame *tun.Frame) (n int, kept bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for err = c.writeError(); err == nil && c.unwritten > 0; err = c.writeError() {
		c.writers.Wait(nil)
	}
	if err != nil || len(b) == 0 {
		return 0, false, c.opError("write", err)
	}
	for c.unwritten = len(b); err == nil; err = c.writeError() {
		room, whole := c.tcb.SendRoom(), frame != nil && n == 0
		if whole && room >= len(b) {
			n, kept = len(b), c.tcb.SendFrame(c.tcp.now(), frame, b)
			break
		}
		if willFit := whole && len(b) <= c.tcb.WorthSending(); room == 0 || willFit {
			c.writers.Wait(c.iface().turns)
			continue
		}
		// A burst at a time, so that it is sent while it is in the CPU's cache.
		now, end := c.tcp.now(), min(n+c.tcb.Burst(), len(b))
		n += c.tcb.Send(now, b[n:end], end < len(b))
		if n == len(b) {
			break
		}
		c.unwritten = len(b) - n
		c.commit(now)
	}
	c.unwritten = 0
	c.tcb.ExpectNoMore()
	c.writers.Wake()
	c.commit(c.tcp.now())
	return n, kept, c.opError("write", err)
}

func (c *Conn) writeError() error {
	err := c.callError(&c.writers)
	if err == nil && !c.tcb.State().Sending() {
		return cmp.Or[error](c.tcb.Err(), syscall.EPIPE)
	}
	return err
}

// CloseWrite ends our direction after what has been written. Reading goes on.
func (c *Conn) CloseWrite() error { return c.change("close", c.tcb.CloseWrite) }

// CloseRead makes Read return io.EOF, and discards whatever else arrives.
func (c *Conn) CloseRead() error { return c.change("close", c.tcb.CloseRead) }

// Close wakes every call that waits. What has been written is still delivered,
// unless received data is left unread, which resets the connection. See also
// [Conn.SetLinger].
func (c *Conn) Close() error {
	var linger time.Duration
	err := c.change("close", func(now instant) {
		c.closed, linger = true, time.Duration(c.linger)*time.Second
		if linger == 0 {
			c.tcb.Abort(now, net.ErrClosed, "the program closed without lingering")
		}
		if linger > 0 {
			c.tcb.Linger(now)
		} else {
			c.tcb.Close(now)
		}
	})
	if linger <= 0 {
		return err
	}
	return c.opError("close", c.awaitDelivery(linger))
}

func (c *Conn) awaitDelivery(linger time.Duration) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), linger)
	defer cancel()
	c.await(ctx, c.tcb.Finished)
	c.do(func(now instant) {
		if !c.tcb.Finished() {
			c.tcb.Abort(now, syscall.ETIMEDOUT, "the time to linger ran out")
			err = syscall.ETIMEDOUT
		} else if c.tcb.Unacknowledged() > 0 {
			err = c.tcb.Err()
		}
	})
	return err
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
func (c *Conn) LocalAddr() net.Addr { return tcpAddr(c.pair.Local) }

// RemoteAddr returns the peer's end as a *net.TCPAddr.
func (c *Conn) RemoteAddr() net.Addr { return tcpAddr(c.pair.Remote) }

func (c *Conn) opError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: socket.SyscallError(op, err)}
}

func tcpAddr(a netip.AddrPort) *net.TCPAddr { return net.TCPAddrFromAddrPort(socket.UnmapPort(a)) }
