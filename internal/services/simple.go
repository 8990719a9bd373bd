package services

import (
	"net/netip"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/udp"
)

// startEcho sends back whatever comes (RFC 862).
func startEcho(host *sixstack.Host) error {
	return serveUDP(host, 7, func(c *udp.Conn, data []byte, from netip.AddrPort, to netip.Addr) {
		// Two echo servers would bounce one forged datagram for ever.
		if from.Port() >= 1024 {
			_, _ = c.WriteFromTo(data, to, from) // UDP promises nothing
		}
	})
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
