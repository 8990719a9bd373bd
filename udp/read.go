package udp

import (
	"net"
	"net/netip"
	"os"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/gate"
	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// datagram waits to be read.
type datagram struct {
	frame *tun.Frame
	data  []byte // inside frame
	arrival
}

// arrival is what a datagram's headers said.
type arrival struct {
	from                   netip.AddrPort
	to                     netip.Addr
	hopLimit, trafficClass uint8
}

func arrivalOf(p *ipv6.Packet, pair socket.Pair) arrival {
	h := p.Header()
	return arrival{pair.Remote, pair.Local.Addr(), h.HopLimit(), h.TrafficClass()}
}

// deliver queues data, which lies in frame, and takes over the frame.
func (c *Conn) deliver(a arrival, zone string, frame *tun.Frame, data []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.failed != nil:
		frame.Release()
		return drop.UDPClosed
	case c.queued >= c.limit:
		frame.Release()
		return drop.UDPQueue
	case !c.udp.budget.take(c.queued, frame.Cap(), c.priority()):
		frame.Release()
		return drop.UDPMemory
	}
	c.queue.Push(datagram{frame, data, a})
	c.queued += frame.Cap()
	c.heardOn = zone
	c.readers.Wake()
	return nil
}

// dequeue takes the oldest datagram. The caller owns its frame.
func (c *Conn) dequeue() datagram {
	d := c.queue.Pop()
	c.queued -= d.frame.Cap()
	c.udp.budget.give(c.queued, d.frame.Cap())
	return d
}

// deliverCopy is for a frame that others still need.
func (c *Conn) deliverCopy(a arrival, zone string, data []byte) error {
	frame := tun.FrameOf(data)
	return c.deliver(a, zone, frame, frame.Bytes())
}

// pending returns the error that the next call through g must give, if any.
func (c *Conn) pending(g *gate.Gate) (err error) {
	switch {
	case c.failed != nil:
		return c.failed
	case g.Expired():
		return os.ErrDeadlineExceeded
	}
	err, c.reported = c.reported, nil
	return err
}

// sharingNetwork is a [Network] whose devices a read may take a turn at.
type sharingNetwork interface {
	Turns(zone string) *ingress.Turns
}

// askAgainAfter is after how many waits in a row without a turn a socket looks whether
// another device has taken the name. The old one gives no more turns, and asking
// takes the stack's lock.
const askAgainAfter = 256

// wait waits for a change, at the device that the next datagram will probably come by.
func (c *Conn) wait() {
	outdated := c.deviceName != c.heardOn || c.waitsWithoutTurn >= askAgainAfter
	if network, ok := c.udp.network.(sharingNetwork); ok && outdated {
		c.device, c.deviceName, c.waitsWithoutTurn = network.Turns(c.heardOn), c.heardOn, 0
	}
	c.waitsWithoutTurn++
	if hadTurn := c.readers.Wait(c.device); hadTurn {
		c.waitsWithoutTurn = 0
	}
}

// received is the result of a read.
type received struct {
	arrival
	n                       int
	truncated, wantsControl bool
}

func (c *Conn) read(b []byte) (r received, err error) {
	c.mu.Lock()
	for err = c.pending(&c.readers); err == nil && c.queue.Len() == 0; err = c.pending(&c.readers) {
		c.wait()
	}
	if err != nil {
		c.mu.Unlock()
		return r, c.opError("read", c.remote, err)
	}
	d := c.dequeue()
	c.wasRead = true
	if c.remembersPeers() && !d.to.IsMulticast() {
		c.peers.heard(d.from, d.to)
	}
	r.arrival, r.wantsControl = d.arrival, c.controlMessages
	c.mu.Unlock()
	r.n, r.truncated = copy(b, d.data), len(d.data) > len(b)
	d.frame.Release()
	return r, nil
}

// ReadFromTo reads one datagram, and says which of our addresses or groups it
// was sent to. What does not fit into b is lost. It does not allocate.
func (c *Conn) ReadFromTo(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error) {
	r, err := c.read(b)
	return r.n, socket.UnmapPort(r.from), r.to.Unmap(), err
}

// ReadMsgUDPAddrPort reads one datagram. After [Conn.SetControlMessages], oob gets its
// destination, hop limit and traffic class, for which 96 bytes are enough:
// IPV6_PKTINFO with an interface index of zero, IPV6_HOPLIMIT and IPV6_TCLASS, or for
// IPv4 IP_PKTINFO, IP_TTL and IP_TOS. flags has MSG_TRUNC (0x20) if b was too short, and
// MSG_CTRUNC (0x08) if oob was. All are Linux's, on every system. It does not allocate.
func (c *Conn) ReadMsgUDPAddrPort(b, oob []byte) (n, oobn, flags int, addr netip.AddrPort, err error) {
	r, err := c.read(b)
	control := controlWriter{oob: oob}
	if r.wantsControl {
		control.describe(r.arrival)
	}
	if r.truncated {
		control.flags |= flagTruncated
	}
	return r.n, control.n, control.flags, socket.UnmapPort(r.from), err
}

// ReadMsgUDP is like [Conn.ReadMsgUDPAddrPort].
func (c *Conn) ReadMsgUDP(b, oob []byte) (n, oobn, flags int, addr *net.UDPAddr, err error) {
	n, oobn, flags, from, err := c.ReadMsgUDPAddrPort(b, oob)
	if err == nil {
		addr = udpAddr(from)
	}
	return n, oobn, flags, addr, err
}

// ReadFromUDP reads one datagram.
func (c *Conn) ReadFromUDP(b []byte) (int, *net.UDPAddr, error) {
	n, _, _, from, err := c.ReadMsgUDP(b, nil)
	return n, from, err
}

// ReadFromUDPAddrPort reads one datagram. It does not allocate.
func (c *Conn) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	n, from, _, err := c.ReadFromTo(b)
	return n, from, err
}

// ReadFrom implements net.PacketConn.
func (c *Conn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, _, err := c.ReadFromTo(b)
	return n, netAddr(from), err
}

// Read implements net.Conn.
func (c *Conn) Read(b []byte) (int, error) {
	n, _, _, err := c.ReadFromTo(b)
	return n, err
}
