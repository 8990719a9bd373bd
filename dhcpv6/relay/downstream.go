package relay

import (
	"net/netip"
	"slices"
	"sync"
	"time"
)

// subnetBits is the length that a link's prefixes are taken to have.
const subnetBits = 64

type downstream struct {
	Downstream
	socket *linkSocket

	mu     sync.Mutex
	known  []netip.Addr
	readAt time.Time
}

// addrs asks the link at most once a second, since that can be slow.
func (d *downstream) addrs() []netip.Addr {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now := time.Now(); now.Sub(d.readAt) >= time.Second {
		d.known, d.readAt = d.Link.Addrs(), now
	}
	return d.known
}

// linkAddr prefers a global address (RFC 9915 §19.1.1). It never gives "::" for
// a link with no address, since a server would take the relay for a bridge,
// and lease from the wrong subnet.
func (d *downstream) linkAddr() netip.Addr {
	if d.LinkAddr.IsValid() {
		return d.LinkAddr
	}
	addrs := d.addrs()
	if len(addrs) == 0 {
		return netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80})
	}
	return addrs[max(0, slices.IndexFunc(addrs, netip.Addr.IsGlobalUnicast))]
}

// has reports whether addr is the link's, or is in one of its global subnets.
func (d *downstream) has(addr netip.Addr) bool {
	return addr == d.LinkAddr || slices.ContainsFunc(d.addrs(), func(own netip.Addr) bool {
		return own == addr || own.IsGlobalUnicast() && netip.PrefixFrom(own, subnetBits).Contains(addr)
	})
}
