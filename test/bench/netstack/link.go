//go:build linux && (amd64 || arm64)

package netstack

import (
	"net"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/sixstack/sixstack/tun"
)

// deviceLink carries gVisor's frames over one of our devices.
type deviceLink struct {
	*channel.Endpoint
	device tun.Device
}

// OnDevice returns a link over a device without offloads. It runs until the
// device is closed.
func OnDevice(device tun.Device, mac net.HardwareAddr) stack.LinkEndpoint {
	const ethernetLen = 14
	l := &deviceLink{channel.New(0, uint32(device.Info().MTU+ethernetLen), tcpip.LinkAddress(mac)), device}
	go l.read()
	return ethernet.New(l)
}

func (l *deviceLink) read() {
	for f, err := l.device.Read(); err == nil; f, err = l.device.Read() {
		packet := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(f.Bytes())})
		f.Release()
		l.InjectInbound(0, packet)
		packet.DecRef()
	}
}

// WritePackets goes straight to the device, past the channel's queue.
func (l *deviceLink) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	for _, packet := range packets.AsSlice() {
		f := tun.NewFrame(packet.Size())
		rest := f.Bytes()
		for _, part := range packet.AsSlices() {
			rest = rest[copy(rest, part):]
		}
		_ = l.device.Write(f) // a lost frame is the network's business
		f.Release()
	}
	return packets.Len(), nil
}
