package kernel

import (
	"errors"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// bufferSize rides out a burst of a few thousand messages, and as many answers
// that wait for neighbors who do not exist.
const bufferSize = 4 << 20

// confine binds a socket to an interface, so that each can have the same port.
func confine(fd uintptr, iface *net.Interface) error {
	grow(int(fd), unix.SO_RCVBUFFORCE, unix.SO_RCVBUF)
	grow(int(fd), unix.SO_SNDBUFFORCE, unix.SO_SNDBUF)
	return os.NewSyscallError("SO_BINDTODEVICE", unix.BindToDevice(int(fd), iface.Name))
}

func grow(fd, privileged, plain int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, privileged, bufferSize) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, bufferSize) // as much as is allowed
	}
}

// scoped needs no zone, since the socket is bound to the interface.
func scoped(addr netip.Addr, _ *net.Interface) netip.Addr { return addr.WithZone("") }

// receive goes around package net, which lists every interface to name the zone
// of one that it has not seen.
func (s *boundSocket) receive(b, control []byte) (n, controlLen int, from netip.AddrPort, err error) {
	var source unix.Sockaddr
	if failure := s.raw.Read(func(fd uintptr) bool {
		n, controlLen, _, source, err = unix.Recvmsg(int(fd), b, control, 0)
		return !errors.Is(err, unix.EAGAIN)
	}); failure != nil {
		return 0, 0, from, failure
	}
	if err != nil {
		return 0, 0, from, &net.OpError{Op: "read", Net: "udp", Err: os.NewSyscallError("recvmsg", err)}
	}
	if source, ok := source.(*unix.SockaddrInet6); ok {
		from = netip.AddrPortFrom(netip.AddrFrom16(source.Addr), uint16(source.Port))
	}
	return n, controlLen, from, nil
}
