package linktest

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/socket"
)

// queueLen is how many unread datagrams a socket holds. Later ones are lost.
const queueLen = 4096

type conn struct {
	link   *Link
	port   uint16
	groups []netip.Addr

	mu       sync.Mutex
	ready    sync.Cond
	queue    []Packet
	closed   bool
	deadline time.Time
	timer    *time.Timer
}

func (c *conn) enqueue(p Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queue) < queueLen {
		c.queue = append(c.queue, p)
		c.ready.Broadcast()
	}
}

// ReadFromTo gives link-local senders the link's name as their zone.
func (c *conn) ReadFromTo(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ; ; c.ready.Wait() {
		switch {
		case c.closed:
			return 0, from, to, opError("read", net.ErrClosed)
		case !c.deadline.IsZero() && !time.Now().Before(c.deadline):
			return 0, from, to, opError("read", os.ErrDeadlineExceeded)
		case len(c.queue) > 0:
			p := c.queue[0]
			c.queue[0], c.queue = Packet{}, c.queue[1:]
			if p.From.Addr().IsLinkLocalUnicast() {
				p.From = netip.AddrPortFrom(p.From.Addr().WithZone(c.link.name), p.From.Port())
			}
			return copy(b, p.Data), p.From, p.To.Addr(), nil
		}
	}
}

func (c *conn) ReadFrom(b []byte) (int, net.Addr, error) { return socket.ReadFrom(b, c.ReadFromTo) }

func (c *conn) WriteTo(b []byte, addr net.Addr) (int, error) {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return 0, opError("write", syscall.EINVAL)
	}
	c.mu.Lock()
	closed := c.closed
	c.mu.Unlock()
	if closed {
		return 0, opError("write", net.ErrClosed)
	}
	to := udp.AddrPort().Addr().WithZone("")
	from, ok := c.link.source(to)
	if !ok {
		return 0, opError("write", syscall.EADDRNOTAVAIL)
	}
	p := Packet{netip.AddrPortFrom(from, c.port), netip.AddrPortFrom(to, udp.AddrPort().Port()), slices.Clone(b)}
	network := c.link.network
	network.mu.Lock()
	filter := network.filter
	network.mu.Unlock()
	if filter == nil || filter(p) {
		network.deliver(p, c.link)
	}
	return len(b), nil
}

func (c *conn) Close() error {
	c.link.network.mu.Lock()
	defer c.link.network.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return opError("close", net.ErrClosed)
	}
	delete(c.link.conns, c.port)
	c.closed = true
	c.setDeadline(time.Time{})
	return nil
}

func (c *conn) LocalAddr() net.Addr { return &net.UDPAddr{IP: net.IPv6unspecified, Port: int(c.port)} }

func (c *conn) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

// SetWriteDeadline does nothing, since writes never block.
func (c *conn) SetWriteDeadline(time.Time) error { return nil }

func (c *conn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.setDeadline(t)
	return nil
}

func (c *conn) setDeadline(t time.Time) {
	if c.timer != nil {
		c.timer.Stop()
	}
	if c.deadline = t; !t.IsZero() {
		c.timer = time.AfterFunc(time.Until(t), func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.ready.Broadcast()
		})
	}
	c.ready.Broadcast()
}

func opError(op string, err error) error { return &net.OpError{Op: op, Net: "udp", Err: err} }
