package stack

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// transmit is tryTransmit for a packet that is lost if the device is full.
func (i *Interface) transmit(f *tun.Frame, to nd.MAC, why string) { _ = i.tryTransmit(f, to, why) }

// tryTransmit is the one way out of an interface. It frames an IPv6 packet, does
// in software what the device does not offer, and releases the packet. Its only
// error is an [egress.Refusal].
func (i *Interface) tryTransmit(f *tun.Frame, to nd.MAC, why string) error {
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
		return i.writeSegments(f, linkHeader, why)
	}
	if !offers.Gather || !offers.Checksum {
		f = flatten(f)
	}
	if refused := i.write(f, why); refused {
		return egress.Refusal{}
	}
	return nil
}

// writeSegments stops at the first that is refused, so that what left has no gap.
func (i *Interface) writeSegments(f *tun.Frame, linkHeader int, why string) error {
	defer f.Release()
	sent := 0
	for piece := range segments(f, linkHeader) {
		if refused := i.write(piece, why); refused {
			return egress.Refusal{Sent: sent}
		}
		sent += f.Offload.SegmentSize
	}
	return nil
}

// write reports whether the device was full. Any other failure loses the frame.
func (i *Interface) write(f *tun.Frame, why string) (refused bool) {
	defer f.Release()
	if !i.running.Load() {
		i.stack.countDrop(drop.LinkDown)
		return false
	}
	if !i.info.Offloads.Checksum {
		finishChecksum(f)
	}
	i.capture(f, outbound, why)
	if err := i.device.Write(f); err != nil {
		i.stack.countDrop(drop.DeviceWrite)
		return egress.IsFull(err)
	}
	i.framesOut.Add(1)
	i.bytesOut.Add(uint64(f.Len()))
	return false
}
