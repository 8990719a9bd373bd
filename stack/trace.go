package stack

import (
	"time"

	"github.com/sixstack/sixstack/tun"
)

// Tracer watches a stack at work; package trace has one that narrates. Its
// methods are called on the packet path, in the order in which things happen
// and from many goroutines at once. They must be quick, and must not call the
// stack.
type Tracer interface {
	// Frame sees every frame that is sent or received.
	Frame(Captured)
	// Event sees what subscribers do, and besides each drop and each decision
	// of each TCP connection.
	Event(Event)
}

// Captured is a frame as a [Tracer] sees it. On a device with offloads a TCP
// segment may be larger than the MTU, as in a capture on Linux.
type Captured struct {
	Time      time.Time
	Interface string
	// Bare is set if Data has no Ethernet header.
	Bare     bool
	Outbound bool
	// Data is valid during the call only. Its checksums are complete.
	Data []byte
	// Why gives the reason for sending an outbound frame.
	Why string
}

type direction uint8

const (
	inbound direction = iota
	outbound
)

func (l *link) capture(f *tun.Frame, dir direction, why string) {
	if l.stack.cfg.Tracer == nil {
		return
	}
	f = f.Clone()
	defer f.Release()
	finishChecksum(f)
	l.stack.cfg.Tracer.Frame(Captured{time.Now(), l.info.Name, l.info.Bare, dir == outbound, f.Bytes(), why})
}

// trace tells the tracer alone, which must exist.
func (s *Stack) trace(iface string, d Detail) { s.cfg.Tracer.Event(Event{time.Now(), iface, d}) }
