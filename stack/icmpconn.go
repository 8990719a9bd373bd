package stack

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/fifo"
	"github.com/sixstack/sixstack/internal/gate"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
)

const (
	icmpNetwork = "ip6:ipv6-icmp"
	// icmpReadBuffer limits the unread messages of one socket, each of which counts
	// with icmpOverhead more than its length.
	icmpReadBuffer = 256 << 10
	icmpOverhead   = 128
	// minICMPLen is type, code and checksum (RFC 4443 §2.1).
	minICMPLen = 4
)

// ICMPConn is an ICMPv6 socket (RFC 3542 §3), as package net gives for "ip6:ipv6-icmp".
// It reads a copy of every message for us, errors included, without the IPv6 header.
// It fills in the checksum of what it writes. It is a net.PacketConn and, if it came
// from DialICMP, a net.Conn, and is safe for concurrent use.
type ICMPConn struct {
	stack         *Stack
	local, remote netip.Addr // each zero for any

	mu               sync.Mutex
	readers, writers gate.Gate
	queue            fifo.Queue[icmpArrival]
	queued           int // bytes of memory
	hopLimit         uint8
	closed           error // why, once it is
}

type icmpArrival struct {
	message []byte
	from    netip.Addr
}

// ListenICMP opens an ICMPv6 socket on one of our addresses, or with the zero or
// unspecified Addr on all.
func (s *Stack) ListenICMP(local netip.Addr) (*ICMPConn, error) {
	c := &ICMPConn{stack: s}
	err := checkICMPFamily(local)
	if err == nil && !socket.IsWildcard(local) {
		c.local, err = s.checkLocal(local)
	}
	if err == nil {
		err = c.open()
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: icmpNetwork, Addr: ipAddr(local), Err: socket.SyscallError("bind", err)}
	}
	return c, nil
}

// DialICMP opens an ICMPv6 socket that talks to remote alone.
func (s *Stack) DialICMP(remote netip.Addr) (*ICMPConn, error) {
	c := &ICMPConn{stack: s}
	path, err := c.route(remote)
	if err == nil {
		c.local, c.remote = path.src, path.dst
		err = c.open()
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: icmpNetwork, Addr: ipAddr(remote), Err: socket.SyscallError("connect", err)}
	}
	return c, nil
}

func checkICMPFamily(a netip.Addr) error {
	if a.Unmap().Is4() {
		return fmt.Errorf("an ICMPv6 socket cannot use the IPv4 address %v; use Ping: %w", a.Unmap(), syscall.EAFNOSUPPORT)
	}
	return nil
}

func (c *ICMPConn) open() error {
	c.readers.Init(&c.mu)
	c.writers.Init(&c.mu)
	s := c.stack
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil {
		s.icmpConns.Store(new(append(slices.Clip(*s.icmpConns.Load()), c)))
	}
	return s.err
}

// copyToSockets reports whether any socket wanted the message.
func (s *Stack) copyToSockets(p *ipv6.Packet, m icmpv6.Message) (wanted bool) {
	if p.Foreign || p.Dst.Is4In6() {
		return false
	}
	for _, c := range *s.icmpConns.Load() {
		toIt := !c.local.IsValid() || c.local == p.Dst
		fromItsPeer := !c.remote.IsValid() || c.remote == p.Src
		if toIt && fromItsPeer {
			wanted = true
			if !c.enqueue(m, p.Src) {
				s.countDrop(drop.ICMPQueue)
			}
		}
	}
	return wanted
}

func (c *ICMPConn) enqueue(m icmpv6.Message, from netip.Addr) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed != nil || c.queued >= icmpReadBuffer {
		return false
	}
	c.queue.Push(icmpArrival{slices.Clone(m), from})
	c.queued += len(m) + icmpOverhead
	c.readers.Wake()
	return true
}

// pending returns the error that the next call through g must give, if any.
func (c *ICMPConn) pending(g *gate.Gate) error {
	if c.closed == nil && g.Expired() {
		return os.ErrDeadlineExceeded
	}
	return c.closed
}

// ReadFrom reads one message, and returns its sender as a *net.IPAddr. What does not
// fit into b is lost.
func (c *ICMPConn) ReadFrom(b []byte) (int, net.Addr, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if err := c.pending(&c.readers); err != nil {
			return 0, nil, c.opError("read", c.remote, err)
		}
		if c.queue.Len() > 0 {
			next := c.queue.Pop()
			c.queued -= len(next.message) + icmpOverhead
			return copy(b, next.message), ipAddr(next.from), nil
		}
		c.readers.Wait(nil)
	}
}

// Read implements net.Conn.
func (c *ICMPConn) Read(b []byte) (int, error) {
	n, _, err := c.ReadFrom(b)
	return n, err
}

// WriteTo sends one message. addr must be a *net.IPAddr.
func (c *ICMPConn) WriteTo(b []byte, addr net.Addr) (int, error) {
	to, ok := addr.(*net.IPAddr)
	if !ok || to == nil {
		return 0, &net.OpError{Op: "write", Net: icmpNetwork, Source: c.LocalAddr(), Addr: addr, Err: socket.SyscallError("sendto", syscall.EINVAL)}
	}
	dst, _ := netip.AddrFromSlice(to.IP) // the route refuses the zero Addr
	if c.remote.IsValid() {
		return 0, c.opError("write", dst, net.ErrWriteToConnected)
	}
	return c.write(b, dst.WithZone(to.Zone))
}

// Write sends one message on a connected socket.
func (c *ICMPConn) Write(b []byte) (int, error) { return c.write(b, c.remote) }

func (c *ICMPConn) write(b []byte, to netip.Addr) (int, error) {
	if err := c.send(b, to); err != nil {
		return 0, c.opError("write", to, socket.SyscallError("sendto", err))
	}
	return len(b), nil
}

func (c *ICMPConn) send(m icmpv6.Message, to netip.Addr) error {
	c.mu.Lock()
	hopLimit, err := c.hopLimit, c.pending(&c.writers)
	c.mu.Unlock()
	switch {
	case err != nil:
		return err
	case len(m) < minICMPLen:
		return syscall.EINVAL
	case len(m) > ipv6.MaxPayload:
		return syscall.EMSGSIZE
	}
	path, err := c.route(to)
	if err != nil {
		return err
	}
	return path.Send(m.Frame(path.src, path.dst), ipv6.Fields{Protocol: ipv6.ProtoICMP, HopLimit: hopLimit}, "the program wrote a message")
}

func (c *ICMPConn) route(to netip.Addr) (*path, error) {
	if err := checkICMPFamily(to); err != nil {
		return nil, err
	}
	return c.stack.path(ipv6.Flow{Src: c.local, Dst: to})
}

// Close closes the socket and wakes every call that waits on it.
func (c *ICMPConn) Close() error {
	if !c.shut(net.ErrClosed) {
		return c.opError("close", c.remote, net.ErrClosed)
	}
	s := c.stack
	s.mu.Lock()
	defer s.mu.Unlock()
	s.icmpConns.Store(new(slices.DeleteFunc(slices.Clone(*s.icmpConns.Load()), func(other *ICMPConn) bool { return other == c })))
	return nil
}

func (c *ICMPConn) shut(reason error) (wasOpen bool) {
	return c.set(func() {
		c.closed, c.queue = reason, fifo.Queue[icmpArrival]{}
		c.readers.Wake()
	}) == nil
}

// set runs change under the lock, unless the socket is closed.
func (c *ICMPConn) set(change func()) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed != nil {
		return c.opError("set", c.remote, net.ErrClosed)
	}
	change()
	return nil
}

// SetHopLimit sets the hop limit of what is written. Zero means the link's, or 1 for a group.
func (c *ICMPConn) SetHopLimit(hops uint8) error { return c.set(func() { c.hopLimit = hops }) }

// SetDeadline sets the read and write deadlines, as for net.Conn.
func (c *ICMPConn) SetDeadline(t time.Time) error {
	return c.set(func() { c.readers.SetDeadline(t); c.writers.SetDeadline(t) })
}

// SetReadDeadline sets the deadline of reads, also of those that wait.
func (c *ICMPConn) SetReadDeadline(t time.Time) error {
	return c.set(func() { c.readers.SetDeadline(t) })
}

// SetWriteDeadline sets the deadline of writes.
func (c *ICMPConn) SetWriteDeadline(t time.Time) error {
	return c.set(func() { c.writers.SetDeadline(t) })
}

// LocalAddr returns the socket's address, as a *net.IPAddr.
func (c *ICMPConn) LocalAddr() net.Addr {
	if !c.local.IsValid() {
		return ipAddr(netip.IPv6Unspecified())
	}
	return ipAddr(c.local)
}

// RemoteAddr returns the peer of a connected socket, and otherwise nil.
func (c *ICMPConn) RemoteAddr() net.Addr { return ipAddr(c.remote) }

func (c *ICMPConn) opError(op string, peer netip.Addr, err error) error {
	return &net.OpError{Op: op, Net: icmpNetwork, Source: c.LocalAddr(), Addr: ipAddr(peer), Err: err}
}

func ipAddr(a netip.Addr) net.Addr {
	if !a.IsValid() {
		return nil
	}
	return &net.IPAddr{IP: a.Unmap().AsSlice(), Zone: a.Zone()}
}
