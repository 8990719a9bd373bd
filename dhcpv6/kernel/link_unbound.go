//go:build !linux && !darwin

package kernel

import "net"

// confine cannot bind a socket to an interface here, so only one link at a
// time can have a port.
func confine(uintptr, *net.Interface) error { return nil }
