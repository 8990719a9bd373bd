package tun

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// fileDevice exchanges frames with the kernel, one system call each. Its
// callbacks for the RawConn are bound once, so that none is allocated per frame.
type fileDevice struct {
	info    Info
	header  int // the length of the vnet header, or zero without offloads
	file    *os.File
	conn    syscall.RawConn
	closed  atomic.Bool
	writers sync.Pool // of *writer

	buffer   readBuffer
	readFunc func(fd uintptr) bool
	wait     bool // for a frame, if there is none
	readLen  int
	readErr  syscall.Errno
	monitor  monitor
	*standby
}

func newFileDevice(info Info, file *os.File, offload bool) (*fileDevice, error) {
	conn, err := file.SyscallConn()
	if err != nil {
		return nil, err
	}
	d := &fileDevice{info: info, file: file, conn: conn}
	d.standby, err = newStandby(file)
	if err != nil {
		return nil, err
	}
	if offload {
		d.header, d.info.Offloads = vnetHeaderLen, Offloads{Checksum: true, Segmentation: true, Gather: true}
	}
	d.readFunc = d.readOnce
	d.writers.New = func() any {
		w := new(writer)
		w.writeFunc = w.write
		return w
	}
	return d, nil
}

func (d *fileDevice) Info() Info { return d.info }

func (d *fileDevice) Read() (*Frame, error) {
	for {
		if f, err := d.ReadUntilInterrupt(); f != nil || err != nil {
			return f, err
		}
	}
}

func (d *fileDevice) TryRead() (*Frame, error) {
	d.wait = false
	return d.read()
}

// ReadUntilInterrupt is like Read, but returns a nil frame after Interrupt.
func (d *fileDevice) ReadUntilInterrupt() (*Frame, error) {
	d.wait = true
	return d.read()
}

// Interrupt uses a deadline, which read takes back. A closed file needs none.
func (d *fileDevice) Interrupt() { _ = d.file.SetReadDeadline(time.Unix(1, 0)) }

func (d *fileDevice) read() (*Frame, error) {
	err := d.conn.Read(d.readFunc)
	switch {
	case err != nil && errors.Is(err, os.ErrDeadlineExceeded):
		_ = d.file.SetReadDeadline(time.Time{}) // if it has closed, the next read says so
		return nil, nil
	case err == nil && d.readErr == unix.EAGAIN:
		return nil, nil
	case err == nil && d.readErr != 0:
		err = d.readErr
	}
	if err != nil {
		d.monitor.stop()
		return nil, deviceError("read", d.info.Name, d.closed.Load(), err)
	}
	var offload Offload
	if d.header > 0 {
		offload = (*vnetHeader)(d.buffer.space(d.header)).offload()
	}
	f := d.buffer.take(min(max(d.readLen-d.header, 0), MaxFrame))
	f.Offload = offload
	return f, nil
}

// readOnce returns false to wait for a frame.
func (d *fileDevice) readOnce(fd uintptr) bool {
	b := d.buffer.space(d.header)
	n, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
	if d.readLen, d.readErr = int(n), errno; errno == 0 {
		d.monitor.keepAwake()
	}
	return errno != unix.EAGAIN || !d.wait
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
	_, _, w.errno = unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(unsafe.SliceData(w.pieces))), uintptr(len(w.pieces)))
}

func (d *fileDevice) Write(f *Frame) error {
	if !d.info.Offloads.Checksum && f.unfinished() {
		return errUnfinished
	}
	w := d.writers.Get().(*writer)
	w.header.describe(f, d.info.Bare)
	w.add(w.header[:d.header])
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

func (d *fileDevice) Close() error {
	if d.closed.Swap(true) {
		return nil
	}
	defer d.endStandby()
	return d.file.Close()
}
