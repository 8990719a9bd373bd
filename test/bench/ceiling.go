//go:build linux && (amd64 || arm64)

package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ceiling is the far end that shows what a TAP allows a Go program at best: one
// goroutine reads each frame, copies nothing, and answers with the least that
// keeps Linux going.
const ceiling = "ceiling"

// serves reports whether a far end can do a work.
func serves(end, work string) bool {
	return end != ceiling || slices.Contains([]string{"tcp-in", "tcp-out", "tcp-round-trip", "udp-round-trip"}, work)
}

const vnetHeaderLen = 10

// bareLoop holds the TAP of the ceiling.
type bareLoop struct {
	fd     uintptr
	file   *os.File
	buffer [vnetHeaderLen + transportAt + 1<<16]byte
	conn   bareConn
}

// serveCeiling runs until the process is ended.
func serveCeiling() error {
	fd, err := attachTAP(device, true)
	if err != nil {
		return err
	}
	l := &bareLoop{fd: uintptr(fd), file: os.NewFile(uintptr(fd), device)}
	l.conn.send = l.write
	poller, err := l.file.SyscallConn()
	if err != nil {
		return err
	}
	fmt.Println("ready")
	for {
		var failure error
		err := poller.Read(func(uintptr) bool { failure = l.drain(); return failure != nil })
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return errors.Join(err, failure)
		}
		if err := l.file.SetReadDeadline(time.Time{}); err != nil {
			return err
		}
		l.conn.goBack()
	}
}

// drain works until there is nothing to read or to send.
func (l *bareLoop) drain() error {
	const retransmitAfter = 50 * time.Millisecond
	for {
		n, _, errno := unix.RawSyscall(unix.SYS_READ, l.fd, uintptr(unsafe.Pointer(&l.buffer)), uintptr(len(l.buffer)))
		switch {
		case errno == 0:
			l.handle(l.buffer[vnetHeaderLen:n])
		case errno != unix.EAGAIN:
			return errno
		case l.conn.flush(): // Linux has often answered by the time a write returns
		case l.conn.streaming:
			return l.file.SetReadDeadline(time.Now().Add(retransmitAfter))
		default:
			return nil
		}
	}
}

func (l *bareLoop) handle(f frame) {
	const echoRequest, echoReply = 128, 129
	switch {
	case f.holds(protoTCP, tcpHeaderLen):
		l.conn.receive(f)
	case f.holds(protoUDP, udpHeaderLen):
		f.turnAround()
		t := f.transport()
		t[0], t[1], t[2], t[3] = t[2], t[3], t[0], t[1]
		l.write(f, nil)
	case f.holds(protoICMP, 8) && f.transport()[0] == echoRequest:
		f.turnAround()
		f.transport()[0] = echoReply
		f.setChecksum(2)
		l.write(f, nil)
	default:
		if answer := f.advertisement(farMAC, func(a netip.Addr) bool { return a.String() == farAddr }); answer != nil {
			l.write(answer, nil)
		}
	}
}

// write sends a frame and the data that follows it. One that fails is lost.
func (l *bareLoop) write(f frame, data []byte) {
	header := offload(f, len(data))
	pieces := [...]unix.Iovec{
		{Base: &header[0], Len: vnetHeaderLen},
		{Base: &f[0], Len: uint64(len(f))},
		{Base: unsafe.SliceData(data), Len: uint64(len(data))},
	}
	_, _, _ = unix.RawSyscall(unix.SYS_WRITEV, l.fd, uintptr(unsafe.Pointer(&pieces)), uintptr(len(pieces)))
}

// offload leaves checksums and segmentation to Linux, by a virtio_net_hdr.
func offload(f frame, dataLen int) (header [vnetHeaderLen]byte) {
	checksumAt := 16
	switch f[protocolAt] {
	case protoICMP:
		return header
	case protoUDP:
		checksumAt = 6
	}
	length := len(f.transport()) + dataLen
	be.PutUint16(f[lengthAt:], uint16(length))
	be.PutUint16(f.transport()[checksumAt:], f.pseudoSum(length))
	header[0] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
	binary.NativeEndian.PutUint16(header[6:], transportAt)
	binary.NativeEndian.PutUint16(header[8:], uint16(checksumAt))
	if dataLen > bareMSS {
		header[1] = unix.VIRTIO_NET_HDR_GSO_TCPV6
		binary.NativeEndian.PutUint16(header[2:], uint16(len(f)))
		binary.NativeEndian.PutUint16(header[4:], bareMSS)
	}
	return header
}
