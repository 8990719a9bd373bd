//go:build linux && (amd64 || arm64)

// Package netstack sets up gVisor's stack as a peer for tests and a rival for
// benchmarks, with the settings under which it does best.
package netstack

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
)

const nic = 1

// Stack is a netstack with one interface and one address.
type Stack struct {
	stack *stack.Stack
}

// New starts a stack on link, with SACK, receive buffer moderation, buffers that
// may grow as far as ours, and the congestion control "reno" or "cubic".
func New(link stack.LinkEndpoint, addr netip.Prefix, congestion string) (*Stack, error) {
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv6.NewProtocolWithOptions(ipv6.Options{MLD: ipv6.MLDOptions{Enabled: true}})},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol, icmp.NewProtocol6},
	})
	own := tcpip.AddressWithPrefix{Address: tcpip.AddrFrom16(addr.Addr().As16()), PrefixLen: addr.Bits()}
	var errs []tcpip.Error
	for _, option := range []tcpip.SettableTransportProtocolOption{
		new(tcpip.TCPSACKEnabled(true)),
		new(tcpip.TCPModerateReceiveBufferOption(true)),
		new(tcpip.CongestionControlOption(congestion)),
		&tcpip.TCPReceiveBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: tcp.DefaultReceiveBufferSize, Max: 8 << 20},
		&tcpip.TCPSendBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: tcp.DefaultSendBufferSize, Max: 8 << 20},
	} {
		errs = append(errs, s.SetTransportProtocolOption(tcp.ProtocolNumber, option))
	}
	errs = append(errs, s.CreateNIC(nic, link),
		s.AddProtocolAddress(nic, tcpip.ProtocolAddress{Protocol: ipv6.ProtocolNumber, AddressWithPrefix: own}, stack.AddressProperties{}))
	for _, err := range errs {
		if err != nil {
			return nil, fmt.Errorf("set up gVisor: %s", err)
		}
	}
	s.AddRoute(tcpip.Route{Destination: own.Subnet(), NIC: nic})
	return &Stack{s}, nil
}

func full(address string) tcpip.FullAddress {
	if address[0] == ':' {
		return tcpip.FullAddress{Port: netip.MustParseAddrPort("[::]" + address).Port()}
	}
	a := netip.MustParseAddrPort(address)
	return tcpip.FullAddress{NIC: nic, Addr: tcpip.AddrFrom16(a.Addr().As16()), Port: a.Port()}
}

// Listen opens a TCP listener. Addresses here are ":port" or literals.
func (s *Stack) Listen(_, address string) (net.Listener, error) {
	return gonet.ListenTCP(s.stack, full(address), ipv6.ProtocolNumber)
}

// ListenPacket opens a UDP socket.
func (s *Stack) ListenPacket(_, address string) (net.PacketConn, error) {
	return gonet.DialUDP(s.stack, new(full(address)), nil, ipv6.ProtocolNumber)
}

// DialContext opens a TCP connection.
func (s *Stack) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	return gonet.DialContextTCP(ctx, s.stack, full(address), ipv6.ProtocolNumber)
}

// Close stops the stack and its link.
func (s *Stack) Close() error {
	s.stack.Destroy()
	return nil
}
