package gvisor

import (
	"fmt"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/sixstack/sixstack/common"
)

// link is a NIC as a [common.Link].
type link struct {
	stack *stack.Stack
	id    tcpip.NICID
}

// Name goes by the number, since a NIC need not have a name, nor keep it.
func (l link) Name() string { return fmt.Sprint("nic", l.id) }

func (l link) HardwareAddr() net.HardwareAddr {
	if info, ok := l.stack.NICInfo()[l.id]; ok && info.LinkAddress != "" {
		return net.HardwareAddr(info.LinkAddress)
	}
	return nil
}

func (l link) Addrs() (addrs []netip.Addr) {
	info, ok := l.stack.NICInfo()[l.id]
	if !ok {
		return nil
	}
	for _, a := range info.ProtocolAddresses { // which leave out the tentative
		if a.Protocol == ipv6.ProtocolNumber {
			addrs = append(addrs, netip.AddrFrom16(a.AddressWithPrefix.Address.As16()))
		}
	}
	return addrs
}

func (l link) ListenUDP(port uint16, groups ...netip.Addr) (net.PacketConn, error) {
	var queue waiter.Queue
	socket, err := l.stack.NewEndpoint(udp.ProtocolNumber, ipv6.ProtocolNumber, &queue)
	if err != nil {
		return nil, fmt.Errorf("%s; list udp.NewProtocol among the stack's TransportProtocols", err)
	}
	socket.SocketOptions().SetV6Only(true)
	socket.SocketOptions().SetMulticastLoop(false)
	results := []tcpip.Error{
		socket.SocketOptions().SetBindToDevice(int32(l.id)),
		socket.SetSockOptInt(tcpip.MulticastTTLOption, common.RelayHopLimit),
		socket.Bind(tcpip.FullAddress{NIC: l.id, Port: port}),
	}
	for _, group := range groups {
		results = append(results, socket.SetSockOpt(&tcpip.AddMembershipOption{NIC: l.id, MulticastAddr: toNetstack(group)}))
	}
	for _, err := range results {
		if err != nil {
			socket.Close()
			return nil, fmt.Errorf("opening UDP port %d on %s: %s", port, l.Name(), err)
		}
	}
	return gonet.NewUDPConn(&queue, socket), nil
}
