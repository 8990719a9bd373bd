// Package udp is the User Datagram Protocol (RFC 768): ports and a checksum on
// top of IPv6, and nothing else.
//
// A [Protocol] holds one stack's sockets and finds the one for each datagram.
// A [Conn] is a socket, with the methods of *net.UDPConn. Programs get theirs
// from a host's ListenPacket and DialContext.
package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/shard"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
)

// The header is four 16-bit fields: source port, destination port, length and
// checksum.
const (
	headerLen  = 8
	lengthAt   = 4
	checksumAt = 6

	// MaxDatagram is the most data that one datagram can carry.
	MaxDatagram = ipv6.MaxPayload - headerLen
)

// Network is what UDP needs from the stack.
type Network interface {
	// Route finds the way for a flow.
	Route(ipv6.Flow) (ipv6.Path, error)
	// CheckLocal returns an address of ours in [ipv6.Zoned] form, or an error.
	CheckLocal(netip.Addr) (netip.Addr, error)
	// JoinGroup adds a member to a group on an interface, which may be left
	// out if there is only one. It returns the group with that zone.
	JoinGroup(group netip.Addr, zone string) (netip.Addr, error)
	// LeaveGroup undoes JoinGroup, given what it returned.
	LeaveGroup(group netip.Addr)
	// SendError sends an ICMPv6 error, within the rate limit.
	SendError(ipv6.Flow, icmpv6.Message)
	// Random returns unpredictable bits.
	Random() uint64
	// Dropped counts a datagram that Receive could not report.
	Dropped(reason error)
}

// Protocol is the UDP layer of one stack. It is safe for concurrent use.
type Protocol struct {
	network Network

	// Receiving reads these without mu; the slices are never changed in place.
	bound        shard.Map[socket.Port, []*Conn]
	intercepted  shard.Map[socket.Pair, *Conn]
	interceptor  atomic.Pointer[Interceptor]
	intercepting atomic.Bool

	mu     sync.Mutex // orders opening and closing
	closed bool
}

// New returns a UDP layer with no sockets.
func New(network Network) *Protocol { return &Protocol{network: network} }

// Listen opens a socket on local. An unspecified or zero address stands for all
// of ours, and port 0 for a free port. A multicast address is joined, and may be
// listened on by several sockets. If zone is set, the socket uses only that
// interface, and others may have the same port on other interfaces.
func (u *Protocol) Listen(local netip.AddrPort, zone string) (*Conn, error) {
	c := u.newConn(zone)
	var err error
	addr := local.Addr()
	switch {
	case addr.IsMulticast():
		addr, err = c.join(addr)
	case socket.IsWildcard(addr):
		addr = netip.IPv6Unspecified()
	default:
		addr, err = u.network.CheckLocal(addr)
	}
	if err == nil {
		err = u.bind(c, ipv6.Zoned(addr, addr.Zone()), local.Port())
	}
	if err != nil {
		c.shut(err)
		return nil, &net.OpError{Op: "listen", Net: "udp", Addr: net.UDPAddrFromAddrPort(local), Err: err}
	}
	return c, nil
}

// Dial opens a socket that talks to remote alone, and hears of ICMPv6 errors.
// local may be the zero value.
func (u *Protocol) Dial(local, remote netip.AddrPort) (*Conn, error) {
	c := u.newConn("")
	if !ipv6.NeedsZone(remote.Addr()) {
		c.zone = remote.Addr().Zone() // the address will not keep it
	}
	path, err := u.network.Route(ipv6.Flow{Src: socket.Source(local.Addr()), Dst: remote.Addr()})
	if err == nil {
		c.remote = netip.AddrPortFrom(path.Dst(), remote.Port())
		err = u.bind(c, path.Src(), local.Port())
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "udp", Addr: net.UDPAddrFromAddrPort(remote), Err: err}
	}
	return c, nil
}

func (u *Protocol) bind(c *Conn, addr netip.Addr, want uint16) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed {
		return net.ErrClosed
	}
	for p := range socket.Ports(want, u.network.Random) {
		c.local = netip.AddrPortFrom(addr, p)
		others := u.bound.Get(socket.Port(p))
		if want == 0 && len(others) > 0 || slices.ContainsFunc(others, c.conflicts) {
			continue
		}
		u.bound.Set(socket.Port(p), append(slices.Clip(others), c))
		return nil
	}
	return syscall.EADDRINUSE
}

func (u *Protocol) unbind(c *Conn) {
	if c.foreign {
		u.intercepted.Delete(socket.Pair{Local: c.local, Remote: c.remote})
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	socket.Unbind(&u.bound, c.local.Port(), c)
}

// Receive hands a datagram to its socket, or a multicast one to all its
// sockets. The error says why it was dropped.
func (u *Protocol) Receive(p *ipv6.Packet) error {
	b := p.Payload
	if len(b) < headerLen {
		return drop.UDPLength
	}
	length := int(binary.BigEndian.Uint16(b[lengthAt:]))
	if length < headerLen || length > len(b) {
		return drop.UDPLength
	}
	// Over IPv6 the checksum is not optional (RFC 8200 §8.1).
	if binary.BigEndian.Uint16(b[checksumAt:]) == 0 || !p.ChecksumOK(b[:length]) {
		return drop.UDPChecksum
	}
	pair, data := socket.Arriving(p.Src, p.Dst, p.Payload), b[headerLen:length]
	if p.Dst.IsMulticast() {
		return u.receiveMulticast(pair, p.Zone, data)
	}
	if c := u.find(pair, p.Zone, p.Foreign); c != nil {
		return c.deliver(pair, p.Zone, p.Take(), data)
	}
	if i := u.interceptor.Load(); i != nil && p.Foreign {
		return i.offer(p, pair, data)
	}
	return drop.UDPNoSocket
}

func (u *Protocol) receiveMulticast(pair socket.Pair, zone string, data []byte) error {
	var result error = drop.UDPNoSocket
	for _, c := range u.bound.Get(socket.Port(pair.Local.Port())) {
		if c.accepts(pair, zone) {
			if err := c.deliverCopy(pair, zone, data); err != nil {
				u.network.Dropped(err)
			}
			result = nil
		}
	}
	return result
}

// find needs no notion of a best match: sockets that could overlap conflict.
func (u *Protocol) find(pair socket.Pair, zone string, foreign bool) *Conn {
	if foreign {
		return u.intercepted.Get(pair)
	}
	for _, c := range u.bound.Get(socket.Port(pair.Local.Port())) {
		if c.accepts(pair, zone) {
			return c
		}
	}
	return nil
}

// ReceiveError passes an ICMPv6 error to the socket that sent the quoted
// datagram, and reports whether there is one.
func (u *Protocol) ReceiveError(q ipv6.Quote, zone string, e *icmpv6.Error) bool {
	if len(q.Payload) < headerLen {
		return false
	}
	pair := socket.Quoted(q.Src, q.Dst, q.Payload)
	c := u.intercepted.Get(pair)
	if c == nil {
		c = u.find(pair, zone, false)
	}
	if c != nil && c.connected() && e.Type != icmpv6.PacketTooBig {
		c.report(e)
	}
	return c != nil
}

// AddressRemoved fails the connected sockets that use addr.
func (u *Protocol) AddressRemoved(addr netip.Addr, reason error) {
	for _, c := range slices.Concat(u.bound.Values()...) {
		if c.connected() && c.local.Addr() == addr {
			c.fail(reason)
		}
	}
}

// Close closes every socket. Their calls then fail with reason.
func (u *Protocol) Close(reason error) {
	u.mu.Lock()
	u.closed = true
	u.mu.Unlock()
	if i := u.interceptor.Load(); i != nil {
		i.shut(reason)
	}
	for _, c := range append(slices.Concat(u.bound.Values()...), u.intercepted.Values()...) {
		c.shut(reason)
	}
}
