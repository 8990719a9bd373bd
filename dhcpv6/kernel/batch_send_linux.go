package kernel

import (
	"encoding/binary"
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// A run of equally long datagrams to one peer, which is how a busy relay is
// answered, goes down Linux's stack as one and is split at the bottom (UDP_SEGMENT).
const (
	// minRun leaves a quiet server's datagrams alone, since a capture on this
	// machine shows a run unsplit.
	minRun = 8
	// maxSegmentLen fits every link, and batchLen of them fit one datagram.
	maxSegmentLen = 1000
)

// WriteBatch sends some of the first datagrams, or else fails for the very first.
// It does not wait for room in the socket, but fails with EAGAIN.
func (c *conn) WriteBatch(all []transport.Datagram) (sent int, err error) {
	b := c.watcher.system.borrowBatch()
	defer c.watcher.system.batches.Put(b)
	for {
		bound, err := c.socketToWrite()
		if err != nil {
			return 0, err
		}
		if sent, err := bound.writeBatch(b, all[:min(len(all), batchLen)]); !errors.Is(err, net.ErrClosed) {
			return sent, err
		}
	}
}

func (s *boundSocket) writeBatch(b *batch, all []transport.Datagram) (sent int, err error) {
	if !s.canSegment.Load() {
		return s.send(b, b.prepareToSend(all, single))
	}
	sent, err = s.send(b, b.prepareToSend(all, runLen))
	mayBeTheRun := errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE)
	if mayBeTheRun && runLen(all) > 1 {
		// If they go singly, it was: not every device and route can split one.
		sent, err = s.send(b, b.prepareToSend(all, single))
		s.canSegment.Store(err != nil)
	}
	return sent, err
}

// send returns how many datagrams were in the messages that went.
func (s *boundSocket) send(b *batch, messages int) (sent int, err error) {
	var errno syscall.Errno
	err = s.raw.Write(func(fd uintptr) (done bool) {
		messages, errno = b.call(unix.SYS_SENDMMSG, fd, messages)
		return true
	})
	if err != nil {
		return 0, err
	} else if errno != 0 {
		return 0, batchError("write", "sendmmsg", errno)
	}
	for _, m := range b.messages[:messages] {
		sent += int(m.Iovlen)
	}
	return sent, nil
}

// prepareToSend asks together how many datagrams go into each message.
func (b *batch) prepareToSend(all []transport.Datagram, together func([]transport.Datagram) int) (messages int) {
	for i, d := range all {
		b.setVector(i, d.Data)
	}
	for first := 0; first < len(all); messages++ {
		d, count, controlLen := all[first], together(all[first:]), infoSpace
		if count > 1 {
			controlLen = controlSpace
		}
		b.peers[messages] = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: networkOrder(d.Peer.Port()), Addr: d.Peer.Addr().As16()}
		b.controls[messages] = controlOf(d)
		b.point(messages, first, count, controlLen)
		first += count
	}
	return messages
}

func single([]transport.Datagram) int { return 1 }

// runLen returns how many of the first datagrams can go as one.
func runLen(all []transport.Datagram) int {
	first, n := all[0], 1
	for n < len(all) && all[n].Peer == first.Peer && all[n].Local == first.Local && len(all[n].Data) == len(first.Data) {
		n++
	}
	if n < minRun || len(first.Data) == 0 || len(first.Data) > maxSegmentLen {
		return 1
	}
	return n
}

func controlOf(d transport.Datagram) control {
	c := control{
		infoHeader: unix.Cmsghdr{Level: unix.IPPROTO_IPV6, Type: unix.IPV6_PKTINFO}, info: unix.Inet6Pktinfo{Addr: d.Local.As16()},
		segmentHeader: unix.Cmsghdr{Level: unix.IPPROTO_UDP, Type: unix.UDP_SEGMENT}, segmentLen: uint16(len(d.Data)),
	}
	c.infoHeader.SetLen(unix.CmsgLen(unix.SizeofInet6Pktinfo))
	c.segmentHeader.SetLen(unix.CmsgLen(binary.Size(c.segmentLen)))
	return c
}

// knowsSegments is false before Linux 4.18, which would send a run as one datagram.
func knowsSegments(raw syscall.RawConn) bool {
	var err error
	failure := raw.Control(func(fd uintptr) { _, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT) })
	return failure == nil && err == nil
}
