package vswitch

import (
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/internal/carrier"
)

var errUnfinished = errors.New("vswitch: the frame needs an offload, and the switch has none: finish the frame, or pass vswitch.Offloads to New")

// Direction is one way along a port's cable, as the port's user sees it.
type Direction uint8

const (
	// Sent frames go from the port's Write to the switch.
	Sent Direction = iota
	// Received frames go from the switch to the port's Read.
	Received
)

// Filter reports whether a frame may pass. It may be called from many
// goroutines at once, and must neither change nor keep the frame.
type Filter func(direction Direction, frame []byte) (pass bool)

// Port is a device that is plugged into a [Switch]. It implements [tun.Device],
// [tun.Poller] and [tun.CarrierWatcher].
type Port struct {
	sw                                 *Switch
	number                             uint64
	info                               tun.Info
	allMulticast, promiscuous, reflect bool

	carrier *carrier.State
	closed  atomic.Bool
	filter  atomic.Pointer[Filter]
	lanes   [2]atomic.Pointer[lane] // by Direction; nil until impaired
	inbox   inbox
	counts  [numCounters]atomic.Uint64

	// Guarded by sw.mu.
	learned []mac         // oldest first
	groups  map[group]int // the port's place in sw.members
}

// PortOption changes a [Port].
type PortOption func(*Port)

// MTU sets the size of the largest IP packet that a port sends or receives.
// The default is 1500.
func MTU(n int) PortOption { return func(p *Port) { p.info.MTU = n } }

// AllMulticast gives a port every group without its reporting any.
func AllMulticast() PortOption { return func(p *Port) { p.allMulticast = true } }

// Promiscuous makes a monitor port, which gets every frame that reaches the
// switch from another port.
func Promiscuous() PortOption { return func(p *Port) { p.promiscuous = true } }

// Reflect treats a port's own frames like anyone else's, so that it hears its
// own multicast, as behind some wireless access points.
func Reflect() PortOption { return func(p *Port) { p.reflect = true } }

// Port adds a port with its cable plugged in. The name becomes the device's,
// and need not be unique.
func (s *Switch) Port(name string, options ...PortOption) *Port {
	p := &Port{sw: s, carrier: carrier.New(true), groups: map[group]int{}}
	p.info = tun.Info{Name: name, MTU: 1500, Bare: s.bare}
	p.info.Offloads = tun.Offloads{Checksum: s.offloads, Segmentation: s.offloads, Gather: s.offloads}
	p.inbox.init(&s.chunks)
	for _, option := range options {
		option(p)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	p.number = s.portsMade
	s.portsMade++
	s.join(p, everyone)
	if p.promiscuous {
		s.join(p, allFrames)
	} else if p.allMulticast {
		s.join(p, allGroups)
	}
	return p
}

// Info describes the port.
func (p *Port) Info() tun.Info { return p.info }

// Read waits for a frame, which the caller then owns.
func (p *Port) Read() (*tun.Frame, error) { return p.inbox.take(true) }

// TryRead is like Read, but returns a nil frame if there is none.
func (p *Port) TryRead() (*tun.Frame, error) { return p.inbox.take(false) }

// Write sends a copy of a frame. It returns an error for a frame that no such
// device could send, but not for one that is lost on the way.
func (p *Port) Write(f *tun.Frame) error {
	if p.closed.Load() {
		return net.ErrClosed
	}
	own, err := p.accept(f)
	if err != nil {
		p.counts[invalid].Add(1)
		return err
	}
	p.counts[sent].Add(1)
	if p.carrier.Up() && !p.sw.bare {
		// Snooping comes before any loss: with no querier on the link, a lost
		// report would leave the host deaf for ever.
		p.sw.snoop(p, own.Bytes())
	}
	p.carry(Sent, own)
	return nil
}

// accept checks a frame and returns the switch's own copy.
func (p *Port) accept(f *tun.Frame) (*tun.Frame, error) {
	partial := f.Offload.Checksum == tun.ChecksumPartial
	if !p.sw.offloads && (partial || f.Offload.SegmentSize != 0 || len(f.Tail) != 0) {
		return nil, errUnfinished
	}
	least := ethernetLen
	if p.sw.bare {
		least = ipv4Len
	}
	if n := f.Len(); n < least || n > tun.MaxFrame {
		return nil, fmt.Errorf("vswitch: a frame has %d to %d bytes, not %d", least, tun.MaxFrame, n)
	}
	own := f.Clone()
	if !partial {
		// What the sender has verified is no promise to the receiver.
		own.Offload = tun.Offload{SegmentSize: f.Offload.SegmentSize}
	}
	if n := p.sw.packetSize(own); n > p.info.MTU {
		own.Release()
		return nil, fmt.Errorf("vswitch: a packet of %d bytes exceeds the MTU of %s, %d", n, p.info.Name, p.info.MTU)
	}
	return own, nil
}

// packetSize returns the size of the largest packet that a frame stands for.
func (s *Switch) packetSize(f *tun.Frame) int {
	b, o := f.Bytes(), f.Offload
	size := len(b)
	if o.SegmentSize > 0 && o.ChecksumStart >= 0 && o.ChecksumStart+12 < size {
		tcpHeader := 4 * int(b[o.ChecksumStart+12]>>4)
		size = min(size, o.ChecksumStart+tcpHeader+o.SegmentSize)
	}
	return size - s.linkHeader()
}

// carry puts a frame on the cable.
func (p *Port) carry(d Direction, f *tun.Frame) {
	if !p.carrier.Up() {
		p.drop(f, noCable)
	} else if pass := p.filter.Load(); pass != nil && !(*pass)(d, f.Bytes()) {
		p.drop(f, filtered)
	} else if l := p.lanes[d].Load(); l != nil {
		l.enter(f)
	} else {
		p.arrive(d, f)
	}
}

// arrive takes a frame off the far end of the cable.
func (p *Port) arrive(d Direction, f *tun.Frame) {
	if d == Sent {
		p.sw.forward(p, f)
	} else if p.sw.packetSize(f) > p.info.MTU {
		p.drop(f, tooBig)
	} else if outcome := p.inbox.put(f, &p.counts[received]); outcome != received {
		p.drop(f, outcome)
	}
}

// SetFilter makes the cable lose the frames that pass rejects. It sees each
// frame before the impairment does. Nil removes it.
func (p *Port) SetFilter(pass Filter) {
	if pass == nil {
		p.filter.Store(nil)
	} else {
		p.filter.Store(&pass)
	}
}

// SetCable plugs the cable in or pulls it, and returns when the carrier's
// watchers, which must not call it, have been told. Pulling it loses the frames
// on their way, and the switch forgets the port's addresses and groups.
func (p *Port) SetCable(plugged bool) {
	p.carrier.Set(plugged)
	if !plugged {
		p.lanes[Sent].Load().empty()
		p.lanes[Received].Load().empty()
		p.sw.forget(p)
	}
}

// WatchCarrier reports the state of the cable, now and at each change.
func (p *Port) WatchCarrier(changed func(up bool)) { p.carrier.Watch(changed) }

// Close removes the port and wakes Read. Frames that it has sent still arrive.
func (p *Port) Close() error {
	p.closed.Store(true)
	p.carrier.Stop()
	p.sw.forget(p)
	p.lanes[Received].Load().empty()
	p.inbox.close()
	return nil
}
