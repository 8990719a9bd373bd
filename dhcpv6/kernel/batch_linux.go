package kernel

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// This file moves many datagrams with one system call. Package ipv6 of x/net can
// too, but it lists every interface to name a zone, and allocates for each datagram.

// batchLen is the most datagrams in one call. Linux splits a run into no more.
const batchLen = 64

// mmsghdr is Linux's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// batch is the memory of one call. Sockets borrow it for that long, so a thousand
// idle ones hold none.
type batch struct {
	messages [batchLen]mmsghdr
	peers    [batchLen]unix.RawSockaddrInet6
	controls [batchLen]control
	vectors  [batchLen]unix.Iovec
	buffers  *[batchLen][transport.MaxMessage + 1]byte // nil until it is read into
}

// control is the ancillary data of a message. Go pads these fields as Linux does.
type control struct {
	infoHeader    unix.Cmsghdr
	info          unix.Inet6Pktinfo
	segmentHeader unix.Cmsghdr // only for a run that is sent
	segmentLen    uint16
}

const (
	infoSpace    = int(unsafe.Offsetof(control{}.segmentHeader))
	controlSpace = int(unsafe.Sizeof(control{}))
)

func (s *system) borrowBatch() *batch {
	if b, ok := s.batches.Get().(*batch); ok {
		return b
	}
	return new(batch)
}

// point makes message i use its own peer and control, and count vectors from first.
func (b *batch) point(i, first, count, controlLen int) {
	m := &b.messages[i]
	m.Name, m.Namelen = (*byte)(unsafe.Pointer(&b.peers[i])), unix.SizeofSockaddrInet6
	m.Iov, m.Control = &b.vectors[first], (*byte)(unsafe.Pointer(&b.controls[i]))
	m.SetIovlen(count)
	m.SetControllen(controlLen)
}

func (b *batch) setVector(i int, data []byte) {
	b.vectors[i].Base = unsafe.SliceData(data)
	b.vectors[i].SetLen(len(data))
}

// call is recvmmsg or sendmmsg, on a socket that does not block.
func (b *batch) call(number, fd uintptr, messages int) (int, syscall.Errno) {
	n, _, errno := unix.Syscall6(number, fd, uintptr(unsafe.Pointer(&b.messages)), uintptr(messages), 0, 0, 0)
	return int(n), errno
}

func batchError(op, call string, errno syscall.Errno) error {
	return &net.OpError{Op: op, Net: "udp", Err: os.NewSyscallError(call, errno)}
}

// ReadBatch waits for a datagram, and gives it and those behind it to each,
// without zones. Data is good only during the call.
func (c *conn) ReadBatch(each func(transport.Datagram)) error {
	for {
		bound, err := c.awaitSocket()
		if err != nil {
			return err
		}
		if err := bound.readBatch(c.watcher.system, each); !errors.Is(err, net.ErrClosed) {
			return err
		}
	}
}

func (s *boundSocket) readBatch(lender *system, each func(transport.Datagram)) error {
	var b *batch
	var n int
	var errno syscall.Errno
	err := s.raw.Read(func(fd uintptr) (done bool) {
		b = lender.borrowBatch()
		b.prepareToReceive()
		if n, errno = b.call(unix.SYS_RECVMMSG, fd, batchLen); errno != 0 {
			lender.batches.Put(b)
		}
		return errno != unix.EAGAIN
	})
	if err != nil {
		return err
	} else if errno != 0 {
		return batchError("read", "recvmmsg", errno)
	}
	for i := range n {
		each(b.received(i))
	}
	lender.batches.Put(b)
	return nil
}

func (b *batch) prepareToReceive() {
	if b.buffers == nil {
		b.buffers = new([batchLen][transport.MaxMessage + 1]byte)
	}
	for i := range batchLen {
		b.setVector(i, b.buffers[i][:])
		b.point(i, i, 1, infoSpace)
	}
}

func (b *batch) received(i int) transport.Datagram {
	m, peer, c := &b.messages[i], &b.peers[i], &b.controls[i]
	d := transport.Datagram{
		Data: b.buffers[i][:m.length],
		Peer: netip.AddrPortFrom(netip.AddrFrom16(peer.Addr), networkOrder(peer.Port)),
	}
	if m.Controllen > 0 && c.infoHeader.Type == unix.IPV6_PKTINFO {
		d.Local = netip.AddrFrom16(c.info.Addr)
	}
	return d
}

// networkOrder converts a port to the order of a socket address, and back.
func networkOrder(port uint16) uint16 {
	var b [2]byte
	binary.BigEndian.PutUint16(b[:], port)
	return binary.NativeEndian.Uint16(b[:])
}
