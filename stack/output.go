package stack

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// transmit is the one way out of an interface. It frames an IPv6 packet, does
// in software what the device does not offer, and releases the packet.
func (i *Interface) transmit(f *tun.Frame, to nd.MAC, why string) {
	linkHeader := 0
	if !i.info.Bare {
		linkHeader = ethernetLen
		h := f.Prepend(ethernetLen)
		copy(h, to[:])
		copy(h[len(to):], i.mac[:])
		binary.BigEndian.PutUint16(h[etherTypeAt:], etherTypeIPv6)
	}
	offers := i.info.Offloads
	if f.Offload.SegmentSize != 0 && !offers.Segmentation {
		for piece := range segments(f, linkHeader) {
			i.write(piece, why)
		}
		f.Release()
		return
	}
	if !offers.Gather || !offers.Checksum {
		f = flatten(f)
	}
	i.write(f, why)
}

func (i *Interface) write(f *tun.Frame, why string) {
	defer f.Release()
	if !i.running.Load() {
		i.stack.countDrop(drop.LinkDown)
		return
	}
	if !i.info.Offloads.Checksum {
		finishChecksum(f)
	}
	i.capture(f, outbound, why)
	if i.device.Write(f) != nil {
		i.stack.countDrop(drop.DeviceWrite)
		return
	}
	i.framesOut.Add(1)
	i.bytesOut.Add(uint64(f.Len()))
}
