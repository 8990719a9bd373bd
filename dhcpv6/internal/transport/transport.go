// Package transport is what the server and the relay share on top of a
// [common.Link]: reading datagrams, and finding out who sent them.
package transport

import (
	"net"
	"net/netip"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// MaxMessage is the size of the largest message that is accepted. It leaves
// room for every relay layer, and bounds the memory of a queue of messages.
const MaxMessage = 8192

// Socket is a socket of a link.
type Socket struct {
	net.PacketConn
	asked *askedAddrs
}

// Listen opens a socket that can [Socket.Answer].
func Listen(link common.Link, port uint16, groups ...netip.Addr) (Socket, error) {
	conn, err := link.ListenUDP(port, groups...)
	return Socket{conn, new(askedAddrs)}, err
}

// Read returns the next datagram's addresses without zones. The destination is
// the zero Addr if the socket cannot tell.
func (s Socket) Read(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error) {
	if reader, ok := s.PacketConn.(common.DestinationReader); ok {
		n, from, to, err = reader.ReadFromTo(b)
	} else {
		var addr net.Addr
		n, addr, err = s.ReadFrom(b)
		if udp, ok := addr.(*net.UDPAddr); ok {
			from = udp.AddrPort()
		}
	}
	from, to = netip.AddrPortFrom(from.Addr().WithZone(""), from.Port()), to.WithZone("")
	if err == nil {
		s.asked.note(from.Addr(), to)
	}
	return n, from, to, err
}

// Answer is like Write, but sends from the address that the peer last wrote to. A
// relay with a connected socket or a firewall takes an answer from no other.
func (s Socket) Answer(b []byte, to netip.AddrPort) error {
	if from, ok := s.asked.by(to.Addr()); ok && s.writeFrom(b, from, to) == nil {
		return nil
	}
	return s.Write(b, to) // That address may be gone, and any answer beats none.
}

// Write sends one datagram. Like [Socket.AnswerAll], it may lose it rather than wait.
func (s Socket) Write(b []byte, to netip.AddrPort) error { return s.writeFrom(b, netip.Addr{}, to) }

// writeFrom leaves the source to the socket if from is the zero Addr, or cannot be set.
func (s Socket) writeFrom(b []byte, from netip.Addr, to netip.AddrPort) (err error) {
	if conn, ok := s.PacketConn.(batchConn); ok {
		_, err = conn.WriteBatch([]Datagram{{b, to, from}})
	} else if writer, ok := s.PacketConn.(common.SourceWriter); ok && from.IsValid() {
		_, err = writer.WriteFromTo(b, from, to)
	} else {
		_, err = s.WriteTo(b, net.UDPAddrFromAddrPort(to))
	}
	return err
}

// frameWatcher is a socket that can see the frames around its datagrams. That
// has a cost, so it begins when asked to.
type frameWatcher interface {
	WatchSenders()
	SenderHardwareAddr(netip.Addr) net.HardwareAddr
}

// WatchSenders prepares for [Socket.Sender]. Repeating it is harmless.
func (s Socket) WatchSenders() {
	if frames, ok := s.PacketConn.(frameWatcher); ok {
		frames.WatchSenders()
	}
}

// Sender returns the link-layer address of a neighbor that has just sent to
// the socket: from its frame where the socket can tell, or else from its address.
func (s Socket) Sender(addr netip.Addr) net.HardwareAddr {
	if frames, ok := s.PacketConn.(frameWatcher); ok {
		if mac := frames.SenderHardwareAddr(addr); mac != nil {
			return mac
		}
	}
	return EmbeddedMAC(addr)
}

// EmbeddedMAC returns the Ethernet address that an interface identifier was
// made from (RFC 4291 appendix A), or nil.
func EmbeddedMAC(addr netip.Addr) net.HardwareAddr {
	b := addr.As16()
	if b[11] != 0xff || b[12] != 0xfe {
		return nil
	}
	return net.HardwareAddr{b[8] ^ 2, b[9], b[10], b[13], b[14], b[15]}
}

// ToAllAgents reports whether a destination from [Socket.Read] is the one that
// clients must use (RFC 9915 §16). One that is not known passes.
func ToAllAgents(to netip.Addr) bool {
	return !to.IsValid() || to == dhcpv6.AllRelaysAndServers()
}

// Answerable reports whether a datagram can be sent back to addr.
func Answerable(addr netip.Addr) bool {
	return addr.Is6() && !addr.Is4In6() && !addr.IsMulticast() && !addr.IsUnspecified()
}
