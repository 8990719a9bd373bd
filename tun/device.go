// Package tun connects a stack to a link.
//
// A [Device] moves [Frame] values: Ethernet frames on a TAP, bare IP packets
// on a TUN. [OpenTAP], [OpenTUN] and [OpenInterface] open the operating system's
// devices. [FromDescriptor] takes one that is open already, as on a phone.
// [FromDatagramConn], [FromPacketConn], [FromStream] and [FromListener] carry frames
// over a connection, as to a virtual machine. Package vswitch makes devices in
// memory, and four methods make one of your own.
//
// A device may take work off the stack, and says so in [Info]: finishing
// checksums, cutting a 64 KiB TCP segment to the MTU, gathering a frame from
// several pieces. The stack does in software whatever a device does not offer,
// so a plain device only ever sees finished frames that fit its MTU.
package tun

import "net"

// Device is one end of a link. A bare one carries IPv4 packets as well as IPv6,
// told apart by their first four bits.
type Device interface {
	// Info describes the device. The answer never changes.
	Info() Info

	// Read waits for a frame, which the caller then owns. One goroutine calls
	// it. An error is final; after Close it is net.ErrClosed.
	Read() (*Frame, error)

	// Write sends a frame, and neither changes nor keeps it. Many goroutines
	// call it at once. Like a network card, it loses a frame that it has no
	// room for rather than wait. An error concerns this frame only. One that
	// wraps syscall.ENOBUFS, EAGAIN or ENOMEM says that the device is full, and
	// has TCP try again soon without slowing down.
	Write(f *Frame) error

	// Close releases the device and wakes Read.
	Close() error
}

// CarrierWatcher is implemented by a [Device] whose link can go down. Other
// devices count as always up.
type CarrierWatcher interface {
	// WatchCarrier calls changed with the current state before it returns,
	// and again at each change, one call at a time, until the device closes.
	// The callback may call Write.
	WatchCarrier(changed func(up bool))
}

// Poller is implemented by a [Device] that can look for a frame without waiting.
// A stack then answers a backlog of TCP segments all at once.
type Poller interface {
	// TryRead is like Read, but returns a nil frame if there is none.
	TryRead() (*Frame, error)
}

// AddressFilter is implemented by a [Device] that, like a network card, delivers
// only the frames for the Ethernet addresses that it has been told of.
type AddressFilter interface {
	// SetAddresses replaces the list: the stack's own address, and then those of
	// its groups. Calls come one at a time, and must not call the stack.
	SetAddresses(addrs []net.HardwareAddr) error
}

// Info describes a [Device].
type Info struct {
	// Name becomes the interface's name, and the zone of its addresses.
	Name string
	// MTU is the size of the largest IP packet, 1280 or more.
	MTU int
	// Bare is set if frames have no Ethernet header, as on a TUN. Each is
	// then an IPv6 or an IPv4 packet.
	Bare bool
	// MAC, if not zero, is the only unicast address that the link delivers to
	// this device, as on a macvlan. A stack must take it for its own.
	MAC [6]byte
	// Offloads is the work that Write takes off the stack.
	Offloads Offloads
}

// Offloads lists the kinds of unfinished frame that a device's Write accepts.
// On a bare device each holds for IPv4 as for IPv6, except that the checksum of an
// IPv4 header is always finished, and covers the length of the whole frame.
type Offloads struct {
	// Checksum accepts frames marked [ChecksumPartial].
	Checksum bool
	// Segmentation accepts frames with a SegmentSize. It requires Checksum.
	Segmentation bool
	// Gather accepts frames with a Tail.
	Gather bool
}
