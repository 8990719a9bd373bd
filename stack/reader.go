package stack

import (
	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun"
)

// maxFramesInTurn bounds how long a call that reads the device works for others
// before it looks at its own socket again.
const maxFramesInTurn = 16

// sharedDevice is a device that the calls that wait for its frames may read
// themselves. Others are read by their goroutine alone.
type sharedDevice interface {
	ingress.Device
	tun.Poller
	ReadUntilInterrupt() (*tun.Frame, error)
}

// reader takes frames from an interface's device, each as far as it goes. Its
// batch and packet belong to whoever has the turn.
type reader struct {
	link   *link
	poller tun.Poller     // nil if the device is none
	shared sharedDevice   // likewise
	turns  *ingress.Turns // nil unless it is shared
	load   ingress.Load
	batch  *tcp.Batch
	packet ipv6.Packet // here, or each frame would allocate one
}

func (r *reader) init(l *link) {
	r.link, r.batch = l, l.stack.tcp.NewBatch()
	r.poller, _ = l.device.(tun.Poller)
	r.shared, _ = l.device.(sharedDevice)
	if r.shared != nil {
		r.turns = ingress.New(r.shared, r.receiveShared)
	}
}

// serve is the one goroutine of a link. It returns the device's error.
func (r *reader) serve() error {
	if r.turns != nil {
		return r.turns.Serve()
	}
	for {
		if _, err := r.receiveBatch(r.link.device.Read()); err != nil {
			return err
		}
	}
}

func (r *reader) receiveShared() (frames int, err error) {
	f, err := r.shared.ReadUntilInterrupt()
	r.turns.Unblocked()
	return r.receiveBatch(f, err)
}

// receiveBatch takes the result of a read, and goes on with frames that have queued
// up behind it for as long as TCP would rather answer them together.
func (r *reader) receiveBatch(f *tun.Frame, err error) (frames int, _ error) {
	defer r.batch.Flush()
	for f != nil && err == nil {
		r.receive(f)
		frames++
		if r.poller == nil || !r.batch.Pending() {
			break
		}
		if frames == maxFramesInTurn {
			r.load.Backlog()
			break
		}
		f, err = r.poller.TryRead()
	}
	if f == nil {
		r.load.Empty()
	}
	return frames, err
}

func (r *reader) receive(f *tun.Frame) {
	l := r.link
	l.iface.traffic.framesIn.Add(1)
	l.iface.traffic.bytesIn.Add(uint64(f.Len()))
	l.capture(f, inbound, "")
	r.packet = ipv6.Packet{Frame: f, Zone: l.info.Name}
	l.stack.finishPacket(&r.packet, l.receive(&r.packet))
}
