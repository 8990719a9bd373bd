//go:build !linux

package tun

import (
	"io"
	"sync/atomic"
)

// plainDevice is a device without offloads: each read or write is one frame.
type plainDevice struct {
	info   Info
	file   io.ReadWriteCloser
	closed atomic.Bool
	buffer readBuffer
}

func (d *plainDevice) Info() Info { return d.info }

func (d *plainDevice) Read() (*Frame, error) {
	n, err := d.file.Read(d.buffer.space(0))
	if err != nil {
		return nil, deviceError("read", d.info.Name, d.closed.Load(), err)
	}
	return d.buffer.take(n), nil
}

func (d *plainDevice) Write(f *Frame) error {
	if f.unfinished() {
		return errUnfinished
	}
	if _, err := d.file.Write(f.Bytes()); err != nil {
		return deviceError("write", d.info.Name, d.closed.Load(), err)
	}
	return nil
}

func (d *plainDevice) Close() error {
	if d.closed.Swap(true) {
		return nil
	}
	return d.file.Close()
}
