package tun

import (
	"errors"
	"fmt"
	"net"
)

var errUnfinished = errors.New("tun: the frame needs an offload that the device does not offer")

// unfinished reports whether only a device with offloads can send f.
func (f *Frame) unfinished() bool {
	return f.Offload.Checksum == ChecksumPartial || f.Offload.SegmentSize != 0 || len(f.Tail) != 0
}

// deviceError explains a failed read or write.
func deviceError(op, name string, closed bool, err error) error {
	if closed {
		return net.ErrClosed
	}
	return fmt.Errorf("%s %s: %w", op, name, explainIO(op, err))
}
