package server

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/common"
)

// addrsMaxAge is how long a link's addresses count as known, since asking can be slow.
const addrsMaxAge = time.Second

// ownAddrs are the server's addresses, which it must not lease. Apart from
// update, it belongs to the goroutine that handles messages, and needs no lock.
type ownAddrs struct {
	update atomic.Pointer[[]common.Link] // the links of a new plan

	links  []*linkAddrs
	byName map[string]*linkAddrs
	turn   int
	count  map[netip.Addr]int // how many links have it
}

type linkAddrs struct {
	link   common.Link
	addrs  []netip.Addr
	readAt time.Time
}

func (o *ownAddrs) contains(addr netip.Addr) bool { return o.count[addr] > 0 }

// refresh reads the link of a message, and one other in turn, so that the cost
// of a message does not grow with the links.
func (o *ownAddrs) refresh(arrival string, now time.Time) {
	if o.update.Load() != nil {
		o.setLinks(*o.update.Swap(nil), now)
	}
	if l := o.byName[arrival]; l != nil {
		o.read(l, now)
		o.turn = (o.turn + 1) % len(o.links)
		o.read(o.links[o.turn], now)
	}
}

func (o *ownAddrs) setLinks(links []common.Link, now time.Time) {
	old := o.byName
	o.links, o.byName, o.count = nil, map[string]*linkAddrs{}, map[netip.Addr]int{}
	for _, link := range links {
		l := &linkAddrs{link: link}
		if known := old[link.Name()]; known != nil {
			o.set(l, known.addrs)
		}
		o.links, o.byName[link.Name()] = append(o.links, l), l
		o.read(l, now)
	}
}

// read keeps what it knew of a link that has nothing to lease from just now:
// it is down or being set up, and its addresses will be back.
func (o *ownAddrs) read(l *linkAddrs, now time.Time) {
	if now.Sub(l.readAt) < addrsMaxAge {
		return
	}
	l.readAt = now
	var addrs []netip.Addr
	for _, addr := range l.link.Addrs() {
		if routable(addr) {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) > 0 {
		o.set(l, addrs)
	}
}

func (o *ownAddrs) set(l *linkAddrs, addrs []netip.Addr) {
	for _, addr := range l.addrs {
		if o.count[addr]--; o.count[addr] == 0 {
			delete(o.count, addr)
		}
	}
	l.addrs = addrs
	for _, addr := range addrs {
		o.count[addr]++
	}
}
