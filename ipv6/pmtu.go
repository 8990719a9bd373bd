package ipv6

import (
	"net/netip"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	pathMTULifetime = 10 * time.Minute // RFC 8201 §4
	maxPathMTUs     = 4096             // the oldest goes first
)

// PathMTUs remembers the destinations that take smaller packets than the first
// link does (RFC 8201). The zero value is empty.
type PathMTUs struct {
	// Only writes reorder the cache, so it is in order of expiry.
	cache *simplelru.LRU[netip.Addr, pathMTU]
}

type pathMTU struct {
	mtu     int
	expires time.Time
}

// Get returns the MTU toward dst over a link of the given MTU.
func (p *PathMTUs) Get(dst netip.Addr, linkMTU int) int {
	if p.cache != nil {
		if known, ok := p.cache.Peek(dst); ok {
			return min(known.mtu, linkMTU)
		}
	}
	return linkMTU
}

// Lower records the MTU from a Packet Too Big. A report can only lower the
// estimate, and one below the minimum is ignored (RFC 8201 §4).
func (p *PathMTUs) Lower(now time.Time, dst netip.Addr, mtu int) (lowered, evicted bool) {
	if mtu < MinMTU || mtu >= p.Get(dst, HeaderLen+MaxPayload) {
		return false, false
	}
	if p.cache == nil {
		p.cache, _ = simplelru.NewLRU[netip.Addr, pathMTU](maxPathMTUs, nil) // fails only for a size of zero
	}
	return true, p.cache.Add(dst, pathMTU{mtu, now.Add(pathMTULifetime)})
}

// Deadline returns when Advance is next needed, or the zero time.
func (p *PathMTUs) Deadline() time.Time {
	if p.cache == nil {
		return time.Time{}
	}
	_, oldest, _ := p.cache.GetOldest()
	return oldest.expires
}

// Advance forgets old estimates, so that a path that has grown is noticed. It
// reports whether any went.
func (p *PathMTUs) Advance(now time.Time) (changed bool) {
	for at := p.Deadline(); !at.IsZero() && !at.After(now); at = p.Deadline() {
		p.cache.RemoveOldest()
		changed = true
	}
	return changed
}
