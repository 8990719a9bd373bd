package udp

import (
	"cmp"
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// overrides is what one write wants otherwise than its socket.
type overrides struct {
	from                   netip.Addr
	hopLimit, trafficClass field
}

// field is a byte of the IP header, if it is set.
type field struct {
	value uint8
	set   bool
}

func (f field) or(otherwise uint8) uint8 {
	if f.set {
		return f.value
	}
	return otherwise
}

// Write sends a datagram on a connected socket. It does not allocate.
func (c *Conn) Write(b []byte) (int, error) { return c.write(b, c.remote, overrides{}) }

// WriteTo implements net.PacketConn. addr must be a *net.UDPAddr.
//
// A socket on all addresses answers from the one to which the peer sent the last
// datagram that was read, unless that was an answer to a source that the stack chose.
// It remembers this for the latest 4,096 peers at least.
func (c *Conn) WriteTo(b []byte, addr net.Addr) (int, error) {
	to, ok := addr.(*net.UDPAddr)
	if !ok {
		return 0, &net.OpError{Op: "write", Net: "udp", Source: c.LocalAddr(), Addr: addr, Err: socket.SyscallError("write", syscall.EINVAL)}
	}
	return c.WriteToUDP(b, to)
}

// WriteToUDP is like [Conn.WriteTo].
func (c *Conn) WriteToUDP(b []byte, addr *net.UDPAddr) (int, error) {
	return c.WriteToUDPAddrPort(b, addr.AddrPort())
}

// WriteToUDPAddrPort is like [Conn.WriteTo]. It does not allocate.
func (c *Conn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	return c.WriteFromTo(b, netip.Addr{}, to)
}

// WriteFromTo sends a datagram from one of our addresses, such as the one that
// ReadFromTo gave. For a group, the stack chooses. While an [Interceptor] is open,
// from may be another node's address.
func (c *Conn) WriteFromTo(b []byte, from netip.Addr, to netip.AddrPort) (int, error) {
	if c.connected() {
		return 0, c.opError("write", to, net.ErrWriteToConnected)
	}
	return c.write(b, socket.MapPort(to), overrides{from: socket.Source(from)})
}

// WriteMsgUDP is like [Conn.WriteMsgUDPAddrPort]. On a connected socket addr is nil.
func (c *Conn) WriteMsgUDP(b, oob []byte, addr *net.UDPAddr) (n, oobn int, err error) {
	if c.connected() && addr != nil {
		return 0, 0, c.opError("write", addr.AddrPort(), net.ErrWriteToConnected)
	}
	return c.WriteMsgUDPAddrPort(b, oob, addr.AddrPort())
}

// WriteMsgUDPAddrPort sends a datagram to addr, which on a connected socket is the
// zero value. oob may hold control messages, in Linux's form on every system, that set
// this datagram's source, hop limit and traffic class: IPV6_PKTINFO with an interface
// index of zero, IPV6_HOPLIMIT and IPV6_TCLASS, or IP_PKTINFO, IP_TTL and IP_TOS.
// Any other is an error. It does not allocate.
func (c *Conn) WriteMsgUDPAddrPort(b, oob []byte, addr netip.AddrPort) (n, oobn int, err error) {
	if c.connected() && addr.IsValid() {
		return 0, 0, c.opError("write", addr, net.ErrWriteToConnected)
	}
	to := cmp.Or(c.remote, socket.MapPort(addr))
	o, err := parseControl(oob)
	if err != nil {
		return 0, 0, c.opError("write", to, err)
	}
	if n, err = c.write(b, to, o); err != nil {
		return 0, 0, err
	}
	return n, len(oob), nil
}

func (c *Conn) write(b []byte, to netip.AddrPort, o overrides) (int, error) {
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
		err = c.send(b, to, o)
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

func (c *Conn) send(b []byte, to netip.AddrPort, o overrides) error {
	c.mu.Lock()
	err, last, known := c.pending(&c.writers), c.lastRoute, c.peers.sourceFor(to)
	fields := ipv6.Fields{
		Protocol: ipv6.ProtoUDP, HopLimit: o.hopLimit.or(c.hopLimitTo(to.Addr())), TrafficClass: o.trafficClass.or(c.trafficClass),
	}
	c.mu.Unlock()
	if err != nil {
		return err
	}
	path, err := c.choosePath(last, o.from, known, to)
	if err != nil {
		return err
	}
	f := tun.FrameOf(b)
	h := f.Prepend(headerLen)
	binary.BigEndian.PutUint16(h, c.local.Port())
	binary.BigEndian.PutUint16(h[2:], to.Port())
	binary.BigEndian.PutUint16(h[lengthAt:], uint16(f.Len()))
	ipv6.StartChecksum(f, path, ipv6.ProtoUDP, checksumAt)
	return path.Send(f, fields, "the program wrote a datagram")
}

func (c *Conn) hopLimitTo(dst netip.Addr) uint8 {
	switch {
	case !dst.IsMulticast():
		return c.hopLimit
	case ipv6.NeedsZone(dst):
		return 1
	}
	return c.multicastHopLimit
}

// route is a path, and what it was found for.
type route struct {
	flow ipv6.Flow
	path ipv6.Path
}

// choosePath takes as the source the first there is of: what the write names, what the
// peer asked while that works, the socket's address, and the stack's choice.
func (c *Conn) choosePath(last route, named netip.Addr, known source, to netip.AddrPort) (ipv6.Path, error) {
	flow := ipv6.Flow{Dst: to.Addr(), Zone: c.zone}
	bound := socket.Source(c.local.Addr())
	if named.IsValid() && named != bound {
		// Foreign only waives the check that the source is ours. To try without it first
		// would cost each of a proxy's datagrams the stack's lock.
		flow.Src, flow.Foreign = named, c.udp.Intercepting() && socket.MayBeForeign(named)
		return c.pathFor(last, flow)
	}
	if known.asked {
		flow.Src = known.addr
		if path, err := c.pathFor(last, flow); err == nil {
			return path, nil
		}
	}
	flow.Src, flow.Foreign = bound, c.foreign
	path, err := c.pathFor(last, flow)
	if err == nil && c.remembersPeers() && path.Src() != known.addr {
		c.mu.Lock()
		c.peers.chose(to, known, path.Src())
		c.mu.Unlock()
	}
	return path, err
}

// pathFor reuses the last route if it can.
func (c *Conn) pathFor(last route, flow ipv6.Flow) (ipv6.Path, error) {
	if last.flow == flow && last.path.Current() {
		return last.path, nil
	}
	path, err := c.udp.network.Route(flow)
	if err == nil {
		c.mu.Lock()
		c.lastRoute = route{flow, path}
		c.mu.Unlock()
	}
	return path, err
}
