//go:build !linux && !darwin

package tun

import (
	"errors"
	"fmt"
)

func fromDescriptor(int, Info) (Device, error) {
	return nil, fmt.Errorf("%w on this system; use FromDatagramConn or FromStream", errors.ErrUnsupported)
}
