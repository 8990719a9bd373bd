package wireguard

import (
	"errors"
	"net"
	"os"
	"sync"
	"syscall"

	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/sixstack/sixstack/tun"
)

const (
	// queueLen is how many packets may wait in each direction.
	queueLen = 1024
	// batchSize is the most that wireguard-go sends with one system call.
	batchSize = 128
)

var errUnfinished = errors.New("wireguard: the frame needs an offload, and the tunnel has none")

// Pipe returns two devices that are joined: one for wireguard-go, and a bare one for
// a stack. name becomes that of the stack's interface. Closing either closes both.
func Pipe(name string, mtu int) (wgtun.Device, tun.Device) {
	p := &pipe{
		info:    tun.Info{Name: name, MTU: mtu, Bare: true},
		inbound: make(chan *tun.Frame, queueLen), outbound: make(chan *tun.Frame, queueLen),
		events: make(chan wgtun.Event, 1), closed: make(chan struct{}),
	}
	p.events <- wgtun.EventUp
	return tunnelEnd{p}, stackEnd{p}
}

type pipe struct {
	info              tun.Info
	inbound, outbound chan *tun.Frame // as the stack sees them
	events            chan wgtun.Event
	closed            chan struct{}
	closeOnce         sync.Once
}

func (p *pipe) Close() error {
	p.closeOnce.Do(func() {
		close(p.closed)
		close(p.events)
	})
	return nil
}

func (p *pipe) isClosed() bool {
	select {
	case <-p.closed:
		return true
	default:
		return false
	}
}

// poll returns nil if no frame waits.
func poll(queue <-chan *tun.Frame) *tun.Frame {
	select {
	case f := <-queue:
		return f
	default:
		return nil
	}
}

// await returns nil once the pipe is closed and the queue is empty.
func (p *pipe) await(queue <-chan *tun.Frame) *tun.Frame {
	select {
	case f := <-queue:
		return f
	case <-p.closed:
		return poll(queue)
	}
}

// stackEnd is a [tun.Device] and a [tun.Poller].
type stackEnd struct{ *pipe }

func (e stackEnd) Info() tun.Info { return e.info }

func (e stackEnd) Read() (*tun.Frame, error) {
	if !e.isClosed() {
		if f := e.await(e.inbound); f != nil {
			return f, nil
		}
	}
	return nil, net.ErrClosed
}

func (e stackEnd) TryRead() (*tun.Frame, error) {
	if e.isClosed() {
		return nil, net.ErrClosed
	}
	return poll(e.inbound), nil
}

func (e stackEnd) Write(f *tun.Frame) error {
	if e.isClosed() {
		return net.ErrClosed
	}
	if len(f.Tail) > 0 || f.Offload.Checksum == tun.ChecksumPartial || f.Offload.SegmentSize != 0 {
		return errUnfinished
	}
	packet := tun.FrameOf(f.Bytes())
	select {
	case e.outbound <- packet:
		return nil
	default:
		packet.Release()
		return syscall.ENOBUFS
	}
}

// tunnelEnd is a device of wireguard-go.
type tunnelEnd struct{ *pipe }

func (tunnelEnd) File() *os.File               { return nil }
func (tunnelEnd) BatchSize() int               { return batchSize }
func (e tunnelEnd) MTU() (int, error)          { return e.info.MTU, nil }
func (e tunnelEnd) Name() (string, error)      { return e.info.Name, nil }
func (e tunnelEnd) Events() <-chan wgtun.Event { return e.events }

// Read gives all packets that wait, so that they are encrypted and sent together.
func (e tunnelEnd) Read(bufs [][]byte, sizes []int, offset int) (n int, err error) {
	f := e.await(e.outbound)
	if f == nil {
		return 0, os.ErrClosed
	}
	for f != nil {
		sizes[n] = copy(bufs[n][offset:], f.Bytes())
		f.Release()
		if n++; n == len(bufs) {
			break
		}
		f = poll(e.outbound)
	}
	return n, nil
}

// Write waits for room, since the stack never stops reading for long.
func (e tunnelEnd) Write(bufs [][]byte, offset int) (int, error) {
	if e.isClosed() {
		return 0, os.ErrClosed
	}
	for n, b := range bufs {
		if len(b)-offset > tun.MaxFrame {
			return n, syscall.EMSGSIZE
		}
		f := tun.FrameOf(b[offset:])
		f.Offload.Checksum = tun.ChecksumVerified // the tunnel has authenticated every byte
		select {
		case e.inbound <- f:
		case <-e.closed:
			f.Release()
			return n, os.ErrClosed
		}
	}
	return len(bufs), nil
}
