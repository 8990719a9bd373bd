package kernel

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// confine binds a socket to an interface, and lets each have the same port.
func confine(fd uintptr, iface *net.Interface) error {
	return errors.Join(
		unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1),
		unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_BOUND_IF, iface.Index),
	)
}
