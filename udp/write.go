package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// Write sends a datagram on a connected socket. It does not allocate.
func (c *Conn) Write(b []byte) (int, error) { return c.write(b, netip.Addr{}, c.remote) }

// WriteTo implements net.PacketConn. addr must be a *net.UDPAddr.
func (c *Conn) WriteTo(b []byte, addr net.Addr) (int, error) {
	to, ok := addr.(*net.UDPAddr)
	if !ok {
		return 0, &net.OpError{Op: "write", Net: "udp", Source: c.LocalAddr(), Addr: addr, Err: syscall.EINVAL}
	}
	return c.WriteToUDPAddrPort(b, to.AddrPort())
}

// WriteToUDPAddrPort sends a datagram. It does not allocate.
func (c *Conn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	return c.WriteFromTo(b, netip.Addr{}, to)
}

// WriteFromTo sends a datagram from one of our addresses. A server on all
// addresses passes the one that ReadFromTo gave, because a connected client
// ignores an answer from any other. For a group, the stack chooses.
func (c *Conn) WriteFromTo(b []byte, from netip.Addr, to netip.AddrPort) (int, error) {
	if c.connected() {
		return 0, c.opError("write", to, net.ErrWriteToConnected)
	}
	return c.write(b, socket.Source(from), socket.MapPort(to))
}

func (c *Conn) write(b []byte, from netip.Addr, to netip.AddrPort) (int, error) {
	var err error
	switch {
	case !to.IsValid():
		err = syscall.EDESTADDRREQ
	case to.Port() == 0:
		err = syscall.EINVAL
	case len(b) > maxDatagramTo(to.Addr()):
		err = syscall.EMSGSIZE
	case c.all != socket.NoFamily && !c.all.Has(to.Addr()):
		err = syscall.EAFNOSUPPORT
	default:
		err = c.send(b, from, to)
	}
	if err != nil {
		return 0, c.opError("write", to, err)
	}
	return len(b), nil
}

func maxDatagramTo(dst netip.Addr) int {
	if dst.Is4In6() {
		return maxIPv4Datagram
	}
	return MaxDatagram
}

func (c *Conn) send(b []byte, from netip.Addr, to netip.AddrPort) error {
	if !from.IsValid() {
		from = socket.Source(c.local.Addr())
	}
	path, hopLimit, err := c.route(ipv6.Flow{Src: from, Dst: to.Addr(), Zone: c.zone, Foreign: c.foreign})
	if err != nil {
		return err
	}
	f := tun.FrameOf(b)
	h := f.Prepend(headerLen)
	binary.BigEndian.PutUint16(h, c.local.Port())
	binary.BigEndian.PutUint16(h[2:], to.Port())
	binary.BigEndian.PutUint16(h[lengthAt:], uint16(f.Len()))
	ipv6.StartChecksum(f, path, ipv6.ProtoUDP, checksumAt)
	return path.Send(f, ipv6.Fields{Protocol: ipv6.ProtoUDP, HopLimit: hopLimit}, "the program wrote a datagram")
}

// route checks that the socket may write, and reuses the last path if it can.
func (c *Conn) route(flow ipv6.Flow) (path ipv6.Path, hopLimit uint8, err error) {
	c.mu.Lock()
	err, hopLimit = c.pending(&c.writers), c.hopLimit
	if flow.Dst.IsMulticast() {
		if hopLimit = c.multicastHopLimit; ipv6.NeedsZone(flow.Dst) {
			hopLimit = 1
		}
	}
	if c.pathFlow == flow {
		path = c.path
	}
	c.mu.Unlock()
	if err != nil || path != nil && path.Current() {
		return path, hopLimit, err
	}
	if path, err = c.udp.network.Route(flow); err == nil {
		c.mu.Lock()
		c.path, c.pathFlow = path, flow
		c.mu.Unlock()
	}
	return path, hopLimit, err
}
