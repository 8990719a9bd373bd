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

// batchLen is the most datagrams in one call.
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
	header unix.Cmsghdr
	info   unix.Inet6Pktinfo
}

func (s *system) borrowBatch() *batch {
	if b, ok := s.batches.Get().(*batch); ok {
		return b
	}
	return new(batch)
}

// prepare makes message i carry data, with its own peer and control.
func (b *batch) prepare(i int, data []byte) {
	b.vectors[i].Base = unsafe.SliceData(data)
	b.vectors[i].SetLen(len(data))
	m := &b.messages[i]
	m.Name, m.Namelen = (*byte)(unsafe.Pointer(&b.peers[i])), unix.SizeofSockaddrInet6
	m.Iov, m.Iovlen = &b.vectors[i], 1
	m.Control = (*byte)(unsafe.Pointer(&b.controls[i]))
	m.SetControllen(int(unsafe.Sizeof(control{})))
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
		b.prepare(i, b.buffers[i][:])
	}
}

func (b *batch) received(i int) transport.Datagram {
	m, peer, c := &b.messages[i], &b.peers[i], &b.controls[i]
	d := transport.Datagram{
		Data: b.buffers[i][:m.length],
		Peer: netip.AddrPortFrom(netip.AddrFrom16(peer.Addr), networkOrder(peer.Port)),
	}
	if m.Controllen > 0 && c.header.Type == unix.IPV6_PKTINFO {
		d.Local = netip.AddrFrom16(c.info.Addr)
	}
	return d
}

// WriteBatch sends some of the first datagrams, or else fails for the very first.
// It does not wait for room in the socket, but fails with EAGAIN.
func (c *conn) WriteBatch(all []transport.Datagram) (sent int, err error) {
	for {
		bound, err := c.socketToWrite()
		if err != nil {
			return 0, err
		}
		if sent, err := bound.writeBatch(c.watcher.system, all); !errors.Is(err, net.ErrClosed) {
			return sent, err
		}
	}
}

func (s *boundSocket) writeBatch(lender *system, all []transport.Datagram) (sent int, err error) {
	b := lender.borrowBatch()
	defer lender.batches.Put(b)
	all = all[:min(len(all), batchLen)]
	for i, d := range all {
		b.prepareToSend(i, d)
	}
	var errno syscall.Errno
	err = s.raw.Write(func(fd uintptr) (done bool) {
		sent, errno = b.call(unix.SYS_SENDMMSG, fd, len(all))
		return true
	})
	if err != nil {
		return 0, err
	} else if errno != 0 {
		return 0, batchError("write", "sendmmsg", errno)
	}
	return sent, nil
}

func (b *batch) prepareToSend(i int, d transport.Datagram) {
	b.prepare(i, d.Data)
	b.peers[i] = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: networkOrder(d.Peer.Port()), Addr: d.Peer.Addr().As16()}
	b.controls[i] = control{unix.Cmsghdr{Level: unix.IPPROTO_IPV6, Type: unix.IPV6_PKTINFO}, unix.Inet6Pktinfo{Addr: d.Local.As16()}}
	b.controls[i].header.SetLen(unix.CmsgLen(unix.SizeofInet6Pktinfo))
}

// networkOrder converts a port to the order of a socket address, and back.
func networkOrder(port uint16) uint16 {
	var b [2]byte
	binary.BigEndian.PutUint16(b[:], port)
	return binary.NativeEndian.Uint16(b[:])
}
