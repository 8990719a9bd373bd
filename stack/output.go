package stack

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// transmit is tryTransmit for a packet that is lost if the device is full.
func (l *link) transmit(f *tun.Frame, to nd.MAC, why string) { _ = l.tryTransmit(f, to, why) }

// tryTransmit is the one way out of an interface. It frames an IPv6 packet, does
// in software what the device does not offer, and releases the packet. Its only
// error is an [egress.Refusal].
func (l *link) tryTransmit(f *tun.Frame, to nd.MAC, why string) error {
	linkHeader := 0
	if !l.info.Bare {
		linkHeader = ethernetLen
		h := f.Prepend(ethernetLen)
		copy(h, to[:])
		copy(h[len(to):], l.mac[:])
		binary.BigEndian.PutUint16(h[etherTypeAt:], etherTypeIPv6)
	}
	offers := l.info.Offloads
	if f.Offload.SegmentSize != 0 && !offers.Segmentation {
		return l.writeSegments(f, linkHeader, why)
	}
	if !offers.Gather || !offers.Checksum {
		f = flatten(f)
	}
	if refused := l.write(f, why); refused {
		return egress.Refusal{}
	}
	return nil
}

// writeSegments stops at the first that is refused, so that what left has no gap.
func (l *link) writeSegments(f *tun.Frame, linkHeader int, why string) error {
	defer f.Release()
	sent := 0
	for piece := range segments(f, linkHeader) {
		if refused := l.write(piece, why); refused {
			return egress.Refusal{Sent: sent}
		}
		sent += f.Offload.SegmentSize
	}
	return nil
}

// write reports whether the device was full. Any other failure loses the frame.
func (l *link) write(f *tun.Frame, why string) (refused bool) {
	defer f.Release()
	if !l.running.Load() {
		l.stack.countDrop(drop.LinkDown)
		return false
	}
	if err := l.translateOut(f); err != nil {
		l.stack.countDrop(err)
		return false
	}
	if !l.info.Offloads.Checksum {
		finishChecksum(f)
	}
	l.capture(f, outbound, why)
	l.writesBegun.Add(1)
	err := l.device.Write(f)
	l.writesEnded.Add(1)
	if err != nil {
		l.stack.countDrop(drop.DeviceWrite)
		return egress.IsFull(err)
	}
	l.iface.traffic.framesOut.Add(1)
	l.iface.traffic.bytesOut.Add(uint64(f.Len()))
	return false
}
