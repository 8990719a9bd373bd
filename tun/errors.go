package tun

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"syscall"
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

func isOneOf(err error, targets ...error) bool {
	return err != nil && slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// peerLeft reports whether a write has failed because the other end is closed for good.
func peerLeft(err error) bool {
	return isOneOf(err, io.ErrClosedPipe, syscall.EPIPE, syscall.ECONNRESET, syscall.ENOTCONN, syscall.EDESTADDRREQ)
}
