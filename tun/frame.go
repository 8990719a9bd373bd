package tun

import "sync"

const (
	// Headroom is the space in front of a new frame. It fits the headers of
	// TCP, IPv6, a fragment and Ethernet, and the device's own.
	Headroom = 192
	// MaxFrame is the largest frame: Ethernet, IPv6 and a full payload.
	MaxFrame = 14 + 40 + 65535
)

// ChecksumState says what is known of a frame's TCP or UDP checksum.
type ChecksumState uint8

const (
	// ChecksumUnverified is the ordinary case: the receiver must check it.
	ChecksumUnverified ChecksumState = iota
	// ChecksumVerified means that the device has checked it.
	ChecksumVerified
	// ChecksumPartial means that the field holds only the pseudo-header's sum.
	// The frame has not crossed a wire, so a receiver can trust it; whoever
	// puts it on one must add the rest.
	ChecksumPartial
)

// Offload describes the work left to do on a frame.
type Offload struct {
	Checksum ChecksumState
	// ChecksumStart is where the transport header starts in the frame, and
	// ChecksumOffset where its checksum lies from there. Both are set with
	// ChecksumPartial.
	ChecksumStart, ChecksumOffset int
	// SegmentSize, if not zero, makes the frame stand for a run of TCP
	// segments with this many bytes of data each.
	SegmentSize int
}

// Frame is a pooled packet buffer with room for headers in front. It has one
// owner at a time, who passes it on or calls Release.
type Frame struct {
	Offload Offload
	// Tail holds bytes that follow Bytes and belong to someone else, so that
	// TCP can send straight from its buffer. Read never returns a Tail.
	Tail [][]byte

	buf        []byte
	start, end int
	class      int
}

// Frames come in a few sizes, so that a queued ACK does not pin 64 KiB.
var (
	frameSizes = [...]int{512, 2048, 16 << 10, 72 << 10}
	framePools [len(frameSizes)]sync.Pool
)

// NewFrame returns a frame of n bytes, at most [MaxFrame], of any content.
func NewFrame(n int) *Frame {
	class := 0
	for frameSizes[class] < Headroom+n {
		class++
	}
	f, ok := framePools[class].Get().(*Frame)
	if !ok {
		f = &Frame{buf: make([]byte, frameSizes[class]), class: class}
	}
	f.start, f.end = Headroom, Headroom+n
	return f
}

// FrameOf returns a frame that holds a copy of b.
func FrameOf(b []byte) *Frame {
	f := NewFrame(len(b))
	copy(f.Bytes(), b)
	return f
}

// Release returns the frame to the pool. Its bytes must not be used again.
func (f *Frame) Release() {
	clear(f.Tail)
	f.Tail, f.Offload = f.Tail[:0], Offload{}
	framePools[f.class].Put(f)
}

// Bytes returns the frame's content, without its Tail.
func (f *Frame) Bytes() []byte { return f.buf[f.start:f.end] }

// Len returns the frame's length, with its Tail.
func (f *Frame) Len() int {
	n := f.end - f.start
	for _, part := range f.Tail {
		n += len(part)
	}
	return n
}

// Cap returns the memory that holding on to the frame costs.
func (f *Frame) Cap() int { return len(f.buf) }

// Prepend grows the frame into its headroom and returns the n new bytes.
func (f *Frame) Prepend(n int) []byte {
	f.start -= n
	f.Offload.ChecksumStart += n
	return f.buf[f.start : f.start+n]
}

// TrimFront removes the first n bytes, which become headroom.
func (f *Frame) TrimFront(n int) {
	f.start += n
	f.Offload.ChecksumStart -= n
}

// Truncate keeps the first n bytes of Bytes.
func (f *Frame) Truncate(n int) { f.end = f.start + n }

// Clone returns a copy in one piece, with no Tail.
func (f *Frame) Clone() *Frame {
	c := NewFrame(f.Len())
	c.Offload = f.Offload
	rest := c.Bytes()[copy(c.Bytes(), f.Bytes()):]
	for _, part := range f.Tail {
		rest = rest[copy(rest, part):]
	}
	return c
}

// isIPv4 tells the two kinds of bare packet apart.
func isIPv4(packet []byte) bool { return len(packet) > 0 && packet[0]>>4 == 4 }
