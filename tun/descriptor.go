package tun

import "fmt"

// FromDescriptor makes a device of a descriptor that someone else has opened:
//
//   - a TUN or TAP of Linux that was attached with IFF_NO_PI, such as Android's
//     VpnService gives. It has offloads if it was attached with IFF_VNET_HDR;
//   - a utun of macOS or iOS;
//   - a datagram socket, as by [FromDatagramConn] or [FromPacketConn].
//
// The first two know their own name, and whether they are Bare. The MTU defaults to
// 1500. The device closes the descriptor, also if this fails, so pass a duplicate of
// one that has another owner.
func FromDescriptor(fd int, info Info) (Device, error) {
	d, err := fromDescriptor(fd, info)
	if err != nil {
		return nil, fmt.Errorf("descriptor %d: %w", fd, err)
	}
	return d, nil
}
