// Package linktest is an in-memory [common.Link] for tests of the DHCPv6
// client, server and relay. It carries UDP datagrams with no stack below them,
// blocks only on a sync.Cond, and so works inside testing/synctest.
package linktest

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/sixstack/sixstack/common"
)

// Packet is one datagram. Its addresses have no zones.
type Packet struct {
	From, To netip.AddrPort
	Data     []byte
}

// Network is one segment on which every link hears every other. The zero value
// is ready to use.
type Network struct {
	mu     sync.Mutex
	links  []*Link
	filter func(Packet) bool
}

// SetFilter shows f every packet that is sent from now on. Those for which it
// returns false are lost. It runs on the sender's goroutine, with no lock held.
func (n *Network) SetFilter(f func(Packet) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.filter = f
}

// Attach adds a link. The nth link, counting from 1, has the hardware address
// 02:00:00:00:00:n and the address fe80::n, followed by addrs.
func (n *Network) Attach(name string, addrs ...netip.Addr) *Link {
	n.mu.Lock()
	defer n.mu.Unlock()
	hi, lo := byte((len(n.links)+1)>>8), byte(len(n.links)+1)
	local := netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 14: hi, 15: lo})
	l := &Link{network: n, name: name, mac: net.HardwareAddr{2, 0, 0, 0, hi, lo}, addrs: append([]netip.Addr{local}, addrs...)}
	n.links = append(n.links, l)
	return l
}

// Inject delivers a packet with any source, past the filter.
func (n *Network) Inject(p Packet) { n.deliver(p, nil) }

func (n *Network) deliver(p Packet, sender *Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	to := p.To.Addr()
	for _, l := range n.links {
		c := l.conns[p.To.Port()]
		if c != nil && (slices.Contains(l.addrs, to) || l != sender && slices.Contains(c.groups, to)) {
			c.enqueue(p)
		}
	}
}

// Link is one node's attachment to a [Network].
type Link struct {
	network *Network
	name    string
	mac     net.HardwareAddr
	// The rest is guarded by network.mu.
	addrs []netip.Addr
	conns map[uint16]*conn
}

var _ common.Link = (*Link)(nil)

// Name implements [common.Link].
func (l *Link) Name() string { return l.name }

// HardwareAddr implements [common.Link].
func (l *Link) HardwareAddr() net.HardwareAddr { return l.mac }

// Addrs implements [common.Link].
func (l *Link) Addrs() []netip.Addr {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	return slices.Clone(l.addrs)
}

// SetAddrs replaces all the link's addresses, the link-local one included.
func (l *Link) SetAddrs(addrs ...netip.Addr) {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	l.addrs = slices.Clone(addrs)
}

const firstEphemeralPort = 49152

// ListenUDP implements [common.Link]. The socket is also a [common.DestinationReader].
func (l *Link) ListenUDP(port uint16, groups ...netip.Addr) (net.PacketConn, error) {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	if port == 0 {
		for port = firstEphemeralPort; l.conns[port] != nil; {
			port++
		}
	}
	if l.conns[port] != nil {
		return nil, &net.OpError{Op: "listen", Net: "udp", Err: syscall.EADDRINUSE}
	}
	if l.conns == nil {
		l.conns = map[uint16]*conn{}
	}
	c := &conn{link: l, port: port, groups: slices.Clone(groups)}
	c.ready.L = &c.mu
	l.conns[port] = c
	return c, nil
}

// source prefers an address of the destination's scope.
func (l *Link) source(to netip.Addr) (netip.Addr, bool) {
	addrs := l.Addrs()
	if len(addrs) == 0 {
		return netip.Addr{}, false
	}
	local := to.IsLinkLocalUnicast() || to.IsLinkLocalMulticast()
	return addrs[max(0, slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.IsLinkLocalUnicast() == local }))], true
}
