package udp

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/fifo"
	"github.com/sixstack/sixstack/internal/gate"
	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/internal/socket"
)

const defaultReadBuffer = 1 << 20

// Conn is a UDP socket. It is a net.PacketConn and, if it came from Dial, a
// net.Conn. It is safe for concurrent use.
type Conn struct {
	udp     *Protocol
	local   netip.AddrPort
	remote  netip.AddrPort // zero unless connected
	zone    string         // the only interface used, if set
	all     socket.Family  // whose every address it takes, if local is unspecified
	foreign bool           // local is another node's

	mu       sync.Mutex
	readers  gate.Gate
	writers  gate.Gate // writes never wait, but they have a deadline
	queue    fifo.Queue[datagram]
	queued   int // bytes of memory
	limit    int
	reported error // an ICMPv6 error, for the next call alone
	failed   error // for every call from now on
	closed   bool
	wasRead  bool
	groups   []netip.Addr // with zones

	// A read that waits helps to read the device that the last datagram came by.
	heardOn, deviceName string
	device              *ingress.Turns
	waitsWithoutTurn    int

	hopLimit, multicastHopLimit, trafficClass uint8
	controlMessages                           bool // ReadMsgUDP gives them
	lastRoute                                 route
	peers                                     peers
}

func (u *Protocol) newConn(zone string) *Conn {
	c := &Conn{udp: u, zone: zone, limit: defaultReadBuffer}
	c.readers.Init(&c.mu)
	c.writers.Init(&c.mu)
	return c
}

func (c *Conn) connected() bool { return c.remote.IsValid() }

// JoinGroup makes the socket receive what is sent to a multicast group. The
// group's zone names the interface, and may be left out if there is only one.
func (c *Conn) JoinGroup(group netip.Addr) error {
	_, err := c.join(group)
	return c.opError("join", netip.AddrPortFrom(group, c.local.Port()), err)
}

func (c *Conn) join(group netip.Addr) (netip.Addr, error) {
	group, err := c.udp.network.JoinGroup(socket.Map(group), c.zone)
	if err != nil {
		return group, err
	}
	c.mu.Lock()
	keep := !c.closed && !slices.Contains(c.groups, group)
	if keep {
		c.groups = append(c.groups, group)
	}
	err = c.failed
	c.mu.Unlock()
	if !keep {
		c.udp.network.LeaveGroup(group)
	}
	return group, err
}

// LeaveGroup undoes JoinGroup.
func (c *Conn) LeaveGroup(group netip.Addr) error {
	group = socket.Map(group)
	c.mu.Lock()
	i := slices.IndexFunc(c.groups, func(g netip.Addr) bool { return g == group || g.WithZone("") == group })
	if i < 0 {
		c.mu.Unlock()
		return c.opError("leave", netip.AddrPortFrom(group, c.local.Port()), syscall.EADDRNOTAVAIL)
	}
	group = c.groups[i]
	c.groups = slices.Delete(c.groups, i, i+1)
	c.mu.Unlock()
	c.udp.network.LeaveGroup(group)
	return nil
}

// Close closes the socket and wakes every call that waits on it.
func (c *Conn) Close() error {
	if !c.shut(net.ErrClosed) {
		return c.opError("close", c.remote, net.ErrClosed)
	}
	return nil
}

// shut reports whether the socket was open.
func (c *Conn) shut(reason error) bool {
	wasOpen := c.release(reason)
	if wasOpen {
		c.udp.unbind(c)
	}
	return wasOpen
}

// release is shut for a socket that is in no table.
func (c *Conn) release(reason error) bool {
	c.mu.Lock()
	wasOpen, groups := !c.closed, c.groups
	c.closed, c.failed, c.groups = true, reason, nil
	c.peers = peers{}
	for c.queue.Len() > 0 {
		c.dequeue().frame.Release()
	}
	c.readers.Wake()
	c.mu.Unlock()
	for _, group := range groups {
		c.udp.network.LeaveGroup(group)
	}
	return wasOpen
}

func (c *Conn) fail(reason error) {
	_ = c.set(func() { c.failed = reason; c.readers.Wake() }) // a closed socket has its error
}

func (c *Conn) report(e error) {
	_ = c.set(func() { c.reported = e; c.readers.Wake() }) // a closed socket needs none
}

// set runs change under the lock, unless the socket is closed.
func (c *Conn) set(change func()) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return c.opError("set", c.remote, net.ErrClosed)
	}
	change()
	return nil
}

// LocalAddr returns the socket's address, as a *net.UDPAddr.
func (c *Conn) LocalAddr() net.Addr { return udpAddr(c.local) }

// RemoteAddr returns the peer of a connected socket, and otherwise nil.
func (c *Conn) RemoteAddr() net.Addr { return netAddr(c.remote) }

// SetDeadline sets the read and write deadlines, as for net.Conn.
func (c *Conn) SetDeadline(t time.Time) error {
	return c.set(func() { c.readers.SetDeadline(t); c.writers.SetDeadline(t) })
}

// SetReadDeadline sets the deadline of reads, also of those that wait.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.set(func() { c.readers.SetDeadline(t) }) }

// SetWriteDeadline sets the deadline of writes.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.set(func() { c.writers.SetDeadline(t) }) }

// SetReadBuffer sets how much memory unread datagrams may take; 1 MiB at first.
// Beyond it, new ones are dropped.
func (c *Conn) SetReadBuffer(bytes int) error { return c.set(func() { c.limit = max(bytes, 1) }) }

// SetWriteBuffer is there for programs written for *net.UDPConn. A write goes straight
// to the device, so there is no buffer to size.
func (c *Conn) SetWriteBuffer(int) error { return c.set(func() {}) }

// SetTrafficClass sets that field of later datagrams: the class of service in its upper
// six bits (RFC 2474), and ECN in the lower two (RFC 3168). In IPv4 it is the TOS.
func (c *Conn) SetTrafficClass(class uint8) error { return c.set(func() { c.trafficClass = class }) }

// SetControlMessages says whether [Conn.ReadMsgUDPAddrPort] gives control messages. At
// first it does not, like a socket of the system's that has not asked for any.
func (c *Conn) SetControlMessages(on bool) error { return c.set(func() { c.controlMessages = on }) }

// SetHopLimit sets the hop limit of unicast datagrams. Zero means the link's.
func (c *Conn) SetHopLimit(hops uint8) error { return c.set(func() { c.hopLimit = hops }) }

// SetMulticastHopLimit sets the hop limit of datagrams to groups whose scope is
// wider than the link. Zero means 1, which keeps them on the link anyway.
func (c *Conn) SetMulticastHopLimit(hops uint8) error {
	return c.set(func() { c.multicastHopLimit = hops })
}

func (c *Conn) opError(op string, peer netip.AddrPort, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: "udp", Source: c.LocalAddr(), Addr: netAddr(peer), Err: socket.SyscallError(op, err)}
}

func netAddr(a netip.AddrPort) net.Addr {
	if !a.IsValid() {
		return nil
	}
	return udpAddr(a)
}

func udpAddr(a netip.AddrPort) *net.UDPAddr { return net.UDPAddrFromAddrPort(socket.UnmapPort(a)) }
