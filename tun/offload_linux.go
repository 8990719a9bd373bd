package tun

import (
	"encoding/binary"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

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
	if h[vnetSegmentType] == unix.VIRTIO_NET_HDR_GSO_TCPV6 {
		o.SegmentSize = h.get(vnetSegmentSize)
	}
	return o
}

func (h *vnetHeader) describe(f *Frame) {
	*h = vnetHeader{}
	o := f.Offload
	if o.SegmentSize != 0 {
		h[vnetSegmentType] = unix.VIRTIO_NET_HDR_GSO_TCPV6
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

// offloadDevice exchanges unfinished frames with the kernel, one system call
// each. Its callbacks for the RawConn are bound once, so that none is allocated
// per frame.
type offloadDevice struct {
	info    Info
	file    *os.File
	conn    syscall.RawConn
	closed  atomic.Bool
	writers sync.Pool // of *writer

	buffer   readBuffer
	readFunc func(fd uintptr) bool
	readLen  int
	readErr  error
}

func newOffloadDevice(info Info, file *os.File) (*offloadDevice, error) {
	conn, err := file.SyscallConn()
	if err != nil {
		return nil, err
	}
	info.Offloads = Offloads{Checksum: true, Segmentation: true, Gather: true}
	d := &offloadDevice{info: info, file: file, conn: conn}
	d.readFunc = d.tryRead
	d.writers.New = func() any {
		w := new(writer)
		w.writeFunc = w.write
		return w
	}
	return d, nil
}

func (d *offloadDevice) Info() Info { return d.info }

func (d *offloadDevice) Read() (*Frame, error) {
	err := d.conn.Read(d.readFunc)
	if err == nil {
		err = d.readErr
	}
	if err != nil {
		return nil, deviceError("read", d.info.Name, d.closed.Load(), err)
	}
	offload := (*vnetHeader)(d.buffer.space(vnetHeaderLen)).offload()
	f := d.buffer.take(min(max(d.readLen-vnetHeaderLen, 0), MaxFrame))
	f.Offload = offload
	return f, nil
}

// tryRead returns false to wait for a frame. It never sleeps, so no signal can
// interrupt it.
func (d *offloadDevice) tryRead(fd uintptr) bool {
	d.readLen, d.readErr = unix.Read(int(fd), d.buffer.space(vnetHeaderLen))
	return d.readErr != unix.EAGAIN //nolint:errorlint // A bare errno, on the fast path.
}

// writer is the state of one call to Write.
type writer struct {
	header    vnetHeader
	pieces    []unix.Iovec
	writeFunc func(fd uintptr)
	errno     syscall.Errno
}

func (w *writer) add(b []byte) {
	if len(b) > 0 {
		piece := unix.Iovec{Base: &b[0]}
		piece.SetLen(len(b))
		w.pieces = append(w.pieces, piece)
	}
}

// write avoids unix.Writev, which allocates when there are many pieces.
func (w *writer) write(fd uintptr) {
	_, _, w.errno = unix.Syscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&w.pieces[0])), uintptr(len(w.pieces)))
}

func (d *offloadDevice) Write(f *Frame) error {
	w := d.writers.Get().(*writer)
	w.header.describe(f)
	w.add(w.header[:])
	w.add(f.Bytes())
	for _, part := range f.Tail {
		w.add(part)
	}
	// Unlike RawConn.Write, Control neither waits nor makes writers take turns.
	err := d.conn.Control(w.writeFunc)
	if err == nil && w.errno != 0 {
		err = w.errno
	}
	clear(w.pieces)
	w.pieces = w.pieces[:0]
	d.writers.Put(w)
	if err != nil {
		return deviceError("write", d.info.Name, d.closed.Load(), err)
	}
	return nil
}

func (d *offloadDevice) Close() error {
	if d.closed.Swap(true) {
		return nil
	}
	// The next user of a persistent device may know nothing of offloads. This
	// fails only if the device is gone.
	_ = control(d.file, func(fd int) error { return unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, 0) })
	return d.file.Close()
}
