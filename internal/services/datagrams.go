package services

import (
	"net"
	"net/netip"
)

// maxDatagram is the largest IPv6 payload, less the UDP header.
const maxDatagram = 65535 - 8

// Datagrams is a UDP socket that can answer from the address that was asked.
type Datagrams interface {
	ReadFromTo(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error)
	WriteFromTo(b []byte, from netip.Addr, to netip.AddrPort) (int, error)
}

// ServeUDP calls handle for each datagram, one at a time.
func ServeUDP(n Network, address string, handle func(c Datagrams, data []byte, from netip.AddrPort, to netip.Addr)) error {
	packets, err := n.ListenPacket("udp", address)
	if err != nil {
		return err
	}
	c, ok := packets.(Datagrams)
	if !ok {
		c = anySocket{packets}
	}
	go func() {
		b := make([]byte, maxDatagram)
		for {
			n, from, to, err := c.ReadFromTo(b)
			if err != nil {
				return
			}
			handle(c, b[:n], from, to)
		}
	}()
	return nil
}

// anySocket leaves the choice of source to another stack, and uses the fastest
// calls that it has.
type anySocket struct{ net.PacketConn }

func (s anySocket) ReadFromTo(b []byte) (n int, from netip.AddrPort, _ netip.Addr, err error) {
	if c, ok := s.PacketConn.(*net.UDPConn); ok {
		n, from, err = c.ReadFromUDPAddrPort(b)
		return n, from, netip.Addr{}, err
	}
	n, addr, err := s.ReadFrom(b)
	if err == nil {
		from = addr.(*net.UDPAddr).AddrPort()
	}
	return n, from, netip.Addr{}, err
}

func (s anySocket) WriteFromTo(b []byte, _ netip.Addr, to netip.AddrPort) (int, error) {
	if c, ok := s.PacketConn.(*net.UDPConn); ok {
		return c.WriteToUDPAddrPort(b, to)
	}
	return s.WriteTo(b, net.UDPAddrFromAddrPort(to))
}
