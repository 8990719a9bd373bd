package tun

import "fmt"

// Options changes how a device is opened. The zero value is the fastest.
type Options struct {
	// NoOffload makes the device carry only finished frames that fit its MTU.
	// Only Linux has offloads to turn off.
	NoOffload bool
}

// OpenTAP opens the operating system's Ethernet device of that name.
//
// On Linux it attaches to the device if it exists, and leaves it up or down as
// it is; the device's owner needs no privilege for that. Otherwise it creates
// the device and brings it up, and Close removes it. The result is a
// [CarrierWatcher] that follows "ip link set down" and "up", in the network
// namespace of the thread that opened it.
func OpenTAP(name string, options Options) (Device, error) {
	return open(kindTAP, name, options)
}

// OpenTUN is like [OpenTAP], for a device that carries bare IP packets.
//
// On Windows, routes into it need the next hop fe80::8, the only neighbor for
// which the driver answers.
func OpenTUN(name string, options Options) (Device, error) {
	return open(kindTUN, name, options)
}

// OpenInterface joins the link of an existing Ethernet interface of Linux, such as a
// container's veth or macvlan, through a packet socket. That takes CAP_NET_RAW. The
// interface stays up or down as it is, and Close leaves nothing behind.
//
// The device carries untagged IPv6 only. The kernel may go on using the interface,
// but it and the device do not hear each other. The result is a [CarrierWatcher]
// and an [AddressFilter]. On a macvlan, the stack must use [Info.MAC].
func OpenInterface(name string, options Options) (Device, error) {
	d, err := openInterface(name, options)
	if err != nil {
		return nil, fmt.Errorf("open interface %q: %w", name, err)
	}
	return d, nil
}

// kind is a device's mode, as the ip command spells it.
type kind string

const (
	kindTAP kind = "tap"
	kindTUN kind = "tun"
)

// minMTU is the least that IPv6 runs on (RFC 8200 section 5).
const minMTU = 1280

func open(k kind, name string, options Options) (Device, error) {
	d, err := openSystem(k, name, options)
	if err != nil {
		return nil, fmt.Errorf("open %s device %q: %w", k, name, err)
	}
	return d, nil
}

// copyBelow is the size up to which a frame is copied out of the read buffer,
// so that it does not pin 64 KiB. It fills the largest of the small frames.
const copyBelow = 16<<10 - Headroom

// readBuffer is where a device reads to. It fits any frame, so nothing is cut
// short if the MTU is raised later.
type readBuffer struct{ frame *Frame }

// space returns room for the device's own header and a frame behind it.
func (r *readBuffer) space(header int) []byte {
	if r.frame == nil {
		r.frame = NewFrame(MaxFrame)
	}
	return r.frame.buf[Headroom-header : Headroom+MaxFrame]
}

// take returns the n bytes behind the header as a frame.
func (r *readBuffer) take(n int) *Frame {
	f := r.frame
	if n <= copyBelow {
		return FrameOf(f.Bytes()[:n])
	}
	r.frame = nil
	f.Truncate(n)
	return f
}
