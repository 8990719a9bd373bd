package services

import (
	"io"
	"net"
	"net/netip"
)

const bulkBuffer = 64 << 10

// startEcho sends back whatever comes (RFC 862).
func startEcho(n Network) error {
	if err := serveTCP(n, ":7", echo); err != nil {
		return err
	}
	return ServeUDP(n, ":7", func(c Datagrams, data []byte, from netip.AddrPort, to netip.Addr) {
		// Two echo servers would bounce one forged datagram for ever.
		if from.Port() >= 1024 {
			_, _ = c.WriteFromTo(data, to, from) // UDP promises nothing
		}
	})
}

// echo starts with a small buffer, since most visitors say little.
func echo(c net.Conn) {
	for b := make([]byte, 512); ; {
		n, err := c.Read(b)
		if err != nil {
			return
		}
		if _, err := c.Write(b[:n]); err != nil {
			return
		}
		if n == len(b) && n < bulkBuffer {
			b = make([]byte, bulkBuffer)
		}
	}
}

// startDiscard throws away whatever comes (RFC 863).
func startDiscard(n Network) error {
	err := serveTCP(n, ":9", func(c net.Conn) {
		for b := make([]byte, bulkBuffer); ; {
			if _, err := c.Read(b); err != nil {
				return
			}
		}
	})
	if err != nil {
		return err
	}
	return ServeUDP(n, ":9", func(Datagrams, []byte, netip.AddrPort, netip.Addr) {})
}

// startChargen sends lines of characters until the peer leaves (RFC 864). Over
// UDP it would be an amplifier, so it is not offered there.
func startChargen(n Network) error {
	const printable, width, repeats = 95, 72, 36 // the lines repeat after 95
	var text []byte
	for line := range printable * repeats {
		for column := range width {
			text = append(text, byte(' '+(line+column)%printable))
		}
		text = append(text, "\r\n"...)
	}
	return serveTCP(n, ":19", func(c net.Conn) {
		go func() { _, _ = io.Copy(io.Discard, c) }()
		for {
			if _, err := c.Write(text); err != nil {
				return
			}
		}
	})
}

// serveTCP runs handle for each connection. Its errors only end that connection.
func serveTCP(n Network, address string, handle func(net.Conn)) error {
	l, err := n.Listen("tcp", address)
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
