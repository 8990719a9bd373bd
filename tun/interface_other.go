//go:build !linux

package tun

import (
	"errors"
	"fmt"
)

func openInterface(string, Options) (Device, error) {
	return nil, fmt.Errorf("%w: only Linux has packet sockets; use a TAP device", errors.ErrUnsupported)
}
