package page

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/nd"
)

const (
	// With more than roomyLanes, a live page gives up the lanes of nodes that left,
	// or of strangers that fell silent, laneLingers ago.
	roomyLanes  = 10
	laneLingers = time.Minute
)

// Lane adds the lane of a recorded node. One that comes back has its old lane.
func (p *Page) Lane(name string) *Lane {
	for _, l := range p.lanes {
		if l.left && l.name == name {
			l.left, l.mac = false, nd.MAC{}
			return l
		}
	}
	p.retireLanes(p.end)
	return p.addLane(&Lane{name: name, recorded: true})
}

// Leave notes that a recorded node is gone, with its addresses.
func (p *Page) Leave(l *Lane, at time.Time) {
	if l.shared {
		return
	}
	l.left, l.active = true, at
	p.ports = slices.DeleteFunc(p.ports, func(port *Port) bool { return port.lane == l })
	for key := range p.trackIndex {
		if key.lane == l {
			p.track(l, key.prefix, "", p.since(at)).enter(p.since(at), nd.Invalid)
		}
	}
}

// retireLanes keeps a live page from growing wider as nodes come and go. The
// longest gone goes first.
func (p *Page) retireLanes(now time.Time) {
	for p.window != nil && len(p.lanes) > roomyLanes {
		var oldest *Lane
		for _, l := range p.lanes {
			stranger := !l.recorded && !l.shared
			dispensable := l.left || stranger
			longGone := dispensable && now.Sub(l.active) > laneLingers
			inTheWay := l.left && len(p.lanes) >= maxLanes
			gone, older := longGone || inTheWay, oldest == nil || l.active.Before(oldest.active)
			if gone && older {
				oldest = l
			}
		}
		if oldest == nil {
			return
		}
		p.retire(oldest)
	}
}

// retire forgets a lane and its rows.
func (p *Page) retire(l *Lane) {
	p.lanes = slices.DeleteFunc(p.lanes, func(other *Lane) bool { return other == l })
	p.ports = slices.DeleteFunc(p.ports, func(port *Port) bool { return port.lane == l })
	maps.DeleteFunc(p.byMAC, func(_ nd.MAC, port *Port) bool { return port.lane == l })
	maps.DeleteFunc(p.byAddr, func(_ netip.Addr, port *Port) bool { return port.lane == l })
	delete(p.strangers, l)
	p.dropTracks(func(t *track) bool { return t.Lane == l.index })
	p.tracksRevision = p.window.next()
	p.window.dropLane(l.index)
}
