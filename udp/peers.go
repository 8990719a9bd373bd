package udp

import (
	"net/netip"

	"github.com/sixstack/sixstack/internal/socket"
)

// peersPerGeneration bounds what the network can make one socket remember.
const peersPerGeneration = 4096

// peers remembers, for a socket on all addresses, which of them each peer last wrote
// to. A connected peer ignores an answer from any other (RFC 1122 §4.1.3.5).
//
// When the recent generation is full it becomes the older one, whose peers are
// forgotten unless they have written again. The maps keep their memory, so a steady
// flow of new peers allocates nothing.
type peers struct {
	recent, older map[netip.AddrPort]source
}

func (c *Conn) remembersPeers() bool { return c.all != socket.NoFamily }

// source is the address of ours that one peer knows.
type source struct {
	addr netip.Addr
	// asked says that the peer chose it. One that the peer merely answers to stays the
	// stack's choice, or a client would cling to its old prefix after a renumbering.
	asked bool
}

// sourceFor returns the zero source for a peer that is not known.
func (p *peers) sourceFor(peer netip.AddrPort) source {
	if s, ok := p.recent[peer]; ok {
		return s
	}
	return p.older[peer]
}

// heard notes that peer has written to local.
func (p *peers) heard(peer netip.AddrPort, local netip.Addr) {
	if p.recent[peer].addr == local {
		return
	}
	s := p.sourceFor(peer)
	if s.addr != local {
		s = source{addr: local, asked: true}
	}
	p.remember(peer, s)
}

// chose notes that the stack has picked local in place of was, unless the peer has
// written meanwhile.
func (p *peers) chose(peer netip.AddrPort, was source, local netip.Addr) {
	if p.sourceFor(peer) == was {
		p.remember(peer, source{addr: local})
	}
}

func (p *peers) remember(peer netip.AddrPort, s source) {
	if _, isRecent := p.recent[peer]; !isRecent && len(p.recent) == peersPerGeneration {
		clear(p.older)
		p.recent, p.older = p.older, p.recent
	}
	if p.recent == nil {
		p.recent = make(map[netip.AddrPort]source)
	}
	p.recent[peer] = s
}
