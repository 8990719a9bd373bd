package udp

import "net/netip"

// peersPerGeneration bounds what the network can make one socket remember.
const peersPerGeneration = 4096

// peers remembers, for a socket on all addresses, which of them each peer last wrote
// to. A connected peer ignores an answer from any other (RFC 1122 §4.1.3.5).
//
// When the recent generation is full it becomes the older one, whose peers are
// forgotten unless they have written again. The maps keep their memory, so a steady
// flow of new peers allocates nothing.
type peers struct {
	recent, older map[netip.AddrPort]netip.Addr
}

func (p *peers) remember(peer netip.AddrPort, local netip.Addr) {
	known, isRecent := p.recent[peer]
	if known == local {
		return
	}
	if !isRecent && len(p.recent) == peersPerGeneration {
		clear(p.older)
		p.recent, p.older = p.older, p.recent
	}
	if p.recent == nil {
		p.recent = make(map[netip.AddrPort]netip.Addr)
	}
	p.recent[peer] = local
}

// asked returns the address that peer wrote to, or the zero Addr.
func (p *peers) asked(peer netip.AddrPort) netip.Addr {
	if local, ok := p.recent[peer]; ok {
		return local
	}
	return p.older[peer]
}

func (p *peers) forget(peer netip.AddrPort) {
	delete(p.recent, peer)
	delete(p.older, peer)
}
