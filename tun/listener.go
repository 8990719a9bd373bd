package tun

import (
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/tun/internal/carrier"
)

// FromListener is like [FromStream], for a peer that connects to us and may do so
// again. It serves one connection at a time, and the next waits until that ends. The
// result is also a [CarrierWatcher], whose carrier is up while a peer is connected.
// Read fails only if the listener does.
func FromListener(listener net.Listener, info Info) (Device, error) {
	info, err := info.withDefaults()
	if err != nil {
		return refuse(info, listener.Close, err)
	}
	d := &listenerDevice{
		connDevice: connDevice{info: info}, listener: listener, carrier: carrier.New(false),
		accepted: make(chan *stream), closing: make(chan struct{}),
	}
	go d.serve()
	return d, nil
}

type listenerDevice struct {
	connDevice
	listener net.Listener
	carrier  *carrier.State
	closing  chan struct{}

	writing   atomic.Pointer[stream] // nil between peers
	accepted  chan *stream           // to the reader; closed after acceptErr is set
	acceptErr error
	reading   *stream
}

func (d *listenerDevice) serve() {
	for {
		conn, err := d.accept()
		if err != nil {
			d.acceptErr = fmt.Errorf("wait for a peer: %w", err)
			close(d.accepted)
			return
		}
		d.attend(newStream(conn, &d.connDevice))
	}
}

// accept outlasts a shortage of descriptors or memory.
func (d *listenerDevice) accept() (net.Conn, error) {
	for {
		conn, err := d.listener.Accept()
		if !isOneOf(err, syscall.EMFILE, syscall.ENFILE, syscall.ENOBUFS, syscall.ENOMEM, syscall.ECONNABORTED) {
			return conn, err
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-d.closing:
			return nil, net.ErrClosed
		}
	}
}

// attend returns when the stream has ended. Each has its own outbox, so a peer
// gets nothing that was meant for the last.
func (d *listenerDevice) attend(s *stream) {
	d.writing.Store(s)
	if d.closed.Load() { // Close may have missed it
		_ = s.end(net.ErrClosed)
		return
	}
	d.carrier.Set(true)
	select {
	case d.accepted <- s:
		<-s.ended
	case <-s.ended:
	}
	d.writing.Store(nil)
	d.carrier.Set(false)
}

func (d *listenerDevice) WatchCarrier(changed func(up bool)) { d.carrier.Watch(changed) }

func (d *listenerDevice) Read() (*Frame, error) {
	for {
		if f, err := d.read(true); f != nil || err != nil {
			return f, err
		}
		select {
		case d.reading = <-d.accepted:
			if d.reading == nil {
				return nil, d.failure("read", d.acceptErr)
			}
		case <-d.closing:
		}
	}
}

func (d *listenerDevice) TryRead() (*Frame, error) { return d.read(false) }

// read returns a nil frame if there is no peer.
func (d *listenerDevice) read(wait bool) (*Frame, error) {
	if d.closed.Load() {
		return nil, net.ErrClosed
	}
	if d.reading == nil {
		return nil, nil
	}
	f, err := d.reading.read(wait)
	if err != nil {
		d.reading = nil // the carrier tells of that
	}
	return f, nil
}

func (d *listenerDevice) Write(f *Frame) error {
	if s := d.writing.Load(); s != nil {
		return d.failure("write", s.out.put(f))
	}
	return d.failure("write", errNoPeer)
}

func (d *listenerDevice) Close() error {
	if d.closed.Swap(true) {
		return nil
	}
	d.carrier.Stop()
	close(d.closing)
	err := d.listener.Close()
	if s := d.writing.Load(); s != nil {
		s.close()
	}
	if errors.Is(err, net.ErrClosed) {
		return nil // its owner was first
	}
	return err
}
