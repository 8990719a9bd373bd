package stack

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/sixstack/sixstack/ipv6"
)

// A cache is at most half full, so it holds up to 16,384 paths.
const minPathSlots, maxPathSlots = 16, 1 << 15

// pathCache is a hash table of the paths of one epoch, for flows that have no socket
// to keep theirs: above all those that a router forwards. The data plane reads it
// without a lock; only the control plane adds to it. Nil is an empty cache.
type pathCache struct {
	slots []atomic.Pointer[path] // a path is in the first free one from its hash on
	epoch uint64
	count int
}

var pathCacheSeed = maphash.MakeSeed()

func hashFlow(flow ipv6.Flow) uint32 { return uint32(maphash.Comparable(pathCacheSeed, flow)) }

// slotFor returns the slot that holds a flow's path, or else the free one for it.
func (c *pathCache) slotFor(flow *ipv6.Flow, hash uint32) (*atomic.Pointer[path], *path) {
	for at := hash; ; at++ {
		slot := &c.slots[at&uint32(len(c.slots)-1)]
		p := slot.Load()
		if p == nil {
			return slot, nil
		}
		if p.hash == hash && p.flow == *flow {
			return slot, p
		}
	}
}

func (c *pathCache) find(flow ipv6.Flow, hash uint32) *path {
	if c == nil {
		return nil
	}
	_, p := c.slotFor(&flow, hash)
	return p
}

// with returns the cache with p in it: c itself, or its successor. A cache that is
// out of date or cannot grow is simply dropped, and the flows that are still alive
// refill the next.
func (c *pathCache) with(p *path) *pathCache {
	switch {
	case c == nil || c.epoch != p.epoch || 2*c.count >= maxPathSlots:
		c = &pathCache{slots: make([]atomic.Pointer[path], minPathSlots), epoch: p.epoch}
	case 2*c.count >= len(c.slots):
		c = c.doubled()
	}
	c.add(p)
	return c
}

func (c *pathCache) add(p *path) {
	slot, old := c.slotFor(&p.flow, p.hash)
	if old == nil {
		c.count++
	}
	slot.Store(p)
}

func (c *pathCache) doubled() *pathCache {
	larger := &pathCache{slots: make([]atomic.Pointer[path], 2*len(c.slots)), epoch: c.epoch}
	for at := range c.slots {
		if p := c.slots[at].Load(); p != nil {
			larger.add(p)
		}
	}
	return larger
}
