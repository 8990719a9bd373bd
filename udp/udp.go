// Package udp is the User Datagram Protocol (RFC 768): ports and a checksum on
// top of IPv6, and nothing else.
//
// A [Protocol] holds one stack's sockets and finds the one for each datagram.
// A [Conn] is a socket, with the methods of *net.UDPConn. Programs get theirs
// from a host's ListenPacket and DialContext.
package udp

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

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

	// MaxDatagram is the most data that one datagram can carry. Over IPv4 it is
	// 20 bytes less.
	MaxDatagram = ipv6.MaxPayload - headerLen

	maxIPv4Datagram = MaxDatagram - 20 // its length counts its header too (RFC 791 §3.1)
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
	budget  budget

	// Receiving reads these without mu; the slices are never changed in place.
	bound        shard.Map[socket.Port, []*Conn]
	foreign      shard.Map[socket.Pair, *Conn] // on other nodes' addresses; Remote is zero unless connected
	interceptor  atomic.Pointer[Interceptor]
	intercepting atomic.Bool

	mu     sync.Mutex // orders opening and closing
	closed bool
}

// New returns a UDP layer with no sockets.
func New(network Network) *Protocol { return NewWithConfig(network, Config{}) }

// NewWithConfig is [New] with settings.
func NewWithConfig(network Network, cfg Config) *Protocol {
	u := &Protocol{network: network}
	u.budget.configure(cfg)
	return u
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
		return u.receiveMulticast(p, pair, data)
	}
	find := u.find
	if p.Foreign {
		find = u.findForeign
	}
	if c := find(pair, p.Zone); c != nil {
		a := arrivalOf(p, pair) // while p has its frame
		return c.deliver(a, p.Zone, p.Take(), data)
	}
	if i := u.interceptor.Load(); i != nil && p.Foreign {
		return i.offer(p, pair, data)
	}
	return drop.UDPNoSocket
}

func (u *Protocol) receiveMulticast(p *ipv6.Packet, pair socket.Pair, data []byte) error {
	var result error = drop.UDPNoSocket
	for _, c := range u.bound.Get(socket.Port(pair.Local.Port())) {
		if c.accepts(pair, p.Zone) {
			if err := c.deliverCopy(arrivalOf(p, pair), p.Zone, data); err != nil {
				u.network.Dropped(err)
			}
			result = nil
		}
	}
	return result
}

// ReceiveError passes an ICMPv6 error to the socket that sent the quoted
// datagram, and reports whether there is one.
func (u *Protocol) ReceiveError(q ipv6.Quote, zone string, e *icmpv6.Error) bool {
	if len(q.Payload) < headerLen {
		return false
	}
	pair := socket.Quoted(q.Src, q.Dst, q.Payload)
	c := u.findForeign(pair, zone)
	if c == nil {
		c = u.find(pair, zone)
	}
	if c != nil && c.connected() && isHard(e) {
		plain := *e
		plain.From = e.From.Unmap()
		c.report(&plain)
	}
	return c != nil
}

// isHard reports whether an error says that trying again is of no use. The others may
// pass as routes change (RFC 1122 §3.2.2.1), so as on Linux they fail no call.
func isHard(e *icmpv6.Error) bool {
	switch e.Type {
	case icmpv6.DestinationUnreachable:
		return e.Code != icmpv6.CodeNoRoute && e.Code != icmpv6.CodeBeyondScope && e.Code != icmpv6.CodeAddressUnreachable
	case icmpv6.ParameterProblem:
		return true
	}
	return false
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
	for _, c := range append(slices.Concat(u.bound.Values()...), u.foreign.Values()...) {
		c.shut(reason)
	}
}
