package stack

import (
	"encoding/binary"
	"time"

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
		i.stack.count(drop.LinkDown)
		return
	}
	if !i.info.Offloads.Checksum {
		finishChecksum(f)
	}
	i.capture(f, true, why)
	if i.device.Write(f) != nil {
		i.stack.count(drop.DeviceWrite)
		return
	}
	i.framesOut.Add(1)
	i.bytesOut.Add(uint64(f.Len()))
}

// Captured is a frame as [Config.Capture] sees it. On a device with offloads a
// TCP segment may be larger than the MTU, as in a capture on Linux.
type Captured struct {
	Time      time.Time
	Interface string
	// Bare is set if Data has no Ethernet header.
	Bare     bool
	Outbound bool
	// Data is valid during the call only. Its checksums are complete.
	Data []byte
	// Why gives the reason for sending an outbound frame.
	Why string
}

func (i *Interface) capture(f *tun.Frame, outbound bool, why string) {
	if i.stack.cfg.Capture == nil {
		return
	}
	f = f.Clone()
	defer f.Release()
	finishChecksum(f)
	i.stack.cfg.Capture(Captured{time.Now(), i.Name(), i.info.Bare, outbound, f.Bytes(), why})
}
