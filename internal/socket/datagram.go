package socket

import (
	"net"
	"net/netip"
)

// ReadFrom is the ReadFrom of a net.PacketConn, for one that has a ReadFromTo.
func ReadFrom(b []byte, readFromTo func([]byte) (int, netip.AddrPort, netip.Addr, error)) (int, net.Addr, error) {
	n, from, _, err := readFromTo(b)
	if err != nil {
		return 0, nil, err
	}
	return n, net.UDPAddrFromAddrPort(from), nil
}
