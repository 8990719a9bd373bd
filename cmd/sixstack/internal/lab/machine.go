package lab

import (
	"time"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// The node that a [Machine] becomes, and its interface.
const (
	MachineName      = "linux"
	MachineInterface = "eth0"
)

// Machine is a computer with a stack of its own. As a device it is the far end of
// that computer's cable, without offloads: Read returns what the computer sends.
type Machine interface {
	tun.Device
	// SetCarrier tells the computer whether its cable is in.
	SetCarrier(up bool) error
	// Inspect appends what the computer knows to a node that has its one port.
	Inspect(*Node)
}

// join plugs a machine into the LAN, and records its frames as a stack would.
func (l *Lab) join(m Machine) {
	c := l.lan.plug(MachineInterface)
	n := &node{name: MachineName, kind: KindLinux, ends: []end{c}, lane: l.recorder.Node(MachineName), facts: m.Inspect, close: m.Close}
	l.nodes = append(l.nodes, n)
	carry := func(from, to tun.Device, outbound bool) {
		for {
			f, err := from.Read()
			if err != nil {
				if l.closing.Err() == nil {
					l.say("%s has lost its interface: %v", n.name, err)
				}
				return
			}
			n.lane.Frame(stack.Captured{Time: time.Now(), Interface: MachineInterface, Outbound: outbound, Data: f.Bytes()})
			_ = to.Write(f) // as on any cable, a frame that does not fit is lost
			f.Release()
		}
	}
	l.running.Go(func() { carry(m, c.port, true) })
	l.running.Go(func() { carry(c.port, m, false) })
	c.port.WatchCarrier(func(up bool) {
		if err := m.SetCarrier(up); err != nil {
			l.say("%s has not noticed its cable: %v", n.name, err)
		}
	})
}
