package services

import (
	"io"
	"net"
	"net/netip"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/udp"
)

// startEcho sends back whatever comes (RFC 862).
func startEcho(host *sixstack.Host) error {
	if err := serveTCP(host, ":7", func(c net.Conn) { _, _ = io.Copy(c, c) }); err != nil {
		return err
	}
	return serveUDP(host, 7, func(c *udp.Conn, data []byte, from netip.AddrPort, to netip.Addr) {
		// Two echo servers would bounce one forged datagram for ever.
		if from.Port() >= 1024 {
			_, _ = c.WriteFromTo(data, to, from) // UDP promises nothing
		}
	})
}

// startDiscard throws away whatever comes (RFC 863).
func startDiscard(host *sixstack.Host) error {
	err := serveTCP(host, ":9", func(c net.Conn) {
		for b := make([]byte, 64<<10); ; {
			if _, err := c.Read(b); err != nil {
				return
			}
		}
	})
	if err != nil {
		return err
	}
	return serveUDP(host, 9, func(*udp.Conn, []byte, netip.AddrPort, netip.Addr) {})
}

// startChargen sends lines of characters until the peer leaves (RFC 864). Over
// UDP it would be an amplifier, so it is not offered there.
func startChargen(host *sixstack.Host) error {
	const printable, width, repeats = 95, 72, 36 // the lines repeat after 95
	var text []byte
	for line := range printable * repeats {
		for column := range width {
			text = append(text, byte(' '+(line+column)%printable))
		}
		text = append(text, "\r\n"...)
	}
	return serveTCP(host, ":19", func(c net.Conn) {
		go func() { _, _ = io.Copy(io.Discard, c) }()
		for {
			if _, err := c.Write(text); err != nil {
				return
			}
		}
	})
}

// serveTCP runs handle for each connection. Its errors only end that connection.
func serveTCP(host *sixstack.Host, address string, handle func(net.Conn)) error {
	l, err := host.Listen("tcp", address)
	if err != nil {
		return err
	}
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			go func() {
				defer c.Close()
				handle(c)
			}()
		}
	}()
	return nil
}

func serveUDP(host *sixstack.Host, port uint16, handle func(c *udp.Conn, data []byte, from netip.AddrPort, to netip.Addr)) error {
	c, err := host.UDP().Listen(netip.AddrPortFrom(netip.IPv6Unspecified(), port), "")
	if err != nil {
		return err
	}
	go func() {
		b := make([]byte, udp.MaxDatagram)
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
