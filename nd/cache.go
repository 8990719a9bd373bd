package nd

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tun"
)

const (
	maxNeighbors = 16384
	// Packets that wait for an address to resolve. For one neighbor the oldest
	// gives way (RFC 4861 §7.2.2); over the total, the new one is dropped.
	maxParked      = 64
	maxParkedBytes = 4 << 20
)

// neighborCache keeps neighbors that have answered us apart from those that we
// merely heard of or asked for. A flood of strangers then evicts only strangers
// (RFC 6583 §7).
type neighborCache struct {
	strangers, proven *simplelru.LRU[netip.Addr, *neighbor]
	parkedBytes       int
}

type parked struct {
	packet *tun.Frame
	why    string
}

func (c *neighborCache) init() {
	// These fail only for a size of zero.
	c.strangers, _ = simplelru.NewLRU[netip.Addr, *neighbor](maxNeighbors, nil)
	c.proven, _ = simplelru.NewLRU[netip.Addr, *neighbor](maxNeighbors, nil)
}

func (c *neighborCache) get(addr netip.Addr) *neighbor {
	nb, ok := c.proven.Peek(addr)
	if !ok {
		nb, _ = c.strangers.Peek(addr)
	}
	return nb
}

func (c *neighborCache) prove(nb *neighbor) {
	c.strangers.Remove(nb.Addr)
	c.proven.Add(nb.Addr, nb)
}

func (c *neighborCache) all() []*neighbor { return append(c.proven.Values(), c.strangers.Values()...) }

// victim returns the entry that must go to make room, if one must. Strangers
// keep a quarter of the cache, or a new neighbor could never prove itself.
func (c *neighborCache) victim() (nb *neighbor) {
	switch {
	case c.strangers.Len()+c.proven.Len() < maxNeighbors:
	case c.strangers.Len() > maxNeighbors/4:
		_, nb, _ = c.strangers.GetOldest()
	default:
		_, nb, _ = c.proven.GetOldest()
	}
	return nb
}

// Neighbors returns the neighbor cache, in order of address.
func (n *Interface) Neighbors() []Neighbor {
	var list []Neighbor
	for _, nb := range n.neighbors.all() {
		list = append(list, nb.Neighbor)
	}
	slices.SortFunc(list, func(a, b Neighbor) int { return a.Addr.Compare(b.Addr) })
	return list
}

func (n *Interface) addNeighbor(addr netip.Addr) *neighbor {
	if old := n.neighbors.victim(); old != nil {
		n.removeNeighbor(old)
		n.link.Dropped(drop.NeighborLimit)
	}
	nb := &neighbor{Neighbor: Neighbor{Addr: addr, State: Incomplete}}
	nb.timer.Fire = func(now time.Time) { n.onNeighborTimer(now, nb) }
	n.neighbors.strangers.Add(addr, nb)
	return nb
}

func (n *Interface) removeNeighbor(nb *neighbor) {
	for _, p := range n.unpark(nb) {
		p.packet.Release()
		n.link.Dropped(drop.Unresolved)
	}
	n.timers.Stop(&nb.timer)
	n.neighbors.strangers.Remove(nb.Addr)
	n.neighbors.proven.Remove(nb.Addr)
	n.link.PathsChanged()
}

// flushNeighbors forgets all that rests on who was on the link.
func (n *Interface) flushNeighbors() {
	for _, nb := range n.neighbors.all() {
		n.removeNeighbor(nb)
	}
	n.routing.redirects.Purge()
	clear(n.routing.failed)
}

func (n *Interface) park(nb *neighbor, packet *tun.Frame, why string) {
	defer packet.Release()
	c := &n.neighbors
	if len(nb.waiting) == maxParked {
		c.parkedBytes -= nb.waiting[0].packet.Cap()
		nb.waiting[0].packet.Release()
		nb.waiting = slices.Delete(nb.waiting, 0, 1)
		n.link.Dropped(drop.NeighborQueue)
	}
	if c.parkedBytes >= maxParkedBytes {
		n.link.Dropped(drop.NeighborQueue)
		return
	}
	kept := packet.Clone() // its Tail is only lent
	c.parkedBytes += kept.Cap()
	nb.waiting = append(nb.waiting, parked{kept, why})
}

func (n *Interface) unpark(nb *neighbor) []parked {
	waiting := nb.waiting
	nb.waiting = nil
	for _, p := range waiting {
		n.neighbors.parkedBytes -= p.packet.Cap()
	}
	return waiting
}
