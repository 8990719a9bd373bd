package udp

import (
	"net"
	"net/netip"
	"os"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/gate"
	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/tun"
)

// datagram waits to be read.
type datagram struct {
	frame *tun.Frame
	data  []byte // inside frame
	from  netip.AddrPort
	to    netip.Addr
}

// deliver queues data, which lies in frame, and takes over the frame.
func (c *Conn) deliver(pair socket.Pair, zone string, frame *tun.Frame, data []byte) error {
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
	c.queue.Push(datagram{frame, data, pair.Remote, pair.Local.Addr()})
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
func (c *Conn) deliverCopy(pair socket.Pair, zone string, data []byte) error {
	frame := tun.FrameOf(data)
	return c.deliver(pair, zone, frame, frame.Bytes())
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

// likelyDevice returns where the next datagram will probably come from, or nil.
func (c *Conn) likelyDevice() *ingress.Turns {
	if network, ok := c.udp.network.(sharingNetwork); ok && c.deviceName != c.heardOn {
		c.device, c.deviceName = network.Turns(c.heardOn), c.heardOn
	}
	return c.device
}

// ReadFromTo reads one datagram, and says which of our addresses or groups it
// was sent to. What does not fit into b is lost. It does not allocate.
func (c *Conn) ReadFromTo(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error) {
	c.mu.Lock()
	for err = c.pending(&c.readers); err == nil && c.queue.Len() == 0; err = c.pending(&c.readers) {
		c.readers.Wait(c.likelyDevice())
	}
	if err != nil {
		c.mu.Unlock()
		return 0, from, to, c.opError("read", c.remote, err)
	}
	d := c.dequeue()
	c.wasRead = true
	c.mu.Unlock()
	n = copy(b, d.data)
	d.frame.Release()
	return n, socket.UnmapPort(d.from), d.to.Unmap(), nil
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
