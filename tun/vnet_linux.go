package tun

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// The virtio_net_hdr precedes each frame and carries its Offload. Its numbers
// are in the machine's byte order.
const (
	vnetFlags          = 0
	vnetSegmentType    = 1
	vnetHeadersSize    = 2
	vnetSegmentSize    = 4
	vnetChecksumStart  = 6
	vnetChecksumOffset = 8
	vnetHeaderLen      = 10
)

type vnetHeader [vnetHeaderLen]byte

func (h *vnetHeader) get(field int) int { return int(binary.NativeEndian.Uint16(h[field:])) }
func (h *vnetHeader) set(field, n int)  { binary.NativeEndian.PutUint16(h[field:], uint16(n)) }

func (h *vnetHeader) offload() Offload {
	var o Offload
	if h[vnetFlags]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		o.Checksum = ChecksumPartial
		o.ChecksumStart, o.ChecksumOffset = h.get(vnetChecksumStart), h.get(vnetChecksumOffset)
	} else if h[vnetFlags]&unix.VIRTIO_NET_HDR_F_DATA_VALID != 0 {
		o.Checksum = ChecksumVerified
	}
	// Only a packet socket gets runs of UDP, and it splits them.
	if h[vnetSegmentType] != unix.VIRTIO_NET_HDR_GSO_NONE {
		o.SegmentSize = h.get(vnetSegmentSize)
	}
	return o
}

func (h *vnetHeader) describe(f *Frame, bare bool) {
	*h = vnetHeader{}
	o := f.Offload
	if o.SegmentSize != 0 {
		h[vnetSegmentType] = unix.VIRTIO_NET_HDR_GSO_TCPV6
		if bare && isIPv4(f.Bytes()) {
			h[vnetSegmentType] = unix.VIRTIO_NET_HDR_GSO_TCPV4
		}
		h.set(vnetSegmentSize, o.SegmentSize)
	}
	if o.Checksum != ChecksumPartial {
		return
	}
	h[vnetFlags] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
	h.set(vnetChecksumStart, o.ChecksumStart)
	h.set(vnetChecksumOffset, o.ChecksumOffset)
	// The kernel keeps this much in one piece, and puts the data in pages.
	if b, at := f.Bytes(), o.ChecksumStart+12; o.SegmentSize != 0 && uint(at) < uint(len(b)) {
		h.set(vnetHeadersSize, o.ChecksumStart+4*int(b[at]>>4))
	}
}
