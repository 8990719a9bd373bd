package kernel

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/socket"
)

// conn is a UDP port on a link. It outlives the sockets that serve it, each of
// which belongs to one life of an interface.
type conn struct {
	link     *Link
	watcher  *Watcher
	followed *followed
	groups   []netip.Addr

	mu                          sync.Mutex
	port                        uint16
	socket                      *boundSocket  // nil while the interface cannot have one
	changed                     chan struct{} // closed and replaced when a waiting read must look again
	closed                      bool
	readDeadline, writeDeadline time.Time
	wantsSenders                bool
}

// attach opens a socket if there is none and can be one. It needs the watcher's lock.
func (c *conn) attach(s *system, state *ifaceState) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.socket != nil || c.closed || !state.hasIPv6 {
		return nil
	}
	return s.inside(func() error {
		bound, err := openSocket(&net.Interface{Index: state.index, Name: c.link.name}, c.port, c.groups)
		if err != nil {
			return err
		}
		if c.wantsSenders {
			bound.senders = s.watchSenders(state.index)
		}
		c.socket, c.port = bound, uint16(bound.LocalAddr().(*net.UDPAddr).Port)
		return c.applyDeadlines()
	})
}

// detach closes the socket, if there is one. It needs the watcher's lock.
func (c *conn) detach() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.socket != nil {
		c.socket.close()
		c.socket = nil
	}
	c.wakeReaders()
}

func (c *conn) wakeReaders() {
	close(c.changed)
	c.changed = make(chan struct{})
}

func (c *conn) applyDeadlines() error {
	if c.closed {
		return c.opError("set", net.ErrClosed)
	}
	if c.wakeReaders(); c.socket == nil {
		return nil
	}
	return errors.Join(c.socket.SetReadDeadline(c.readDeadline), c.socket.SetWriteDeadline(c.writeDeadline))
}

func (*conn) opError(op string, err error) error { return &net.OpError{Op: op, Net: "udp", Err: err} }

// awaitSocket waits as a read does.
func (c *conn) awaitSocket() (*boundSocket, error) {
	for {
		c.mu.Lock()
		bound, closed, changed, deadline := c.socket, c.closed, c.changed, c.readDeadline
		c.mu.Unlock()
		var timeout <-chan time.Time
		switch {
		case closed:
			return nil, c.opError("read", net.ErrClosed)
		case bound != nil:
			return bound, nil
		case !deadline.IsZero():
			timeout = time.After(time.Until(deadline))
		}
		select {
		case <-changed:
		case <-timeout:
			return nil, c.opError("read", os.ErrDeadlineExceeded)
		}
	}
}

// ReadFromTo implements [common.DestinationReader].
func (c *conn) ReadFromTo(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error) {
	for {
		bound, err := c.awaitSocket()
		if err != nil {
			return 0, netip.AddrPort{}, netip.Addr{}, err
		}
		if n, from, to, err = bound.read(b); !errors.Is(err, net.ErrClosed) {
			return n, from, to, err
		}
	}
}

func (c *conn) ReadFrom(b []byte) (int, net.Addr, error) { return socket.ReadFrom(b, c.ReadFromTo) }

// socketToWrite does not wait, since a datagram is better lost than late.
func (c *conn) socketToWrite() (*boundSocket, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.closed:
		return nil, c.opError("write", net.ErrClosed)
	case c.socket == nil:
		return nil, c.opError("write", syscall.ENETDOWN)
	}
	return c.socket, nil
}

// WriteFromTo implements [common.SourceWriter].
func (c *conn) WriteFromTo(b []byte, from netip.Addr, to netip.AddrPort) (int, error) {
	for {
		bound, err := c.socketToWrite()
		if err != nil {
			return 0, err
		}
		if n, err := bound.write(b, from, to); !errors.Is(err, net.ErrClosed) {
			return n, err
		}
	}
}

func (c *conn) WriteTo(b []byte, addr net.Addr) (int, error) {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return 0, &net.OpError{Op: "write", Net: "udp", Addr: addr, Err: syscall.EINVAL}
	}
	return c.WriteFromTo(b, netip.Addr{}, udp.AddrPort())
}

func (c *conn) LocalAddr() net.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	return &net.UDPAddr{IP: net.IPv6unspecified, Port: int(c.port)}
}

func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.readDeadline = t
	return c.applyDeadlines()
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writeDeadline = t
	return c.applyDeadlines()
}

// WatchSenders starts watching the frames that arrive for the server port.
func (c *conn) WatchSenders() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.wantsSenders && c.socket != nil {
		_ = c.watcher.system.inside(func() error { // Senders are then not known, as without the privilege.
			c.socket.senders = c.watcher.system.watchSenders(c.socket.iface.Index)
			return nil
		})
	}
	c.wantsSenders = true
}

// SenderHardwareAddr returns the source of the latest of those that carried a
// datagram from addr, or nil. A relay passes it on (RFC 6939).
func (c *conn) SenderHardwareAddr(addr netip.Addr) net.HardwareAddr {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.socket == nil || c.socket.senders == nil {
		return nil
	}
	return c.socket.senders.lookUp(addr)
}

func (c *conn) Close() error {
	c.mu.Lock()
	wasClosed := c.closed
	c.closed = true
	c.mu.Unlock()
	if wasClosed {
		return c.opError("close", net.ErrClosed)
	}
	c.link.unregister(c)
	return nil
}
