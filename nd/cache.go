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
	maxQueued      = 64
	maxQueuedBytes = 4 << 20
)

// neighborCache keeps neighbors whose reachability was once confirmed apart from
// those that we merely heard of or solicited. A flood of new addresses then
// evicts only unconfirmed entries (RFC 6583 §7).
type neighborCache struct {
	unconfirmed, confirmed *simplelru.LRU[netip.Addr, *neighbor]
	queuedBytes            int
}

type queuedPacket struct {
	packet *tun.Frame
	why    string
}

func (c *neighborCache) init() {
	// These fail only for a size of zero.
	c.unconfirmed, _ = simplelru.NewLRU[netip.Addr, *neighbor](maxNeighbors, nil)
	c.confirmed, _ = simplelru.NewLRU[netip.Addr, *neighbor](maxNeighbors, nil)
}

func (c *neighborCache) get(addr netip.Addr) *neighbor {
	nb, ok := c.confirmed.Peek(addr)
	if !ok {
		nb, _ = c.unconfirmed.Peek(addr)
	}
	return nb
}

func (c *neighborCache) markConfirmed(nb *neighbor) {
	c.unconfirmed.Remove(nb.Addr)
	c.confirmed.Add(nb.Addr, nb)
}

func (c *neighborCache) all() []*neighbor {
	return append(c.confirmed.Values(), c.unconfirmed.Values()...)
}

// nextToEvict returns the entry that must go to make room, if one must.
// Unconfirmed entries keep a quarter of the cache, or a new neighbor could never
// be confirmed.
func (c *neighborCache) nextToEvict() (nb *neighbor) {
	switch {
	case c.unconfirmed.Len()+c.confirmed.Len() < maxNeighbors:
	case c.unconfirmed.Len() > maxNeighbors/4:
		_, nb, _ = c.unconfirmed.GetOldest()
	default:
		_, nb, _ = c.confirmed.GetOldest()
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
	if old := n.neighbors.nextToEvict(); old != nil {
		n.removeNeighbor(old)
		n.link.Dropped(drop.NeighborLimit)
	}
	nb := &neighbor{Neighbor: Neighbor{Addr: addr, State: Incomplete}}
	nb.timer.Fire = func(now time.Time) { n.onNeighborTimer(now, nb) }
	n.neighbors.unconfirmed.Add(addr, nb)
	return nb
}

func (n *Interface) removeNeighbor(nb *neighbor) {
	for _, p := range n.dequeueAll(nb) {
		p.packet.Release()
		n.link.Dropped(drop.Unresolved)
	}
	n.timers.Stop(&nb.timer)
	n.neighbors.unconfirmed.Remove(nb.Addr)
	n.neighbors.confirmed.Remove(nb.Addr)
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

// enqueue keeps a packet until address resolution completes (RFC 4861 §7.2.2).
func (n *Interface) enqueue(nb *neighbor, packet *tun.Frame, why string) {
	defer packet.Release()
	c := &n.neighbors
	if len(nb.queue) == maxQueued {
		c.queuedBytes -= nb.queue[0].packet.Cap()
		nb.queue[0].packet.Release()
		nb.queue = slices.Delete(nb.queue, 0, 1)
		n.link.Dropped(drop.NeighborQueue)
	}
	if c.queuedBytes >= maxQueuedBytes {
		n.link.Dropped(drop.NeighborQueue)
		return
	}
	kept := packet.Clone() // its Tail is only lent
	c.queuedBytes += kept.Cap()
	nb.queue = append(nb.queue, queuedPacket{kept, why})
}

func (n *Interface) dequeueAll(nb *neighbor) []queuedPacket {
	queue := nb.queue
	nb.queue = nil
	for _, p := range queue {
		n.neighbors.queuedBytes -= p.packet.Cap()
	}
	return queue
}
