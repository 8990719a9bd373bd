package transport

import (
	"net/netip"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// maxPeers bounds the peers of one socket whose choice of address is remembered.
// Those are relays, since clients write to a group.
const maxPeers = 4096

// askedAddrs knows which of our addresses each peer last wrote to.
type askedAddrs struct {
	mu    sync.Mutex
	peers *simplelru.LRU[netip.Addr, netip.Addr] // nil until there is one
}

func (a *askedAddrs) note(peer, asked netip.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case Answerable(asked):
		if a.peers == nil {
			a.peers, _ = simplelru.NewLRU[netip.Addr, netip.Addr](maxPeers, nil) // The size is positive.
		}
		a.peers.Add(peer, asked)
	case a.peers != nil:
		a.peers.Remove(peer)
	}
}

func (a *askedAddrs) by(peer netip.Addr) (netip.Addr, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.peers == nil {
		return netip.Addr{}, false
	}
	return a.peers.Peek(peer)
}
