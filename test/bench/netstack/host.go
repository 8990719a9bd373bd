//go:build linux && (amd64 || arm64)

package netstack

import (
	"cmp"
	"net"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/fdbased"
	"gvisor.dev/gvisor/pkg/tcpip/link/pipe"
	"gvisor.dev/gvisor/pkg/tcpip/link/tun"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

const (
	mtu     = 1500
	gsoSize = 65536
)

// OnTAP returns gVisor's own link over a TAP, where it has no offloads.
func OnTAP(name string, mac net.HardwareAddr) (stack.LinkEndpoint, error) {
	fd, err := tun.OpenTAP(name)
	if err != nil {
		return nil, err
	}
	return fdbased.New(&fdbased.Options{
		FDs: []int{fd}, MTU: mtu, EthernetHeader: true, Address: tcpip.LinkAddress(mac), ProcessorsPerChannel: 1,
	})
}

// OnPacketSocket returns the link that runsc gives its sandboxes: a packet socket
// on one end of a veth, with the host segmenting and summing. processors is how
// many goroutines share the received packets.
func OnPacketSocket(name string, processors int) (stack.LinkEndpoint, error) {
	const everyProtocol, buffer = unix.ETH_P_ALL << 8, 4 << 20 // in network order
	device, err := net.InterfaceByName(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, everyProtocol)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: device.Index}),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, buffer),
	); err != nil {
		return nil, err
	}
	return fdbased.New(&fdbased.Options{
		FDs: []int{fd}, MTU: mtu, EthernetHeader: true, Address: tcpip.LinkAddress(device.HardwareAddr),
		GSOMaxSize: gsoSize, RXChecksumOffload: true, PacketDispatchMode: fdbased.RecvMMsg, ProcessorsPerChannel: processors,
	})
}

// Pipe returns both ends of gVisor's in-memory link: as it comes, or with what our
// switch gives our stack, which is whole 64 KiB segments and no checksums.
func Pipe(offload bool) (a, b stack.LinkEndpoint) {
	x, y := pipe.New("", "", mtu)
	if !offload {
		return x, y
	}
	return offloaded{x}, offloaded{y}
}

type offloaded struct{ *pipe.Endpoint }

func (offloaded) GSOMaxSize() uint32               { return gsoSize }
func (offloaded) SupportedGSO() stack.SupportedGSO { return stack.HostGSOSupported }

func (offloaded) Capabilities() stack.LinkEndpointCapabilities {
	return stack.CapabilityRXChecksumOffload | stack.CapabilityTXChecksumOffload
}
