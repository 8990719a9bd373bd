package tun

import (
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// FromDatagramConn makes a device of a connection on which each read and write is
// one frame: connected UDP, "unixgram", "unixpacket" or a [net.Pipe].
//
// Info's Name defaults to "link0" and its MTU to 1500. The device closes conn, also
// if this fails. Write only queues a frame, and refuses it if the peer has fallen
// far behind. The result is a [DropCounter].
func FromDatagramConn(conn net.Conn, info Info) (Device, error) {
	info, err := info.withDefaults()
	if network := networkOf(conn); network == "tcp" || network == "unix" {
		err = fmt.Errorf("%s is a stream, which does not keep frames apart; use FromStream", network)
	}
	if err != nil {
		return refuse(info, conn.Close, err)
	}
	return newDatagramDevice(conn, info), nil
}

// datagramDevice moves one frame with each call of a connection that may block.
type datagramDevice struct {
	connDevice
	conn   io.ReadWriteCloser
	buffer readBuffer
	out    *outbox
	ended  chan struct{}
	cause  atomic.Pointer[error] // set before ended closes
}

func newDatagramDevice(conn io.ReadWriteCloser, info Info) *datagramDevice {
	d := &datagramDevice{connDevice: connDevice{info: info}, conn: conn, out: newOutbox(), ended: make(chan struct{})}
	go d.send()
	return d
}

// vfkitGreeting is that program's first datagram, which only shows its address.
const vfkitGreeting = "VFKT"

func (d *datagramDevice) Read() (*Frame, error) {
	for d.cause.Load() == nil {
		b := d.buffer.space(0)
		n, err := d.conn.Read(b)
		switch {
		case isOneOf(err, syscall.ECONNREFUSED, syscall.EHOSTUNREACH, syscall.ENETUNREACH, syscall.EMSGSIZE):
			d.unsent.Add(1) // ICMP about a datagram of ours; the peer may yet come
		case err != nil:
			d.end(fmt.Errorf("the connection has ended: %w", err))
		case n > 0 && string(b[:n]) != vfkitGreeting:
			return d.buffer.take(n), nil
		}
	}
	return nil, d.failure("read", *d.cause.Load())
}

func (d *datagramDevice) Write(f *Frame) error { return d.failure("write", d.out.put(f)) }

func (d *datagramDevice) send() {
	for b := range d.out.batches() {
		for b.frames > 0 {
			err := d.sendPatiently(b.pop())
			if err == nil {
				continue
			}
			d.unsent.Add(1)
			if peerLeft(err) {
				d.end(fmt.Errorf("the peer has left: %w", err))
			}
			if isBusy(err) || d.cause.Load() != nil {
				d.unsent.Add(uint64(b.frames)) // the rest would fare no better
				break
			}
		}
	}
}

// sendPatiently tries for about a second while the peer has no room. Some sockets
// say so and do not wait, as on macOS.
func (d *datagramDevice) sendPatiently(frame []byte) error {
	for pause := 100 * time.Microsecond; ; pause *= 2 {
		_, err := d.conn.Write(frame)
		if !isBusy(err) || pause > time.Second/2 {
			return err
		}
		select {
		case <-time.After(pause):
		case <-d.ended:
			return err
		}
	}
}

func isBusy(err error) bool { return isOneOf(err, syscall.ENOBUFS, os.ErrDeadlineExceeded) }

func (d *datagramDevice) end(cause error) {
	if d.cause.CompareAndSwap(nil, &cause) {
		d.unsent.Add(d.out.close())
		close(d.ended)
		d.conn.Close()
	}
}

func (d *datagramDevice) Close() error {
	d.closed.Store(true)
	d.out.drain()
	d.end(net.ErrClosed)
	return nil
}
